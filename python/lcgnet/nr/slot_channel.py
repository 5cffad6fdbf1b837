# SPDX-License-Identifier: GPL-3.0-or-later
"""`SlotChannel`: what is known of one slot's channel and noise, as a detector needs it."""

import numpy as np
from numpy.typing import NDArray

from lcgnet.detector import Detector
from lcgnet.nr.band import Band
from lcgnet.nr.blind_offsets import blind_offsets
from lcgnet.nr.data_aided import observe_data, sent_symbols
from lcgnet.nr.elements import gather
from lcgnet.nr.equalisation import Equaliser
from lcgnet.nr.estimation import ChannelEstimate, Observations, estimate_channel
from lcgnet.nr.interference import whiteners
from lcgnet.nr.tiles import WIDTHS, Tiles, largest_tiles

# What a tile may hide of the channel's change, beside the noise that the codes can bear.
_FIRST_TOLERANCE, _LATER_TOLERANCE = 0.04, 0.01
_WIDEST_LATER = 2  # subcarriers, so that the tiles' centres show every delay
_FEWEST_LATER = 3  # tiles across the slot, so that they show the Doppler
# The estimate misses part of a weak layer. The truth may be so many times its SNR, but no more than
# so much higher, over the number of pilots in a window.
_MISSED, _MOST_MISSED = 100, 4.0


class SlotChannel:
    """Starts from the DM-RS, on tiles as large as the channel allows.

    Attributes:
        h, noise: the detector's input, by tile.
    """

    def __init__(
        self,
        band: Band,
        grid: NDArray,
        slot: int,
        seen: Observations,
        estimate: ChannelEstimate,
        needed_snr: float,
    ) -> None:
        self.band, self.estimate = band, estimate
        self._grid, self._slot, self._needed_snr = grid, slot, needed_snr
        self._seen: Observations | None = seen
        self._dmrs: NDArray | None = None
        self._y: NDArray | None = None
        self._has_bursts = False
        self._most_missed = _MOST_MISSED / (seen.values.shape[1] * seen.values.shape[2])
        self._cut(self._choose(band.data_symbols, _FIRST_TOLERANCE, WIDTHS[-1], 1))

    @property
    def y(self) -> NDArray:
        """The grid by tile. A slot that passes in its first round never needs it."""
        if self._y is None:
            self._y = gather(self._grid, self.tiles.sources)
        return self._y

    def equalise(self, equaliser: Equaliser, blocks: list[NDArray]) -> None:
        """Fill each user's block with LLRs."""
        h = self.h.reshape(-1, *self.h.shape[3:])
        equaliser.llrs(self._grid, self.tiles, h, self.noise.ravel(), blocks)

    def vectors(self) -> tuple[NDArray, NDArray, NDArray]:
        """y (tiles, elements, antennas), h (tiles, antennas, layers) and noise (tiles,)."""
        y, h = (array.reshape(-1, *array.shape[3:]) for array in (self.y, self.h))
        return y, h, self.noise.ravel()

    def capacities(self) -> NDArray:
        """A bound on the bits an element that each layer could carry with no other beside it."""
        snrs = self.estimate.powers / self.estimate.noise
        most = np.minimum(_MISSED * snrs, snrs + self._most_missed)
        return np.log2(1 + self.estimate.antennas * most)

    def whiten(self) -> bool:
        """If the noise is not white, make it so and estimate the channel again. Tried only once."""
        if (seen := self._seen) is None:
            return False
        band, grid, self._seen = self.band, self._grid, None
        filters = whiteners(seen, band.unused_ports(grid, self._slot), self.estimate)
        if filters is None:
            return False
        windows = grid.take(band.columns, 2).transpose(2, 0, 1, 3)
        white = (filters @ windows.reshape(*windows.shape[:2], -1)).reshape(windows.shape)
        packed = np.ascontiguousarray(white.transpose(1, 2, 0, 3)).reshape(*grid.shape[:2], -1)
        estimate = estimate_channel(band.packed.observe(packed, self._slot))
        if estimate is None:
            return False
        self.band, self._grid, self.estimate = band.packed, packed, estimate
        self._cut(self._finer())
        return True

    def equalised(self, detector: Detector) -> NDArray:
        """(data elements, layers), in the order in which they were sent."""
        y, h, noise = self.vectors()
        estimates = np.empty((*y.shape[:2], h.shape[2]), np.complex64)
        detector.detect(y, h, noise, out={"estimates": estimates})
        return estimates.reshape(-1, h.shape[2]).take(self.tiles.rows, 0)

    def find_offsets(self, detector: Detector) -> bool:
        """If one DM-RS is all there is, look for frequency offsets in the data, and follow them."""
        tiles, times = self.tiles, self.estimate.times
        if times.shape[1] > 1:
            return False
        symbols = np.broadcast_to(tiles.symbols[:, None], tiles.sources.shape).ravel()[tiles.rows]
        offsets = blind_offsets(self.equalised(detector), symbols - times[0, 0])
        if not offsets.any():
            return False
        self.estimate = self.estimate.with_offsets(offsets)
        self._cut(self._finer())
        return True

    def refine(self, posteriors: list[NDArray]) -> None:
        """Estimate the channel again from every element, given each user's LLRs."""
        if (tiles := self._finer()) is not self.tiles:
            self._cut(tiles)
        if self._dmrs is None:
            self._dmrs = self.band.dmrs(self._slot)
        sent = sent_symbols(self.band.users, tiles, self._dmrs, posteriors)
        seen, bursts = observe_data(tiles, self.y, self.h, self.estimate.noise, *sent)
        self.estimate = estimate_channel(seen) or self.estimate
        self._has_bursts |= bool(bursts.max() > 1)
        self._evaluate(bursts)

    def _finer(self) -> Tiles:
        fewest = len(self.band.symbols) if self._has_bursts else _FEWEST_LATER
        return self._choose(self.band.symbols, _LATER_TOLERANCE, _WIDEST_LATER, fewest)

    def _choose(
        self, symbols: tuple[int, ...], tolerance: float, widest: int, fewest: int
    ) -> Tiles:
        estimate = self.estimate
        powers, _, _, _, *changes = estimate.measures.tolist()
        # What is hidden of a strong layer falls on the weakest that has a chance.
        weakest = max(min(powers), estimate.noise * self._needed_snr / estimate.antennas / 4)
        gain = max(1.0, estimate.antennas / len(powers))
        weights = [max(each / weakest / gain, min(1, 16 * each / weakest)) for each in powers]
        across, along = (
            max(map(float.__mul__, change, weights)) * self._needed_snr / tolerance
            for change in changes
        )
        return self.band.tiles(symbols, *largest_tiles(symbols, across, along, widest, fewest))

    def _cut(self, tiles: Tiles) -> None:
        self.tiles = tiles
        self._y = None
        self._evaluate(np.ones(tiles.sources.shape[:3]))

    def _evaluate(self, bursts: NDArray) -> None:
        """The noise takes in the estimate's error, and the channel's change within a tile."""
        estimate, tiles = self.estimate, self.tiles
        self.h, errors = estimate.at(tiles.subcarriers, tiles.times)
        errors += tiles.extent @ estimate.changes @ estimate.powers
        self.noise = estimate.noise * bursts + errors[..., None]
