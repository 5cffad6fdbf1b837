# SPDX-License-Identifier: GPL-3.0-or-later
"""What the PUSCH blocks share: their description, and the message that changes it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt

from lcgnet.nr.description_file import UplinkSource, default_keys, load_uplink

from ._arguments import whole_number

PDUS, ALLOCATION = "pdus", "allocation"


def description_for(source: UplinkSource, num_tx: int | None) -> UplinkSource:
    """The default takes any number of layers. Another must have `num_tx`, if that is given."""
    if num_tx is None:
        return source
    num_tx = whole_number("num_tx", num_tx)
    if not source:
        return default_keys(num_tx)
    if (layers := load_uplink(source).layers) != num_tx:
        raise ValueError(f"the block is set to {num_tx} layers, but {source!s:.80} has {layers}")
    return source


def read_allocation(message: Any) -> dict[str, Any]:
    """Read a dictionary, or a (key . value) pair such as the stock Qt widgets send."""
    is_pair = pmt.is_pair(message) and pmt.is_symbol(pmt.car(message))
    changes = _plain(pmt.list1(message) if is_pair else message)
    if not isinstance(changes, dict):
        raise ValueError(
            f"an allocation is a dictionary or a (key . value) pair, not {message!s:.60}"
        )
    return changes


def _plain(value: Any) -> Any:
    if pmt.is_null(value):
        return {}
    if pmt.is_pair(value):
        table = {}
        while pmt.is_pair(value) and pmt.is_pair(pmt.car(value)) and pmt.is_symbol(pmt.caar(value)):
            table[pmt.symbol_to_string(pmt.caar(value))] = _plain(pmt.cdar(value))
            value = pmt.cdr(value)
        if pmt.is_null(value):
            return table
    elif pmt.is_vector(value) or pmt.is_tuple(value):
        item = pmt.vector_ref if pmt.is_vector(value) else pmt.tuple_ref
        return [_plain(item(value, index)) for index in range(pmt.length(value))]
    elif pmt.is_uniform_vector(value):
        return np.asarray(pmt.to_python(value)).tolist()
    elif pmt.is_symbol(value) or pmt.is_bool(value) or pmt.is_number(value):
        plain = pmt.to_python(value)
        return int(plain) if isinstance(plain, float) and plain.is_integer() else plain
    raise ValueError(
        f"an allocation holds numbers, text, lists and dictionaries, not {value!s:.60}"
    )
