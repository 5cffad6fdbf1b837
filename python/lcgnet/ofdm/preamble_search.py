# SPDX-License-Identifier: GPL-3.0-or-later
"""Find where a block of samples matches the preamble.

Each user's training symbol is correlated with every antenna, and the powers are added. A match is
a few delays that hold much more than their share of the power in the symbol's length around them.
That ratio depends on neither the scale nor the noise's spectrum, so tones and DC do not raise it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.levels import independent_antennas, levelled

THRESHOLD = 24.0
"""The least evidence of a match: −ln of the chance that noise gives as much at one position."""


@dataclass(frozen=True)
class Match:
    position: int
    """Where the frame would start, to within the paths' spread."""
    start: int
    """Where to cut it, so that all paths fall within the prefix."""
    share: float
    """How much of the preamble's power the training explains, from 0 to 1."""
    evidence: float


class PreambleSearch:
    """Searches `step` positions at a time, in samples that reach `before` and `after` further."""

    def __init__(self, frame: Frame, max_offset: float) -> None:
        self._frame = frame
        size = frame.fft_size
        self.before = 2 * size
        self.after = frame.preamble_length + 2 * size
        margins = self.before + self.after
        self._length = scipy.fft.next_fast_len(max(4096, 3 * margins))
        self.step = self._length - margins

        sequences, self._sequence_of = np.unique(frame.training.T, axis=0, return_inverse=True)
        most = max(0, math.ceil(max_offset - 0.5))
        shifted = np.array([np.roll(sequences, shift, 1) for shift in range(-most, most + 1)])
        waves = scipy.fft.ifft(shifted / np.linalg.norm(shifted, axis=2, keepdims=True))
        self._filters = scipy.fft.fft(waves, self._length).conj().astype(np.complex64)

        self._width = max(1, int(min(frame.delay_reach, frame.delay_period / 3))) | 1
        # A symbol's length has as many independent delays as a user has training bins.
        self._cells = np.count_nonzero(frame.training) / frame.users
        self._cell_length = frame.delay_period / self._cells

    def __call__(self, samples: NDArray, first: int) -> list[Match]:
        """The matches in (antennas, before + step + after) samples; `first` is the step's start."""
        samples = levelled(samples)
        if not len(samples):
            return []
        spectra = scipy.fft.fft(samples)
        profiles = np.array([self._profiles(spectra, filters) for filters in self._filters])
        wide, offsets = profiles[:, 1].max(0), profiles[:, 1].argmax(0)
        inside = slice(self.before, self.before + self.step)
        is_peak = (wide == maximum_filter1d(wide, 2 * self._width + 1))[inside]
        peaks = self.before + np.flatnonzero(is_peak)
        evidence = np.zeros(len(peaks))
        for width in {1, self._width // 2 | 1, self._width}:
            best = maximum_filter1d(uniform_filter1d(profiles[:, 0], width), self._width)
            evidence = np.maximum(evidence, self._evidence(best[offsets[peaks], peaks], width))
        shares = (wide[peaks] - 1) / (1 / self._chance(self._width) - 1)

        matches = []
        for peak, each, share in zip(peaks, evidence, shares, strict=True):
            rivals = np.abs(peaks - peak) <= self._frame.preamble_length
            if each * len(samples) < THRESHOLD or share < 0.6 * shares[rivals].max():
                continue
            each *= independent_antennas(samples[:, peak : peak + self._frame.preamble_length])
            if each >= THRESHOLD:
                position = first + int(peak) - self.before
                start = position + self._cut(profiles[offsets[peak], 0], peak)
                matches.append(Match(position, start, share, each))
        return matches

    def _profiles(self, spectra: NDArray, filters: NDArray) -> NDArray:
        """For each start, the correlation's power over its surroundings', which is 1 for noise.

        The second row averages it over the paths' spread, and does not count silence against it.
        """
        frame = self._frame
        ratios = []
        for response in filters:
            parts = scipy.fft.ifft(spectra * response, overwrite_x=True).view(np.float32)
            squares = np.einsum("at,at->t", parts, parts)
            found = (squares[::2] + squares[1::2]).astype(float)
            floor = 1e-9 * found.max() + 1e-30  # above the FFT's rounding, where all is silent
            ratio = (found + floor) / (uniform_filter1d(found, frame.fft_size) + floor)
            ratios.append(np.stack([ratio, np.maximum(uniform_filter1d(ratio, self._width), 1)]))
        count = self._length - frame.preamble_length
        total = np.zeros((2, count))
        for sequence, symbols in zip(self._sequence_of.ravel(), frame.own_symbols, strict=True):
            for window in frame.windows[symbols]:
                total += ratios[sequence][:, window : window + count]
        return total / frame.own_symbols.size

    def _chance(self, width: int) -> float:
        """The share of noise's power that falls within `width` delays."""
        return max(1.0, width / self._cell_length) / self._cells

    def _evidence(self, ratios: NDArray, width: int) -> NDArray:
        """Chernoff's bound on a beta-distributed share, for one antenna."""
        chance = self._chance(width)
        share = np.clip(ratios * chance, chance, 0.99)
        divergence = chance * np.log(chance / share)
        divergence += (1 - chance) * np.log((1 - chance) / (1 - share))
        return self._frame.own_symbols.size * self._cells * divergence

    def _cut(self, profile: NDArray, peak: int) -> int:
        """The shift from `peak` that leaves the least power outside the prefix, and centres it."""
        frame = self._frame
        reach = int(min(frame.delay_reach, frame.delay_period / 2))
        delays = np.arange(-reach, reach + 1)
        around = profile[peak + delays]
        floor = np.quantile(profile[peak - frame.fft_size // 2 : peak + frame.fft_size // 2], 0.4)
        paths = np.maximum(around - floor - 0.03 * (around.max() - floor), 0)
        prefix = min(frame.prefix, frame.preamble_prefix)
        shifts = np.arange(-reach - prefix, reach + 1)
        off_centre = np.abs(delays - shifts[:, None] - prefix / 2)
        cost = np.maximum(off_centre - prefix / 2, 0) + 0.02 * off_centre**2 / max(prefix, 1)
        return int(shifts[np.argmin(cost @ paths)])
