# SPDX-License-Identifier: GPL-3.0-or-later
"""Rayleigh fading with a new, independent matrix at each draw."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from .. import native
from .base import Channel


class Rayleigh(Channel):
    """Independent complex Gaussian entries."""

    def fill(self, h: np.ndarray) -> None:
        self._fading.fill(h, math.sqrt(self.entry_variance))


class Kronecker(Rayleigh):
    """H = Rr^½ U Rt^½, with U Rayleigh and exponential correlation at both ends.

    ``correlation`` is the coefficient between neighbours, real or complex, at most 1 in
    magnitude. ``tx_correlation`` and ``rx_correlation`` override it at one end.
    """

    def __init__(
        self,
        num_tx: int,
        num_rx: int,
        seed: int = 0,
        fast: bool = False,
        *,
        correlation: complex = 0.5,
        tx_correlation: complex | None = None,
        rx_correlation: complex | None = None,
        estimation_error_db: float | None = None,
    ) -> None:
        super().__init__(num_tx, num_rx, seed, fast, estimation_error_db=estimation_error_db)
        self._tx = _checked(correlation if tx_correlation is None else tx_correlation)
        self._rx = _checked(correlation if rx_correlation is None else rx_correlation)
        self._roots = None
        if not fast:
            self._roots = correlation_root(num_rx, self._rx), correlation_root(num_tx, self._tx)

    def fill(self, h: np.ndarray) -> None:
        super().fill(h)
        self._correlate(h)

    def _correlate(self, white: np.ndarray) -> None:
        if self._roots is not None:
            np.matmul(self._roots[0] @ white, self._roots[1], out=white)
            return
        # Triangular roots give the same distribution, and each is a first-order recursion.
        autoregress = native.kernels().autoregress if native.available() else _autoregress
        for along_rows, kept in ((False, self._rx.conjugate()), (True, self._tx)):
            autoregress(white, along_rows, kept, math.sqrt(1 - abs(kept) ** 2))


def _autoregress(matrices: np.ndarray, along_rows: bool, kept: complex, fresh: float) -> None:
    """x[i] = fresh x[i] + kept x[i − 1] along one axis, in place and rounded as by the kernel."""
    a, b, gain = np.float32(kept.real), np.float32(kept.imag), np.float32(fresh)
    steps = np.moveaxis(matrices, 2 if along_rows else 1, 0)
    for last, x in pairwise(steps):
        x.real = gain * x.real + (a * last.real - b * last.imag)
        x.imag = gain * x.imag + (a * last.imag + b * last.real)


def _checked(coefficient: complex) -> complex:
    if not abs(coefficient) <= 1:
        raise ValueError(f"a correlation must be at most 1 in magnitude; got {coefficient}")
    return complex(coefficient)


def exponential_correlation(size: int, coefficient: complex) -> np.ndarray:
    """The Hermitian matrix with R[i, j] = coefficient^(j − i) on and above its diagonal."""
    lag = np.arange(size) - np.arange(size)[:, None]
    upper = (_checked(coefficient) ** np.arange(size))[np.abs(lag)]
    return np.where(lag >= 0, upper, upper.conj())


def correlation_root(size: int, coefficient: complex) -> np.ndarray:
    """The Hermitian square root of :func:`exponential_correlation`, as complex64."""
    values, vectors = np.linalg.eigh(exponential_correlation(size, coefficient))
    root = (vectors * np.sqrt(values.clip(min=0))) @ vectors.conj().T
    root[np.abs(root) < 1e-9] = 0  # Products of such entries are subnormal, and very slow.
    return root.astype(np.complex64)
