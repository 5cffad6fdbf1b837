# SPDX-License-Identifier: GPL-3.0-or-later
"""Where everything lies, for users that share their resource blocks.

The band is cut into equal windows, which may overlap a little, and each has its own estimate.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from lcgnet.nr import mapping
from lcgnet.nr.delay_profile import pattern
from lcgnet.nr.description import Uplink
from lcgnet.nr.dmrs import SUBCARRIERS, SYMBOLS
from lcgnet.nr.elements import despread
from lcgnet.nr.estimation import Observations, place_layers
from lcgnet.nr.tiles import Tiles, cut_tiles

_WINDOW_BLOCKS = 6
# In units of the FFT's length. Type 2's pilots cannot tell delays apart that differ by a sixth.
_LATEST_DELAY = 0.12


class Band:
    """`uplink` holds just these users. A packed grid has their windows side by side."""

    def __init__(self, uplink: Uplink, packed: bool = False) -> None:
        self.uplink, self.users = uplink, uplink.users
        blocks, dmrs = self.users[0].blocks, uplink.dmrs
        windows = max(1, int(blocks / _WINDOW_BLOCKS + 0.5))
        size = -(-blocks // windows)
        starts = SUBCARRIERS * np.linspace(0, blocks - size, windows).round().astype(np.intp)
        # (windows, subcarriers of a window), counted in the band and in the grid.
        self._own = starts[:, None] + np.arange(SUBCARRIERS * size)
        self.columns = self._own + self.users[0].band.start
        self._pitch = uplink.subcarriers
        if packed:
            self._pitch = self._own.size
            self.columns = np.arange(self._pitch).reshape(self._own.shape)
        self._places = np.add.outer(self._pitch * np.arange(SYMBOLS), self.columns)

        self.data_symbols = tuple(np.flatnonzero(uplink.data_mask.any(1)).tolist())
        self.symbols = tuple(range(uplink.first_symbol, uplink.first_symbol + uplink.symbols))
        numbers = np.full((SYMBOLS, SUBCARRIERS * blocks), -1)
        elements = mapping.data_elements(uplink, blocks)
        numbers[elements] = np.arange(len(elements[0]))
        cut = partial(cut_tiles, self._places, numbers[:, self._own], uplink.layers)
        self.tiles: Callable[[tuple[int, ...], int, int], Tiles] = lru_cache(maxsize=16)(cut)

        # Ports 2n and 2n + 1 differ only in their cover in frequency, so they form a stream.
        ports = np.array([port for user in self.users for port in user.ports])
        pairs, streams = np.unique(ports // 2, return_inverse=True)
        free = [
            n
            for n in range(dmrs.ports // 2)
            if dmrs.cdm_group(2 * n) < dmrs.cdm_groups_without_data
        ]
        self._occupied, self._unused = tuple(pairs.tolist()), tuple(sorted(set(free) - set(pairs)))
        self._comb = dmrs.subcarriers(0, size)
        layout = pattern(
            tuple(self._comb.tolist()),
            SUBCARRIERS * size,
            2 if (ports % 2).any() else 1,
            _LATEST_DELAY,
        )
        self._layers = place_layers(layout, streams, ports % 2, list(map(self._shift, ports)))
        self._times = np.tile(uplink.dmrs_symbols.mean(1), (len(pairs), 1))
        self._precisions = np.full(self._times.shape, dmrs.length * dmrs.amplitude**2)
        self._pilots = lru_cache(maxsize=2 * uplink.slots_per_frame)(self._find_pilots)

    @cached_property
    def packed(self) -> "Band":
        return Band(self.uplink, True)

    def observe(self, grid: NDArray, slot: int) -> Observations:
        """What the DM-RS of a grid (antennas, 14, subcarriers) show of the channel."""
        values = despread(grid, *self._pilots(slot, self._occupied))
        return Observations(values, self._precisions, self._times, self._layers)

    def unused_ports(self, grid: NDArray, slot: int) -> NDArray:
        """Like the observations' values, for ports that hold nothing but noise and interference."""
        return despread(grid, *self._pilots(slot, self._unused))

    def dmrs(self, slot: int) -> NDArray[np.complex64]:
        """(14 × the grid's subcarriers, layers): the DM-RS that were sent."""
        sent = np.concatenate([mapping.dmrs_grid(self.uplink, user, slot) for user in self.users])
        grid = np.zeros((SYMBOLS * self._pitch, len(sent)), np.complex64)
        grid[self._places] = sent.transpose(1, 2, 0)[:, self._own]
        return grid

    def _shift(self, port: int) -> int:
        return int(self.uplink.dmrs.subcarriers(self.uplink.dmrs.cdm_group(port), 1)[0])

    def _find_pilots(self, slot: int, pairs: tuple[int, ...]) -> tuple[NDArray, NDArray]:
        """Places in a flat grid, and chips: (length, streams, pilots, positions, windows)."""
        dmrs, symbols = self.uplink.dmrs, self.uplink.dmrs_symbols
        sequences = mapping.dmrs_sequences(self.uplink, self.users[0], slot)
        numbers = self._own[:, :1] // dmrs.cdm_groups + np.arange(len(self._comb))
        shape = (len(pairs), *symbols.shape, *numbers.shape)
        sources, chips = np.empty(shape, np.uint32), np.empty(shape, np.complex64)
        for stream, pair in enumerate(pairs):
            sources[stream] = self._places[symbols][..., self._comb + self._shift(2 * pair)]
            chips[stream] = sequences[..., numbers].conj() / (dmrs.length * dmrs.amplitude)
            chips[stream, :, 1:] *= dmrs.covers(2 * pair)[1]
        return sources.transpose(2, 0, 4, 1, 3).copy(), chips.transpose(2, 0, 4, 1, 3).copy()
