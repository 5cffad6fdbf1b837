# SPDX-License-Identifier: GPL-3.0-or-later
"""The benchmark's detection jobs: 16-QAM on Rayleigh channels, near 1e-3 symbol errors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import lcgnet
from lcgnet.channels import make_channel
from lcgnet.gaussian import ComplexNormal

CONSTELLATION = "16qam"
VECTORS = (1, 14, 168, 1024)

# By (users, antennas): the SNR in dB where LMMSE errs on 1e-3 of symbols, and where EP does.
SNR_DB = {
    (4, 16): (13.4, 12.7),
    (8, 32): (13.1, 12.2),
    (16, 64): (13.0, 11.9),
    (32, 64): (17.9, 15.0),
    (32, 128): (12.9, 11.8),
    (64, 256): (12.9, 11.7),
}

LANES = 16  # The most channels that a kernel takes at once.
_SYMBOLS = 1 << 15


@dataclass(frozen=True)
class Case:
    """With `linear`, the SNR suits a linear detector; otherwise, a near-optimal one."""

    num_tx: int
    num_rx: int
    vectors_per_channel: int = 1
    linear: bool = False
    channels: int | None = None
    """By default, enough for some thirty symbol errors and for full SIMD lanes."""

    def __str__(self) -> str:
        return f"{self.size}, K = {self.vectors_per_channel}"

    @property
    def size(self) -> str:
        return f"{self.num_tx}×{self.num_rx}"

    @property
    def snr_db(self) -> float:
        return SNR_DB[self.num_tx, self.num_rx][0 if self.linear else 1]

    @property
    def noise_var(self) -> float:
        return lcgnet.noise_variance(self.snr_db, self.num_tx, self.num_rx)

    @cached_property
    def sent(self) -> np.ndarray:
        """(B, K, Nt)"""
        each = (self.vectors_per_channel, self.num_tx)
        groups = -(-_SYMBOLS // (each[0] * each[1] * LANES))
        points = lcgnet.as_constellation(CONSTELLATION).points
        count = self.channels or groups * LANES
        return np.random.default_rng(0).choice(points, (count, *each))

    @cached_property
    def h(self) -> np.ndarray:
        """(B, Nr, Nt)"""
        return make_channel("rayleigh", self.num_tx, self.num_rx).draw(len(self.sent))

    @cached_property
    def y(self) -> np.ndarray:
        """(B, K, Nr)"""
        clean = self.sent @ self.h.swapaxes(1, 2)
        return clean + np.float32(self.noise_var**0.5) * ComplexNormal().draw(clean.shape)

    @property
    def vectors(self) -> int:
        return len(self.sent) * self.vectors_per_channel

    def error_rate(self, symbols: np.ndarray) -> float:
        return float(np.mean(~(np.abs(symbols - self.sent) < 1e-3)))
