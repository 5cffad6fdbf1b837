# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks of the blocks' arguments."""

from __future__ import annotations

from typing import Any

import numpy as np
from gnuradio import gr

NUMBERS = (int, float, np.integer, np.floating)

# A buffer holds at least four items, and its size in bytes must fit a C int.
MAX_ITEM_BYTES = 1 << 26


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """Return ``value`` as an int. GRC users write counts as 1e6, so whole floats pass."""
    if not (isinstance(value, NUMBERS) and value % 1 == 0 and value >= least):
        raise ValueError(f"{name} must be a whole number, {least} or more; got {value!r}")
    return int(value)


def port(dtype: Any, length: int) -> np.dtype:
    """Return the type of a port whose items are vectors; ``work`` sees it as a 2-D array."""
    size = np.dtype(dtype).itemsize * length
    if size > MAX_ITEM_BYTES:
        raise ValueError(
            f"an item of {length:,} {np.dtype(dtype)} values takes {size:,} bytes, and the limit "
            f"is {MAX_ITEM_BYTES:,}; lower vectors_per_channel"
        )
    return np.dtype((dtype, (length,)))


def signature(ports: list[np.dtype], required: int) -> gr.py_io_signature:
    """Return a signature in which only the first ``required`` ports must be connected."""
    return gr.py_io_signature(required, len(ports), ports)
