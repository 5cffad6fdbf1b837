# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the users' sent bits lie in a frame of symbol vectors."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lcgnet.fec.base import Code
from lcgnet.mixed_constellation import Constellations, each_user


class Layout:
    """Each user sends one block a frame, a symbol at a time on each of its layers in turn.

    Args:
        codes: one for each user. A user has the next `layers` columns of the channel.
        constellation: one for all columns, or one for each.
        order: the frame's vectors that carry the blocks, in the order that they do. None takes all.
    """

    def __init__(
        self, codes: Sequence[Code], constellation: Constellations, order: ArrayLike | None = None
    ) -> None:
        self.codes, self.constellation = tuple(codes), constellation
        self.owners = np.repeat(np.arange(len(codes)), [code.layers for code in codes])
        """The user of each column."""
        columns = iter(each_user(constellation, len(self.owners)))
        self.layers = [tuple(islice(columns, code.layers)) for code in codes]
        """The constellation of each user's layers."""
        self.widths = [sum(layer.bits_per_symbol for layer in own) for own in self.layers]
        """Each user's bits in a vector."""
        self.order = None if order is None else np.asarray(order)
        if self.order is not None and not _is_order(self.order):
            raise ValueError("order must list indices of a frame's vectors, each at most once")

    def check(self, vectors: int) -> None:
        """Refuse a frame of this many vectors, unless each code fills it."""
        if self.order is not None:
            if self.order.max() >= vectors:
                raise ValueError(f"order names vector {self.order.max()} of only {vectors}")
            vectors = len(self.order)
        for user, (code, width) in enumerate(zip(self.codes, self.widths, strict=True)):
            if code.n != vectors * width:
                raise ValueError(
                    f"user {user}'s code sends n = {code.n} bits, but a frame has room for "
                    f"{vectors * width}: {vectors} vectors with {width} of its bits in each"
                )

    def spread(self, blocks: Sequence[NDArray], users: Iterable[int], vectors: int) -> NDArray:
        """These users' (frames, n) values as (frames, vectors, their bits). Other vectors get 0."""
        widths = [self.widths[user] for user in users]
        frames = np.zeros((len(blocks[0]), vectors, sum(widths)), blocks[0].dtype)
        for block, place in zip(blocks, _places(frames, widths), strict=True):
            place[:, self._used] = np.ascontiguousarray(block).view(place.dtype)
        return frames

    def gather(self, frames: NDArray, users: Iterable[int]) -> Iterator[NDArray]:
        """Undo `spread`."""
        for place in _places(frames, [self.widths[user] for user in users]):
            yield np.ascontiguousarray(place[:, self._used]).view(frames.dtype)

    def encode(self, payloads: Sequence[ArrayLike], vectors: int | None = None) -> NDArray:
        """Each user's (frames, k) bits to the (frames, vectors, bits) that are sent."""
        vectors = vectors or self.codes[0].n // self.widths[0]
        self.check(vectors)
        sent = [code.encode(bits) for code, bits in zip(self.codes, payloads, strict=True)]
        return self.spread(sent, range(len(sent)), vectors)

    def map(self, bits: NDArray) -> NDArray:
        """Those bits as (frames, vectors, columns) of symbols. Vectors outside `order` are 0."""
        symbols = self.constellation.modulate(bits)
        if self.order is not None:
            symbols[:, ~np.isin(np.arange(bits.shape[1]), self.order)] = 0
        return symbols

    def modulate(self, payloads: Sequence[ArrayLike], vectors: int | None = None) -> NDArray:
        """`encode`, and then `map`."""
        return self.map(self.encode(payloads, vectors))

    @property
    def _used(self) -> Any:
        return slice(None) if self.order is None else self.order


def _places(frames: NDArray, widths: Sequence[int]) -> list[NDArray]:
    """Views of each user's bits. numpy copies them much faster as one item a vector."""
    return [
        frames[..., end - width : end].view(f"V{width * frames.itemsize}")[..., 0]
        for width, end in zip(widths, accumulate(widths), strict=True)
    ]


def _is_order(order: NDArray) -> bool:
    if order.ndim != 1 or order.dtype.kind not in "iu" or not order.size:
        return False
    return bool(order.min() >= 0 and len(np.unique(order)) == len(order))
