# SPDX-License-Identifier: GPL-3.0-or-later
"""Large batches for a Python block, without holding back the end of a stream.

Buffers are 64 KiB, so large items come two or three to a call, and Python's cost for each call
outweighs the work. A block's output multiple is its one way to enlarge the buffers that feed it,
but the scheduler drops a last batch that is not full. So a large multiple is claimed while the
buffers are sized, and given up while the block runs.
"""

from __future__ import annotations

from typing import Any

from gnuradio import gr

from .workaround import Workaround, has_known_scheduler

_MOST_ITEMS = 8192

BATCHES = Workaround(
    "batches",
    "large items come a few at a time, which is slower",
    lambda: has_known_scheduler() and gr.gr_python.block.relative_rate,
)


def fitting_items(block: Any, most_bytes: int) -> int:
    """How many output items keep every port's share of a call within ``most_bytes``."""
    rate = block.relative_rate()
    sizes = [size / rate for size in _item_sizes(block.in_sig())] + _item_sizes(block.out_sig())
    fitting = min(max(1, int(most_bytes / max([1, *sizes]))), _MOST_ITEMS)
    # A power of two fills the SIMD lanes of kernels that work across items.
    return 1 << fitting.bit_length() - 1


def _item_sizes(signature: Any) -> list[int]:
    # From 3.10.8, Python cannot call the C++ signature's sizeof_stream_items.
    return [port.itemsize for port in tuple(signature) or signature.port_types(1)]
