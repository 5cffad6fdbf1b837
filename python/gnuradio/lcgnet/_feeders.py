"""Large batches for the stock block that feeds one of ours.

A Head, Throttle or Stream to Vector before the detector reads from a 64 KiB buffer. With large
items it then wakes for every two of them, which can cost more than detecting them. A block's input
buffer is sized from its output multiple, so that is raised while the buffers are allocated.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from gnuradio import gr

_LARGE_ITEM_BYTES = 2048


class Feeders:
    """The stock blocks that are connected to one block's inputs."""

    def __init__(self) -> None:
        self._by_port: dict[int, Any] = {}
        self._widened: list[Any] = []

    def note(self, block: Any, endpoints: Sequence[Any], connecting: bool) -> None:
        """Take note of the arguments of a ``connect`` or ``disconnect`` that names ``block``."""
        ports = [(p, 0) if hasattr(p, "to_basic_block") else (p[0], p[1]) for p in endpoints]
        for (feeder, _), (target, port) in pairwise(ports):
            if target is block:
                self._by_port.pop(port, None)
                if connecting and isinstance(feeder, gr.gr_python.sync_block):
                    self._by_port[port] = feeder

    def widen(self, items: int, most_bytes: int) -> None:
        """Have the feeders' own input buffers hold half a batch of ``items``.

        More is no faster, and takes longer to fill when the flowgraph starts.
        """
        for feeder in self._by_port.values():
            if _can_widen(feeder, items, most_bytes):
                # Unlike set_output_multiple, this can be undone.
                feeder.set_alignment(max(1, items // 4))
                self._widened.append(feeder)

    def restore(self) -> None:
        """Undo `widen`. The feeders must not run before this, or they would drop their tails."""
        while self._widened:
            self._widened.pop().set_alignment(1)


def _can_widen(feeder: Any, items: int, most_bytes: int) -> bool:
    inputs, outputs = feeder.input_signature(), feeder.output_signature()
    if inputs.max_streams() == 0 or outputs.max_streams() != 1 or feeder.output_multiple() != 1:
        return False
    read_for_an_item = inputs.sizeof_stream_item(0) / feeder.relative_rate()
    limited_by_user = 0 < feeder.max_output_buffer(0) < 2 * items
    return _LARGE_ITEM_BYTES <= read_for_an_item <= most_bytes / items and not limited_by_user
