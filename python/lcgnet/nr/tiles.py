# SPDX-License-Identifier: GPL-3.0-or-later
"""Cuts a band into tiles, whose elements are detected with one channel matrix."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from lcgnet.nr.delay_profile import pattern
from lcgnet.nr.dmrs import SYMBOLS
from lcgnet.nr.estimation import Layers, place_layers

WIDTHS = (1, 2, 3, 4, 6, 12)
_LATEST_IN_DATA = 0.3  # delay, in units of the FFT's length


@dataclass(frozen=True, eq=False)
class Tiles:
    """Tiles are ordered by subcarrier, then by time, then by window."""

    sources: NDArray[np.uint32]
    """(tiles across a window, tiles across the slot, windows, elements of a tile): each element's
    place in an antenna's flat grid."""
    data: NDArray[np.intp]
    """Likewise: its place among the data elements, or their count if it has no data."""
    rows: NDArray[np.intp]
    """(data elements,): the tiles' element that stands for each."""
    symbols: NDArray[np.intp]
    """(tiles across the slot, elements of a tile): each element's symbol."""
    real: NDArray[np.bool_]
    """Likewise: False where an element is repeated, to fill a tile."""
    subcarriers: tuple[float, ...]
    """The centres, within a window."""
    times: NDArray
    """The centres, in symbols."""
    extent: NDArray
    """The variance of the elements' places about their centre: subcarriers², symbols²."""
    window_width: int
    layer_count: int
    pitch: int
    """The grid's subcarriers."""

    @cached_property
    def in_grid(self) -> tuple[int, NDArray[np.int32], NDArray[np.int32]]:
        """The grid's first subcarrier with data. Then, as (14, subcarriers from that one), each
        element's tile and its place among the data elements, with −1 where it has no data."""
        symbols, columns = np.divmod(self.sources.ravel()[self.rows].astype(np.intp), self.pitch)
        first = int(columns.min())
        found = np.full((2, SYMBOLS, columns.max() + 1 - first), -1, np.int32)
        found[:, symbols, columns - first] = self.rows // self.sources.shape[3], range(len(columns))
        return first, found[0], found[1]

    @cached_property
    def layers(self) -> Layers:
        """For observations at the centres, with a stream for each layer."""
        layout = pattern(self.subcarriers, self.window_width, 1, _LATEST_IN_DATA)
        zeros = [0] * self.layer_count
        return place_layers(layout, range(self.layer_count), zeros, zeros)


def cut_tiles(
    places: NDArray, numbers: NDArray, layers: int, symbols: tuple[int, ...], width: int, count: int
) -> Tiles:
    """Tiles of `width` subcarriers, and `count` of them across `symbols`.

    `places` and `numbers` (14, windows, subcarriers of a window) give each element's place in the
    grid and among the data elements, with −1 for none.
    """
    parts, (_, windows, size) = np.array_split(np.array(symbols), count), places.shape
    duration = len(parts[0])
    when = np.repeat([np.resize(part, duration) for part in parts], width, 1)
    across = np.arange(size).reshape(-1, 1, 1, width)
    index = when[:, None], np.arange(windows)[:, None], np.tile(across, duration)
    total = numbers.max() + 1
    data = np.ascontiguousarray(numbers[index] % (total + 1))
    # Where windows overlap, an element is taken from the one whose edge is further off.
    margin = np.broadcast_to(np.minimum(index[2], size - 1 - index[2]), data.shape)
    order = np.lexsort((-margin.ravel(), data.ravel()))
    return Tiles(
        sources=np.ascontiguousarray(places[index], np.uint32),
        data=data,
        rows=order[np.searchsorted(data.ravel()[order], np.arange(total))],
        symbols=when,
        real=np.repeat([np.arange(duration) < len(part) for part in parts], width, 1),
        subcarriers=tuple(across.mean(3).ravel().tolist()),
        times=np.array([part.mean() for part in parts]),
        extent=np.array(_extent(symbols, width, count)),
        window_width=size,
        layer_count=layers,
        pitch=int(places[1, 0, 0] - places[0, 0, 0]),
    )


def largest_tiles(
    symbols: tuple[int, ...], across: float, along: float, widest: int, fewest: int
) -> tuple[int, int]:
    """The width and count of the largest tiles that hide little enough of the channel's change.

    The changes from one subcarrier and one symbol to the next are in units of what may be hidden.
    """
    for width, count, in_frequency, in_time in _shapes(symbols, widest, fewest):
        if across * in_frequency + along * in_time <= 1:
            return width, count
    return 1, len(symbols)


@cache
def _shapes(
    symbols: tuple[int, ...], widest: int, fewest: int
) -> list[tuple[int, int, float, float]]:
    """The cheapest first. A channel matrix costs about as much as eight vectors."""
    counts = {-(-len(symbols) // duration) for duration in range(1, len(symbols) + 1)}
    shapes = [
        (width, count, *_extent(symbols, width, count))
        for width in WIDTHS
        for count in sorted(counts)
        if width <= widest and count >= min(fewest, len(symbols))
    ]
    return sorted(shapes, key=lambda shape: shape[1] * (8 / shape[0] - (-len(symbols) // shape[1])))


def _extent(symbols: tuple[int, ...], width: int, count: int) -> tuple[float, float]:
    parts = np.array_split(np.array(symbols), count)
    return (width**2 - 1) / 12, float(np.mean([part.var() for part in parts]))
