"""Rayleigh fading with a new, independent matrix at each draw."""

from __future__ import annotations

import math

import numpy as np

from .base import Channel


class Rayleigh(Channel):
    """Independent complex Gaussian entries."""

    def _draw(self, count: int) -> np.ndarray:
        h = self._fading.draw((count, self.num_rx, self.num_tx))
        h *= np.float32(math.sqrt(self.entry_variance))
        return h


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
        *,
        correlation: complex = 0.5,
        tx_correlation: complex | None = None,
        rx_correlation: complex | None = None,
        estimation_error_db: float | None = None,
    ) -> None:
        super().__init__(num_tx, num_rx, seed, estimation_error_db=estimation_error_db)
        self._tx_root = correlation_root(
            num_tx, correlation if tx_correlation is None else tx_correlation
        )
        self._rx_root = correlation_root(
            num_rx, correlation if rx_correlation is None else rx_correlation
        )

    def _draw(self, count: int) -> np.ndarray:
        return self._correlate(super()._draw(count))

    def _correlate(self, white: np.ndarray) -> np.ndarray:
        return self._rx_root @ white @ self._tx_root


def exponential_correlation(size: int, coefficient: complex) -> np.ndarray:
    """The Hermitian matrix with R[i, j] = coefficient^(j − i) on and above its diagonal."""
    if not abs(coefficient) <= 1:
        raise ValueError(f"a correlation must be at most 1 in magnitude; got {coefficient}")
    lag = np.arange(size) - np.arange(size)[:, None]
    upper = (complex(coefficient) ** np.arange(size))[np.abs(lag)]
    return np.where(lag >= 0, upper, upper.conj())


def correlation_root(size: int, coefficient: complex) -> np.ndarray:
    """The Hermitian square root of :func:`exponential_correlation`, as complex64."""
    values, vectors = np.linalg.eigh(exponential_correlation(size, coefficient))
    root = (vectors * np.sqrt(values.clip(min=0))) @ vectors.conj().T
    root[np.abs(root) < 1e-9] = 0  # Products of such entries are subnormal, and very slow.
    return root.astype(np.complex64)
