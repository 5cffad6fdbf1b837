# SPDX-License-Identifier: GPL-3.0-or-later
"""Noise and interference over one frame."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.ofdm import BAND, LEAST_CORRELATION, NOISE_FLOOR
from lcgnet.ofdm.covariance import colour, whitener
from lcgnet.ofdm.frame import Frame


class Noise:
    """A variance for each antenna, or under interference a covariance for each band of bins."""

    def __init__(self, frame: Frame, powers: NDArray) -> None:
        """Start with unit variances. `powers` has each antenna's whole power."""
        self._rank = np.argsort(np.argsort(frame.frequencies))
        self._least = NOISE_FLOOR * powers
        self.set_variances(np.ones(len(powers)))

    def set_variances(self, variances: NDArray) -> None:
        self.variances = np.maximum(variances, self._least)
        self.is_coloured = False
        self.flat = np.diag(self.variances**-0.5)
        """The whitener of all bins together."""
        self.by_bin = self.flat[None]
        """Each bin's whitener."""

    def set_whitener(self, flat: NDArray) -> None:
        self.is_coloured, self.flat, self.by_bin = True, flat, flat[None]

    def set_covariances(self, sums: NDArray, symbols: int) -> bool:
        """Take each bin's Σ n nᴴ over `symbols`, unless they show no interference."""
        bins, size = sums.shape[:2]
        floor = np.diag(self._least)
        overall = sums.sum(0) / (bins * symbols) + floor
        if colour(overall, bins * symbols) < LEAST_CORRELATION:
            return False
        self.variances = overall.diagonal().real
        self.set_whitener(whitener(overall, bins * symbols))
        width = BAND * -(-4 * size // (BAND * symbols))
        bands = np.minimum(self._rank // width, max((bins + width // 2) // width, 1) - 1)
        counts = np.bincount(bands) * symbols
        each = [whitener(sums[bands == b].sum(0) / n + floor, n) for b, n in enumerate(counts)]
        self.by_bin = np.array(each)[bands]
        return True

    def whiten(self, vectors: NDArray) -> NDArray:
        """(used bins, symbols, antennas)"""
        if self.is_coloured:
            return vectors @ self.by_bin.swapaxes(1, 2)
        return vectors * self.flat.diagonal()

    def weigh(self, h: NDArray) -> NDArray:
        """R⁻¹ H, for (used bins, symbols or 1, antennas, users)."""
        if self.is_coloured:
            return (self.by_bin.conj().swapaxes(1, 2) @ self.by_bin)[:, None] @ h
        return h / self.variances[:, None]
