# SPDX-License-Identifier: GPL-3.0-or-later
"""What the OFDM blocks share. They work on whole frames, but their items are small.

A frame as one item would be simpler, but GNU Radio rounds a buffer up to a whole number of both
items and memory pages, which for items of a megabyte can take gigabytes.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from lcgnet import limits
from lcgnet.files._slot_trace import SlotTrace, is_slot_trace
from lcgnet.ofdm import Frame, load_frame
from lcgnet.ofdm.frame_file import MAX_FRAME_VALUES, FrameSource
from lcgnet.ofdm.slotted import SlottedFrames

from ._arguments import whole_number
from ._runtime import basic_block, has_ended

Tags = dict[str, Any]
"""A frame's tags: PMT values by key."""


def frame_for(source: FrameSource, num_tx: int | None) -> Frame:
    """The default frame takes any number of users. Another frame must have `num_tx`, if given.

    An Agora or Sounder recording stands for the frame that the recording source makes of it.
    """
    num_tx = None if num_tx is None else whole_number("num_tx", num_tx)
    if source and isinstance(source, str | os.PathLike) and is_slot_trace(source):
        frame = SlottedFrames(SlotTrace([source])).frame
    else:
        frame = load_frame(source) if source or num_tx is None else load_frame(users=num_tx)
    if num_tx not in (None, frame.users):
        raise ValueError(f"the block is set to {num_tx} users, but {source} has {frame.users}")
    return frame


def antennas_for(frame: Frame, num_rx: int) -> int:
    most = min(limits.MAX_ANTENNAS, 4 * MAX_FRAME_VALUES // frame.length)
    return limits.check_count("num_rx", whole_number("num_rx", num_rx), most)


def streams(count: int, itemsize: int = gr.sizeof_gr_complex) -> gr.io_signature:
    return gr.io_signature(count, count, itemsize)


def gather(hier: gr.hier_block2, count: int, itemsize: int = gr.sizeof_gr_complex) -> Any:
    """Join a hierarchical block's inputs into vectors, and return the block that gives them."""
    if count == 1:
        return pass_on(hier, 1, itemsize)
    joined = blocks.streams_to_vector(itemsize, count)
    for index in range(count):
        hier.connect((hier, index), (joined, index))
    return joined


def antennas(count: int, vector: bool) -> gr.io_signature:
    """A port for each antenna, or one vector port for all."""
    return streams(1, gr.sizeof_gr_complex * count) if vector else streams(count)


def pass_on(hier: gr.hier_block2, count: int, itemsize: int) -> Any:
    """Return a block that copies a hierarchical block's inputs, to feed one of ours.

    Only a block that is known can be asked whether the stream has ended.
    """
    copy = blocks.copy(itemsize)
    copy.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
    for index in range(count):
        hier.connect((hier, index), (copy, index))
    return copy


def scatter(hier: gr.hier_block2, count: int, vector: bool = False) -> Any:
    """Return a block that spreads complex vectors over a hierarchical block's outputs."""
    if vector:
        return hier
    spread = blocks.vector_to_streams(gr.sizeof_gr_complex, count)
    for index in range(count):
        hier.connect((spread, index), (hier, index))
    return spread


class QueueingBlock(basic_block):
    """Sends the frames given to `send`, and calls `take` for more input when none is waiting.

    Given its ``feeder``, the block before it, it calls `finish` at the end of the stream.
    """

    def __init__(self, name: str, in_sig: Any, out_sig: Any, feeder: Any = None) -> None:
        super().__init__(name, in_sig, out_sig)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._feeder = feeder
        self._queue: deque[tuple[Sequence[np.ndarray], Tags]] = deque()
        self._is_finished = False

    def take(self, input_items: list[np.ndarray]) -> None:
        raise NotImplementedError

    def finish(self) -> None:
        pass

    def awaited_input(self) -> int:
        return 0

    def send(self, arrays: Sequence[np.ndarray], tags: Tags) -> None:
        """Queue an array for each output, all of one length. The tags go on their first items."""
        self._queue.append((arrays, tags))

    def start(self) -> bool:
        # GNU Radio has emptied its buffers, so the rest of a frame would be out of step.
        self._queue.clear()
        self._is_finished = False
        return True

    def _is_at_end(self) -> bool:
        return self._feeder is not None and not self._is_finished and has_ended(self._feeder, self)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        needed = [0] * ninputs
        if not self._queue and not self._is_at_end():
            needed[self.awaited_input()] = 1
        return needed

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not self._queue:
            if self._is_at_end():
                self._is_finished = True
                self.finish()
            else:
                self.take(input_items)
        if not self._queue:
            return 0
        arrays, tags = self._queue.popleft()
        count = min(len(arrays[0]), len(output_items[0]))
        for port, (array, items) in enumerate(zip(arrays, output_items, strict=True)):
            items[:count] = array[:count].reshape(count, -1)
            for key, value in tags.items():
                self.add_item_tag(port, self.nitems_written(port), pmt.intern(key), value)
        if count < len(arrays[0]):
            self._queue.appendleft(([array[count:] for array in arrays], {}))
        return count


class FrameBlock(QueueingBlock):
    """Calls `process` whenever each input has brought its ``counts`` items."""

    def __init__(
        self, name: str, in_sig: Any, counts: Sequence[int], out_sig: Any, feeder: Any = None
    ) -> None:
        super().__init__(name, in_sig, out_sig, feeder)
        self._frames = [np.empty(count, port) for count, port in zip(counts, in_sig, strict=True)]
        self._clear()

    def process(self, frames: list[np.ndarray], tags: Tags) -> None:
        """Take one frame from each input, and the tags of input 0's."""
        raise NotImplementedError

    def _clear(self) -> None:
        self._filled = [0] * len(self._frames)
        self._tags: Tags = {}

    def start(self) -> bool:
        self._clear()
        return super().start()

    def awaited_input(self) -> int:
        return next(
            port for port, frame in enumerate(self._frames) if self._filled[port] < len(frame)
        )

    def take(self, input_items: list[np.ndarray]) -> None:
        for port, (frame, items) in enumerate(zip(self._frames, input_items, strict=True)):
            filled = self._filled[port]
            count = min(len(items), len(frame) - filled)
            frame[filled : filled + count] = items[:count]
            for tag in self.get_tags_in_window(0, 0, count) if port == 0 else ():
                self._tags[str(tag.key)] = tag.value
            self._filled[port] += count
            self.consume(port, count)
        if self._filled == [len(frame) for frame in self._frames]:
            tags = self._tags
            self._clear()
            self.process(self._frames, tags)
