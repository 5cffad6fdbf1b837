# SPDX-License-Identifier: GPL-3.0-or-later
"""Find where a block of samples matches the preamble.

The antennas are whitened, which nulls a tone or a jammer. Each user's training symbol is then
correlated with each, and the powers are added. A match is a few delays that hold much more than
their share of the power in the symbol's length around them. That ratio depends on neither the
scale nor the noise's spectrum.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from lcgnet._constants.ofdm import PAIRS, SEGMENTS
from lcgnet._constants.ofdm import THRESHOLD as THRESHOLD
from lcgnet.ofdm.covariance import whitened
from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.kernels import kernels_for, single
from lcgnet.ofdm.levels import levelled
from lcgnet.system import power

_LEAST_ANTENNAS = 8


@dataclass(frozen=True)
class Match:
    position: int
    """Where the frame would start, to within the paths' spread."""
    start: int
    """Where to cut it, so that all paths fall within the prefix."""
    share: float
    """How much of the preamble's power the training explains, from 0 to 1."""
    evidence: float
    doubt: float = 0.0
    """A match nearby whose share is less by no more than this may be the true one."""
    block: int = 0
    """Where its block starts. Each is whitened by itself, so shares compare less well between."""


class PreambleSearch:
    """Searches `step` positions at a time, in samples that reach `before` and `after` further."""

    def __init__(self, frame: Frame, max_offset: float, backend: str = "auto") -> None:
        self._frame = frame
        size = frame.fft_size
        self.before = 2 * size
        self.after = frame.preamble_length + 2 * size
        margins = self.before + self.after
        transform = 4 << (size - 1).bit_length()
        hops = SEGMENTS * (transform - size)
        self._positions = hops * math.ceil(max(4096, 4 * margins) / hops)
        self._inside = self._positions + size - margins
        self._width = max(1, int(min(frame.delay_reach, frame.delay_period / 3))) | 1
        # Blocks overlap, or each could see a peak near their border on the other's side.
        self.step, self.after = self._inside - self._width, self.after + self._width

        sequences, which = np.unique(frame.training.T, axis=0, return_inverse=True)
        self._sequence_of = which.ravel()
        most = max(0, math.ceil(max_offset - 0.5))
        shifted = np.array([np.roll(sequences, shift, 1) for shift in range(-most, most + 1)])
        self._waves = np.fft.ifft(shifted / np.linalg.norm(shifted, axis=2, keepdims=True))

        turned = np.fft.ifft(np.roll(sequences, 1, 1) * sequences.conj())
        is_chirp = (np.abs(turned).max(1) > 0.6 * power(sequences).mean(1)).any()
        self.has_aliases = bool(is_chirp or frame.delay_period < frame.fft_size)
        """Whether the training matches as well at other delays, as a chirp or a comb does."""

        self._widths = (1, self._width // 2 | 1, self._width)
        # A symbol's length has as many independent delays as a user has training bins.
        self._cells = np.count_nonzero(frame.training) / frame.users
        cell_length = frame.delay_period / self._cells
        self._chances = np.maximum(1.0, np.array(self._widths) / cell_length) / self._cells
        self._reach = int(min(frame.delay_reach, frame.delay_period / 2))

        self._kernel: Any = None
        if kernels := kernels_for(backend):
            filters = np.fft.fft(self._waves, transform).conj() / transform
            self._kernel = kernels.PreambleSearch(self._table() | {"filters": filters})

    def _table(self) -> dict[str, Any]:
        frame = self._frame
        return {
            "size": frame.fft_size,
            "users": frame.users,
            "repeats": frame.repeats,
            "preamble": frame.preamble_length,
            "prefix": min(frame.prefix, frame.preamble_prefix),
            "before": self.before,
            "step": self._inside,
            "positions": self._positions,
            "reach": self._reach,
            "hypotheses": len(self._waves),
            "sequences": self._waves.shape[1],
            "sequence_of": self._sequence_of,
            "windows": frame.windows[frame.own_symbols],
            "widths": self._widths,
            "chances": self._chances,
            "cells": self._cells,
        }

    def __call__(self, samples: NDArray, first: int) -> list[Match]:
        """The matches in (antennas, before + step + after) samples; `first` is the step's start."""
        rows, samples = None, self._enough_antennas(samples)
        if self._kernel:
            rows = self._kernel(single(samples.T), False)
        if rows is None:  # The kernel leaves spikes and NaN to `levelled`.
            samples = np.ascontiguousarray(levelled(samples).T)
            if not samples.size:
                return []
            rows = self._kernel(samples, True) if self._kernel else self._matches(samples)
        shift = first - self.before
        return [
            Match(peak + shift, start + shift, share, evidence, doubt, first)
            for peak, start, share, evidence, doubt in rows
        ]

    def _enough_antennas(self, samples: NDArray) -> NDArray:
        """As many live ones, spread over the array, as find one user whose SINR is 0 dB."""
        total = len(samples)
        if total <= _LEAST_ANTENNAS:
            return samples
        paths = max(2.0, self._chances[1] * self._cells)
        excess = self._cells / (total * paths)
        evidence = 0.8 * self._frame.repeats * paths * (excess - math.log1p(excess))
        needed = _LEAST_ANTENNAS * math.ceil(1.3 * THRESHOLD / evidence / _LEAST_ANTENNAS)
        if needed >= total:
            return samples
        some = samples[:, :: samples.shape[1] // 61]
        live = np.flatnonzero((np.isfinite(some) & (some != some[:, :1])).any(1))
        if len(live) <= needed:
            return samples
        return samples.T.take(live[np.arange(needed) * (len(live) - 1) // (needed - 1)], 1).T

    def _matches(self, samples: NDArray) -> list[tuple[int, int, float, float, float]]:
        frame, samples = self._frame, whitened(samples)
        most_antennas = min(samples.shape[1], 3 * self._independent_antennas(samples))
        spectra = np.fft.fft(samples.T)
        found = []
        for waves in self._waves:
            ratios = np.array([self._ratios(spectra, wave) for wave in waves])
            wide = self._over_slots(np.maximum(ratios[:, 2], 1))
            inside = slice(self.before, self.before + self._inside)
            around = sliding_window_view(np.pad(wide, self._width), 2 * self._width + 1)
            for peak in self.before + np.flatnonzero(
                ((wide == around.max(1)) & (wide > 1))[inside]
            ):
                evidence, best_user = self._evidence(ratios, peak)
                if evidence * most_antennas >= THRESHOLD:
                    found.append((int(peak), wide[peak], best_user, evidence, ratios))

        rows = []
        chance, looks = self._chances[2], frame.own_symbols.size
        for peak, height, best_user, evidence, ratios in sorted(found, key=lambda each: each[0]):
            near = max(other[1] for other in found if abs(other[0] - peak) <= frame.preamble_length)
            if height - 1 < 0.6 * (near - 1):
                continue
            antennas = self._independent_antennas(samples[peak : peak + frame.preamble_length])
            if evidence * antennas >= THRESHOLD:
                share, best = (np.array([height, best_user]) - 1) / (1 / chance - 1)
                spread = np.sqrt(chance / (1 - chance) / (self._cells * antennas * looks))
                doubt = min(0.4 * share, 0.25 * best / looks + 4 * spread * (1 - share))
                start = peak + self._cut(ratios[:, 0], peak)
                rows.append((peak, start, share, evidence * antennas, max(doubt, 0)))
        return rows

    def _ratios(self, spectra: NDArray, wave: NDArray) -> NDArray:
        """The correlation's power over its surroundings', which is 1 for noise, by width."""
        response = np.fft.fft(wave, spectra.shape[1]).conj()
        found = power(np.fft.ifft(spectra * response)).sum(0)[: self._positions]
        floor = 1e-9 * found.max() + 1e-30  # above the FFT's rounding, where all is silent
        ratio = (found + floor) / (_running_mean(found, self._frame.fft_size) + floor)
        return np.array([_running_mean(ratio, width) for width in self._widths])

    def _over_slots(self, series: NDArray, positions: NDArray | None = None) -> NDArray:
        """For each start of a frame, the mean of (sequences, positions) at its training symbols."""
        if positions is None:
            positions = np.arange(self.before + self._inside + self._width + 1)
        return self._by_user(series, positions).mean(0)

    def _by_user(self, series: NDArray, positions: NDArray) -> NDArray:
        windows = self._frame.windows[self._frame.own_symbols]
        return series[self._sequence_of[:, None, None], windows[..., None] + positions].mean(1)

    def _evidence(self, ratios: NDArray, peak: int) -> tuple[float, float]:
        """For one antenna: that of all users, or of the one that may be alone on the air.

        Also the best user's ratio over the full width.
        """
        frame, evidence = self._frame, 0.0
        positions = peak + np.arange(self._width) - self._width // 2
        for index, chance in enumerate(self._chances):
            users = self._by_user(ratios[:, index], positions)
            pooled, alone = _divergence(np.array([users.mean(0).max(), users.max()]), chance)
            evidence = max(evidence, frame.users * pooled, 0.8 * alone)
        return evidence * frame.repeats * self._cells, users.max()

    def _independent_antennas(self, samples: NDArray) -> float:
        """From how alike samples are in their direction: 1 if one source makes them all."""
        lag = self._frame.fft_size // 3 + 1
        index = np.arange(PAIRS) * (len(samples) - lag) // PAIRS
        early, late = samples[index].astype(complex), samples[index + lag]
        alike = power((early.conj() * late).sum(1)).sum()
        sizes = power(early).sum(1) @ power(late).sum(1)
        return float(np.clip(sizes / (alike + 1e-30), 1, samples.shape[1]))

    def _cut(self, ratios: NDArray, peak: int) -> int:
        """The shift from `peak` that leaves the least power outside the prefix, and centres it."""
        frame, reach, half = self._frame, self._reach, self._frame.fft_size // 2
        profile = self._over_slots(ratios, peak + np.arange(-half, half + 1))
        delays = np.arange(-reach, reach + 1)
        around = profile[half + delays]
        low, floor = np.sort(profile)[[len(profile) // 10, len(profile) * 2 // 5]]
        height = around.max() - floor
        paths = np.maximum(
            around - floor - min(max(3.5 * (floor - low), 0.03 * height), height / 2), 0
        )
        prefix = min(frame.prefix, frame.preamble_prefix)
        shifts = np.arange(-reach - prefix, reach + 1)
        off_centre = np.abs(delays - shifts[:, None] - prefix / 2)
        cost = np.maximum(off_centre - prefix / 2, 0) + 0.02 * off_centre**2 / max(prefix, 1)
        return int(shifts[np.argmin(cost @ paths)])


def _running_mean(values: NDArray, width: int) -> NDArray:
    sums = np.cumsum(np.pad(values, (width // 2 + 1, (width - 1) // 2)))
    return (sums[width:] - sums[:-width]) / width


def _divergence(ratios: NDArray, chance: float) -> NDArray:
    """Chernoff's exponent for a beta-distributed share, of which noise gives `chance`."""
    share = np.clip(ratios * chance, chance, 0.99)
    return chance * np.log(chance / share) + (1 - chance) * np.log((1 - chance) / (1 - share))
