# SPDX-License-Identifier: GPL-3.0-or-later
"""The normalised linear system that the numpy references work on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.detect import ENERGY_ROUNDING as ENERGY_ROUNDING
from lcgnet._constants.detect import NOISE_FLOOR
from lcgnet.batch import Batch

_LARGEST = 1e30  # Samples and noise are clipped to this, beside a channel of unit power.


@dataclass(frozen=True, eq=False)
class System:
    """y = H s + n in double precision, with unit-energy symbols and ‖H‖² = Nt."""

    y: NDArray[np.complex128]
    """(B, K, Nr)"""
    h: NDArray[np.complex128]
    """(B, Nr, Nt)"""
    noise_var: NDArray[np.float64]
    """(B,), at least `NOISE_FLOOR`"""
    gram: NDArray
    """HᴴH, (B, Nt, Nt)"""
    matched: NDArray
    """Hᴴy, (B, K, Nt)"""
    prior: NDArray | None = None
    """LLRs, (B, K, bits)"""
    estimated: NDArray[np.bool_] | None = None
    """As the batch's."""

    def __getitem__(self, channels: Any) -> "System":
        return System(**{n: a[channels] for n, a in vars(self).items() if a is not None})

    @property
    def num_tx(self) -> int:
        return int(self.h.shape[2])

    @property
    def num_rx(self) -> int:
        return int(self.h.shape[1])

    @property
    def powers(self) -> NDArray[np.float64]:
        """Each user's received power, diag HᴴH, (B, Nt)."""
        return np.einsum("bii->bi", self.gram).real

    def vectors(self, chosen: NDArray[np.bool_]) -> "System":
        """The vectors where `chosen` (B, K) holds, each with its own copy of its channel."""
        b, k = np.nonzero(chosen)
        y, matched = self.y[b, k, None], self.matched[b, k, None]
        prior = None if self.prior is None else self.prior[b, k, None]
        return System(y, self.h[b], self.noise_var[b], self.gram[b], matched, prior)

    def misfit(self, symbols: NDArray) -> NDArray[np.float64]:
        """‖y − H s‖² for each vector, (B, K)."""
        return power(self.y - apply(self.h, symbols)).sum(-1)

    def equilibrated(self, load: NDArray) -> tuple[NDArray, NDArray]:
        """A = HᴴH + load·I scaled to a unit diagonal, S A S, and the diagonal of S, (B, Nt)."""
        scale = (self.powers + load[:, None]) ** -0.5
        loaded = self.gram + load[:, None, None] * np.eye(self.num_tx)
        return scale[:, :, None] * loaded * scale[:, None, :], scale


def normalise(batch: Batch, energy: float) -> tuple[System, NDArray[np.bool_]]:
    """The system for symbols of mean `energy`, and which vectors (B, K) are erased.

    A vector is erased if it, its channel or its noise variance holds NaN or Inf, if its prior holds
    NaN, or if its channel is all zeros. Harmless values stand in, so that it cannot touch others.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        y, h = (np.array(array, np.complex128, order="C") for array in (batch.y, batch.h))
        peak = np.abs(h.view(np.float64)).max((1, 2))
        lost = ~(np.isfinite(peak) & (peak > 1e-300) & np.isfinite(batch.noise_var))
        erased = lost[:, None] | ~np.isfinite(y).all(-1)
        prior = None
        if batch.prior is not None:
            erased |= np.isnan(batch.prior).any(-1)
            prior = np.where(erased[..., None], 0.0, batch.prior)
        h[lost], peak[lost], y[erased] = np.eye(batch.num_rx, batch.num_tx), 1, 0
        h *= 1 / peak[:, None, None]
        norm = np.sqrt(power(h).sum((1, 2)) / batch.num_tx)
        h *= 1 / norm[:, None, None]
        unit = peak * norm * np.sqrt(energy)
        y = (y.view(np.float64) / unit[:, None, None]).clip(-_LARGEST, _LARGEST).view(y.dtype)
        noise_var = (np.where(lost, 1, batch.noise_var) / unit / unit).clip(NOISE_FLOOR, _LARGEST)
    conjugate = h.conj()
    gram = conjugate.swapaxes(1, 2) @ h
    return System(y, h, noise_var, gram, y @ conjugate, prior, batch.estimated), erased


def apply(matrix: NDArray, vectors: NDArray) -> NDArray:
    """Multiply each of a channel's K vectors (B, K, n) by its matrix (B, m, n)."""
    return vectors @ matrix.swapaxes(1, 2)


def power(values: NDArray) -> NDArray[np.float64]:
    return values.real**2 + values.imag**2


def to_real(vectors: NDArray) -> NDArray[np.float64]:
    """The real form [Re; Im] along the last axis."""
    return np.concatenate([vectors.real, vectors.imag], -1)


def to_complex(vectors: NDArray) -> NDArray[np.complex128]:
    real, imaginary = np.split(vectors, 2, -1)
    return real + 1j * imaginary


def real_matrix(matrix: NDArray) -> NDArray[np.float64]:
    """The matrix that acts on the real form as `matrix` acts on complex vectors."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
