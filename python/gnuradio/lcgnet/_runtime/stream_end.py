# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells a block that its input has ended, while it can still write.

The scheduler ends a block without a word once its input is done, and Python cannot ask the buffer.
So a block that holds items back, such as a frame, asks the block that feeds it.
"""

from __future__ import annotations

from typing import Any

from gnuradio import gr

from .workaround import Workaround

STREAM_END = Workaround(
    "stream-end",
    "a frame at the very end of a stream is lost",
    lambda: gr.gr_python.block.detail and gr.block_detail.done,
)


def has_ended(feeder: Any, block: Any, but_for: int = 0) -> bool:
    """Whether ``feeder`` is done, and ``block`` has read all that it wrote but so many items."""
    if STREAM_END:
        with STREAM_END.attempt():
            is_done = feeder.detail().done()
            return bool(is_done and feeder.nitems_written(0) - block.nitems_read(0) <= but_for)
    return False
