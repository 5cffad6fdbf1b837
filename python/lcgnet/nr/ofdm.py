# SPDX-License-Identifier: GPL-3.0-or-later
"""CP-OFDM with the normal prefix: TS 38.211 clauses 5.3.1 and 5.4."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from lcgnet import native
from lcgnet.nr.description import Uplink
from lcgnet.nr.dmrs import SYMBOLS

SYMBOL_PERIOD = 15 / 14  # on average, in units of the FFT's length
PREFIX = 9 / 128  # likewise


class Ofdm:
    """Grids to samples and back. Both have the same power in an element as in a sample's noise."""

    def __init__(self, uplink: Uplink) -> None:
        self.size, self.subcarriers = uplink.fft_size, uplink.subcarriers
        self.prefix = round(PREFIX * self.size)
        self._slots = slots = uplink.slots_per_frame // 10  # in a subframe
        prefixes = np.full(slots * SYMBOLS, self.prefix)
        prefixes[:: 7 * slots] += slots * self.size // 128  # every half millisecond
        self._prefixes = prefixes.reshape(slots, SYMBOLS)
        # The carrier's phase starts anew after each prefix.
        starts = np.cumsum(prefixes + self.size) - self.size
        cycles = uplink.carrier_frequency_hz / uplink.sample_rate * starts
        self._phases = _turns(-cycles).reshape(slots, SYMBOLS, 1)
        self._advance = self.prefix // 3
        bins = np.arange(self.subcarriers) - self.subcarriers // 2
        self._ramp = _turns(bins * self._advance / self.size) / np.float32(self.size**0.5)

    def prefixes(self, slot: int) -> NDArray[np.intp]:
        return self._prefixes[slot % self._slots]

    def starts(self, slot: int) -> NDArray[np.intp]:
        """Where in the slot each symbol starts, after its prefix."""
        return np.cumsum(self.prefixes(slot) + self.size) - self.size

    def length(self, slot: int) -> int:
        return int(self.prefixes(slot).sum()) + SYMBOLS * self.size

    def modulate(self, grid: NDArray, slot: int) -> NDArray[np.complex64]:
        """(ports, 14, subcarriers) to (samples, ports)."""
        half = self.subcarriers // 2
        grid = grid * self._phases[slot % self._slots]
        bins = np.zeros((len(grid), SYMBOLS, self.size), np.complex64)
        bins[..., -half:], bins[..., :half] = grid[..., :half], grid[..., half:]
        symbols = scipy.fft.ifft(bins, norm="ortho", overwrite_x=True).transpose(1, 2, 0)
        parts = []
        for symbol, prefix in zip(symbols, self.prefixes(slot), strict=True):
            parts += [symbol[-prefix:], symbol]
        return np.concatenate(parts)

    def demodulate(
        self, samples: NDArray, slot: int, frequency_offset: float = 0.0
    ) -> NDArray[np.complex64]:
        """(samples, antennas) from the slot's start, to (antennas, 14, subcarriers).

        Each FFT starts a third of a prefix early, so that a user may come that early.
        `frequency_offset`, in cycles a sample, is taken out.
        """
        starts = self.starts(slot) - self._advance
        if np.ndim(samples) != 2 or len(samples) < starts[-1] + self.size:
            raise ValueError(
                f"slot {slot} needs ({self.length(slot)}, antennas), not {np.shape(samples)}"
            )
        turns = _turns(-frequency_offset * np.arange(self.size))
        phases = self._phases[slot % self._slots, :, 0].conj() * _turns(-frequency_offset * starts)
        transform = native.kernels().nr_demodulate if native.available() else _demodulate
        return transform(
            np.ascontiguousarray(samples, np.complex64), starts, turns, phases, self._ramp
        )


def _demodulate(
    samples: NDArray, starts: NDArray, turns: NDArray, phases: NDArray, ramp: NDArray
) -> NDArray[np.complex64]:
    """The reference for lib/nr/demodulation.cc."""
    symbols = samples.T[:, np.add.outer(starts, np.arange(len(turns)))] * turns
    bins = scipy.fft.fft(symbols)[..., np.arange(len(ramp)) - len(ramp) // 2]
    return np.ascontiguousarray(bins * phases[:, None] * ramp)


def _turns(cycles: NDArray) -> NDArray[np.complex64]:
    angles = (2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32)
    return np.stack([np.cos(angles), np.sin(angles)], -1).view(np.complex64)[..., 0]
