# SPDX-License-Identifier: GPL-3.0-or-later
"""Adapters between our vector ports and ordinary streams, one for each user or antenna."""

from __future__ import annotations

from gnuradio import blocks, gr

from ._arguments import whole_number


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


class merge_streams(gr.hier_block2):
    """The reverse of `split_streams`: builds items from one plain stream for each user or antenna.

    Values that do not fill an item at the end of the streams are dropped.
    """

    def __init__(
        self, itemsize: int, num_streams: int, vectors_per_channel: int = 1, width: int = 1
    ) -> None:
        size, streams, vectors, width = _sizes(itemsize, num_streams, vectors_per_channel, width)
        super().__init__(
            "lcgnet_merge_streams",
            gr.io_signature(streams, streams, size),
            gr.io_signature(1, 1, size * width * streams * vectors),
        )
        merge = blocks.streams_to_vector(size * width, streams)
        self.connect(merge, blocks.stream_to_vector(size * width * streams, vectors), self)
        for index in range(streams):
            group = [blocks.stream_to_vector(size, width)] if width > 1 else []
            self.connect((self, index), *group, (merge, index))
