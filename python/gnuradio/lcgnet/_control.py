# SPDX-License-Identifier: GPL-3.0-or-later
"""The messages that change a running detector."""

from __future__ import annotations

from typing import Any

import pmt

CONTROLS = ("algorithm", "model", "noise_var")


def read_control(message: Any) -> dict[str, Any]:
    """Read a dictionary, or a (name . value) pair such as the stock Qt widgets send."""
    is_pair = pmt.is_pair(message) and pmt.is_symbol(pmt.car(message))
    pairs = pmt.list1(message) if is_pair else message
    changes = {}
    while pmt.is_pair(pairs) and pmt.is_pair(pmt.car(pairs)):
        key, value = pmt.caar(pairs), pmt.cdar(pairs)
        if not (pmt.is_symbol(key) and _is_plain(value)):
            break
        changes[pmt.symbol_to_string(key)] = pmt.to_python(value)
        pairs = pmt.cdr(pairs)
    if not pmt.is_null(pairs):
        raise ValueError(
            f"a control message is a dictionary or a pair that sets {', '.join(CONTROLS)} to "
            f"text or a number; got {message!s:.80}"
        )
    return changes


def _is_plain(value: Any) -> bool:
    return pmt.is_symbol(value) or pmt.is_number(value) or pmt.is_null(value)
