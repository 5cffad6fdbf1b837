# SPDX-License-Identifier: GPL-3.0-or-later
"""Large batches for the stock block that feeds one of ours.

A Head, Throttle or Stream to Vector before the detector reads from a 64 KiB buffer. With large
items it then wakes for every two of them, which can cost more than detecting them. A block's input
buffer is sized from its output multiple, so that is raised while the buffers are allocated.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

from gnuradio import gr

from .batches import BATCHES
from .ownership import OWNERSHIP
from .workaround import Workaround

_LARGE_ITEM_BYTES = 2048

FEEDERS = Workaround(
    "feeders",
    "a stock block before one of ours can halve its rate",
    lambda: BATCHES and OWNERSHIP and gr.gr_python.sync_block.set_alignment,
)


class Feeders:
    """The stock blocks that are connected to one block's inputs."""

    def __init__(self) -> None:
        self._by_port: dict[int, Any] = {}
        self._widened: list[Any] = []

    def note(self, block: Any, call: dict[str, Any]) -> None:
        """Take note of a ``connect`` or ``disconnect`` that names ``block``, from its variables."""
        if FEEDERS and "points" in call:
            with FEEDERS.attempt():
                self._note(block, call["points"], call["func"].__name__ == "connect")

    def _note(self, block: Any, endpoints: Sequence[Any], connecting: bool) -> None:
        ports = [(p, 0) if hasattr(p, "to_basic_block") else p for p in endpoints]
        if not all(isinstance(port, tuple | list) and len(port) == 2 for port in ports):
            return  # GNU Radio will refuse the call
        for (feeder, _), (target, port) in pairwise(ports):
            if target is block:
                self._by_port.pop(port, None)
                if connecting and isinstance(feeder, gr.gr_python.sync_block):
                    self._by_port[port] = feeder

    @contextmanager
    def widened(self, items: int, most_bytes: int) -> Iterator[None]:
        """Have input buffers that the feeders get meanwhile hold half a batch of ``items``.

        More is no faster, and takes longer to fill when the flowgraph starts.
        """
        with FEEDERS.attempt():
            for feeder in self._by_port.values() if FEEDERS else ():
                if _can_widen(feeder, items, most_bytes):
                    # Unlike set_output_multiple, this can be undone.
                    feeder.set_alignment(max(1, items // 4))
                    self._widened.append(feeder)
        try:
            yield
        finally:
            self.restore()

    def restore(self) -> None:
        """Undo `widened`. The feeders must not run before this, or they would drop their tails."""
        while self._widened:
            self._widened.pop().set_alignment(1)


def _can_widen(feeder: Any, items: int, most_bytes: int) -> bool:
    inputs, outputs = feeder.input_signature(), feeder.output_signature()
    # sizeof_stream_item crashes the process on a signature with no ports.
    if inputs.max_streams() == 0 or outputs.max_streams() != 1 or feeder.output_multiple() != 1:
        return False
    read_for_an_item = inputs.sizeof_stream_item(0) / feeder.relative_rate()
    limited_by_user = 0 < feeder.max_output_buffer(0) < 2 * items
    return _LARGE_ITEM_BYTES <= read_for_an_item <= most_bytes / items and not limited_by_user
