# SPDX-License-Identifier: GPL-3.0-or-later
"""Adapters between our vector ports and ordinary streams, one for each user or antenna."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from gnuradio import blocks, gr

from ._arguments import port, whole_number
from ._runtime import basic_block


class _Layout:
    """An item is `vectors` rows of bytes, in which each stream has its `columns`."""

    def __init__(
        self, itemsize: int, num_streams: int, vectors: int, width: int | Sequence[int]
    ) -> None:
        self.size = whole_number("itemsize", itemsize)
        self.streams = whole_number("num_streams", num_streams)
        self.vectors = whole_number("vectors_per_channel", vectors)
        given = np.ravel(width).tolist() if np.ndim(width) else [width] * self.streams
        if len(given) != self.streams:
            raise ValueError(f"width lists {len(given)} streams, but num_streams is {self.streams}")
        self.widths = [whole_number("width", each) for each in given]
        self.values = [self.vectors * each for each in self.widths]
        """Each stream's, in an item."""
        ends = [0, *accumulate(self.size * each for each in self.widths)]
        self.columns = list(map(slice, ends, ends[1:]))
        self.item = port(np.uint8, self.vectors * ends[-1])
        self.value = port(np.uint8, self.size)

    def symbols(self, items: np.ndarray, index: int) -> np.ndarray:
        """A view of one stream's part of the items, with each symbol as one value."""
        part = items.reshape(-1, self.columns[-1].stop)[:, self.columns[index]]
        return part.view(np.dtype((np.void, part.shape[1])))[:, 0]


class split_streams(gr.hier_block2):
    """Turns items of K × ``num_streams`` × ``width`` values into ``num_streams`` plain streams.

    ``itemsize`` is the size of one value in bytes. ``width`` is 1 for samples, symbols and
    estimates, and the bits per symbol for bits and LLRs: one number, or one for each stream. An
    item's tags go to its first value on every stream.
    """

    def __init__(
        self,
        itemsize: int,
        num_streams: int,
        vectors_per_channel: int = 1,
        width: int | Sequence[int] = 1,
    ) -> None:
        layout = _Layout(itemsize, num_streams, vectors_per_channel, width)
        size, streams, width = layout.size, layout.streams, layout.widths[0]
        super().__init__(
            "lcgnet_split_streams",
            gr.io_signature(1, 1, layout.item.itemsize),
            gr.io_signature(streams, streams, size),
        )
        if len(set(layout.widths)) > 1:
            self._split = _UnevenSplit(layout)
            self.connect(self, self._split)
            for index in range(streams):
                self.connect((self._split, index), (self, index))
            return
        split = blocks.vector_to_streams(size * width, streams)
        self.connect(self, blocks.vector_to_stream(size * width * streams, layout.vectors), split)
        for index in range(streams):
            flatten = [blocks.vector_to_stream(size, width)] if width > 1 else []
            self.connect((split, index), *flatten, (self, index))


class _UnevenSplit(basic_block):
    """The stock Stream Demux would give an item's tags to the first stream alone."""

    def __init__(self, layout: _Layout) -> None:
        super().__init__("lcgnet_uneven_split", [layout.item], [layout.value] * layout.streams)
        self._layout = layout
        self.set_output_multiple(max(layout.values))
        self.set_relative_rate(float(max(layout.values)))
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        layout, first = self._layout, self.nitems_read(0)
        count = min(len(input_items[0]), len(output_items[0]) // max(layout.values))
        tags = self.get_tags_in_window(0, 0, count)
        for index, (out, values) in enumerate(zip(output_items, layout.values, strict=True)):
            symbols = layout.symbols(input_items[0][:count], index)
            out[: count * values].ravel().view(symbols.dtype)[:] = symbols
            for tag in tags:
                offset = self.nitems_written(index) + (tag.offset - first) * values
                self.add_item_tag(index, offset, tag.key, tag.value, tag.srcid)
            self.produce(index, count * values)
        self.consume_each(count)
        return int(gr.WORK_CALLED_PRODUCE)


class merge_streams(basic_block):
    """The reverse of `split_streams`: builds items from one plain stream for each user or antenna.

    A tag goes to the item that holds its value. (The stock Stream to Vector moves it to the
    nearest start of an item, which may be the next.) Values that do not fill an item at the end of
    the streams are dropped.
    """

    def __init__(
        self,
        itemsize: int,
        num_streams: int,
        vectors_per_channel: int = 1,
        width: int | Sequence[int] = 1,
    ) -> None:
        layout = _Layout(itemsize, num_streams, vectors_per_channel, width)
        super().__init__("lcgnet_merge_streams", [layout.value] * layout.streams, [layout.item])
        self._layout = layout
        self.set_relative_rate(1 / max(layout.values))
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return self._layout.values

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        streams = list(zip(input_items, self._layout.values, strict=True))
        count = min(len(output_items[0]), *(len(stream) // values for stream, values in streams))
        for index, (stream, values) in enumerate(streams):
            symbols = self._layout.symbols(output_items[0][:count], index)
            symbols[:] = stream[: count * values].ravel().view(symbols.dtype)
            for tag in self.get_tags_in_window(index, 0, count * values):
                self.add_item_tag(0, tag.offset // values, tag.key, tag.value, tag.srcid)
            self.consume(index, count * values)
        return count
