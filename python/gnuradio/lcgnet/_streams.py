# SPDX-License-Identifier: GPL-3.0-or-later
"""Adapters between our vector ports and ordinary streams, one for each user or antenna."""

from __future__ import annotations

import numpy as np
from gnuradio import blocks, gr

from ._arguments import port, whole_number
from ._runtime import basic_block


def _sizes(itemsize: int, num_streams: int, vectors: int, width: int) -> tuple[int, int, int, int]:
    return (
        whole_number("itemsize", itemsize),
        whole_number("num_streams", num_streams),
        whole_number("vectors_per_channel", vectors),
        whole_number("width", width),
    )


class split_streams(gr.hier_block2):
    """Turns items of K × ``num_streams`` × ``width`` values into ``num_streams`` plain streams.

    ``itemsize`` is the size of one value in bytes. ``width`` is 1 for samples, symbols and
    estimates, and the bits per symbol for bits and LLRs. An item's tags go to its first value on
    every stream.
    """

    def __init__(
        self, itemsize: int, num_streams: int, vectors_per_channel: int = 1, width: int = 1
    ) -> None:
        size, streams, vectors, width = _sizes(itemsize, num_streams, vectors_per_channel, width)
        super().__init__(
            "lcgnet_split_streams",
            gr.io_signature(1, 1, size * width * streams * vectors),
            gr.io_signature(streams, streams, size),
        )
        split = blocks.vector_to_streams(size * width, streams)
        self.connect(self, blocks.vector_to_stream(size * width * streams, vectors), split)
        for index in range(streams):
            flatten = [blocks.vector_to_stream(size, width)] if width > 1 else []
            self.connect((split, index), *flatten, (self, index))


class merge_streams(basic_block):
    """The reverse of `split_streams`: builds items from one plain stream for each user or antenna.

    A tag goes to the item that holds its value. (The stock Stream to Vector moves it to the
    nearest start of an item, which may be the next.) Values that do not fill an item at the end of
    the streams are dropped.
    """

    def __init__(
        self, itemsize: int, num_streams: int, vectors_per_channel: int = 1, width: int = 1
    ) -> None:
        size, streams, vectors, width = _sizes(itemsize, num_streams, vectors_per_channel, width)
        super().__init__(
            "lcgnet_merge_streams",
            [port(np.uint8, size)] * streams,
            [port(np.uint8, size * width * streams * vectors)],
        )
        self._symbol = np.dtype((np.void, size * width))
        self._values = vectors * width  # of each stream, in an item
        self.set_relative_rate(1 / self._values)
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self._values] * ninputs

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        count = min(len(output_items[0]), min(map(len, input_items)) // self._values)
        taken = count * self._values
        merged = output_items[0][:count].view(self._symbol).reshape(-1, len(input_items))
        for index, values in enumerate(input_items):
            merged[:, index] = values[:taken].ravel().view(self._symbol)
            for tag in self.get_tags_in_window(index, 0, taken):
                self.add_item_tag(0, tag.offset // self._values, tag.key, tag.value, tag.srcid)
        self.consume_each(taken)
        return count
