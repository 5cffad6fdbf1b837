"""The exact linear detectors: zero forcing, LMMSE and widely linear MMSE."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lcgnet.algorithms.base import Algorithm
from lcgnet.demapper import Equalised
from lcgnet.system import NOISE_FLOOR, System, apply

LEAST_GAIN = 1e-6
"""A silent user's gain is zero. This stands in for it, which makes the user's LLRs zero."""


def real_part(system: System) -> System:
    """The system for real symbols: only Re HᴴH and Re Hᴴy matter, with half of the noise."""
    return replace(system, gram=system.gram.real, matched=system.matched.real)


def solve_linear(system: System, weight: float, real: bool, distortion: float) -> Equalised:
    """Estimate (HᴴH + weight·σ² I)⁻¹ Hᴴy, and remove each user's bias from it.

    `weight` is 0 for zero forcing, 1 for LMMSE, and 1/2 for the widely linear filter, which also
    sets `real`. A distorted transmitter sends s + e, so that is estimated, and e is then noise.
    """
    if real:
        system = real_part(system)
    sent_power = 1 + distortion
    load = np.maximum(weight * system.noise_var / sent_power, NOISE_FLOOR)
    matrix, scale = system.equilibrated(load)
    inverse = scale[:, :, None] * np.linalg.inv(matrix) * scale[:, None, :]
    estimates = apply(inverse, system.matched).astype(complex)
    diagonal = np.einsum("bii->bi", inverse).real[:, None]
    gain = np.maximum(1 - load[:, None, None] * diagonal, LEAST_GAIN)
    unbiased = estimates / gain
    variance = system.noise_var[:, None, None] * diagonal / gain + distortion
    return Equalised(estimates / sent_power if weight else estimates, unbiased, unbiased, variance)


def matched_gain(system: System, load: NDArray) -> NDArray:
    """Each user's gain through the MMSE filter, (B, 1, Nt), estimated without an inverse.

    With A scaled to a unit diagonal, the gain is 1 − ν/t, where ν is the scaled load and 1/t the
    user's diagonal entry of A⁻¹. t comes from the energy off the diagonal in the user's row, by
    the relation that holds for large random channels.
    """
    matrix, scale = system.equilibrated(load)
    nu = load[:, None] * scale**2
    overlap = np.maximum((np.abs(matrix) ** 2).sum(-1) - 1, 0) / np.maximum(1 - nu, LEAST_GAIN)
    t = (1 - overlap + np.sqrt((1 - overlap) ** 2 + 4 * overlap * nu)) / 2
    return np.maximum(1 - nu / np.maximum(t, nu), LEAST_GAIN)[:, None]


class Lmmse(Algorithm):
    name = "lmmse"
    summary = "Linear MMSE by Cholesky factorisation, with unbiased decisions"
    weight = 1.0
    real = False

    def equalise(self, system: System, soft: bool) -> Equalised:
        return solve_linear(system, self.weight, self.real, self.settings.distortion)


class ZeroForcing(Lmmse):
    name = "zf"
    summary = "Zero forcing: removes all interference, and amplifies the noise"
    weight = 0.0


class WidelyLinearMmse(Lmmse):
    name = "wl-lmmse"
    summary = "Widely linear MMSE: the best linear filter for BPSK; equal to LMMSE with QAM"

    def prepare(self, num_tx: int, num_rx: int) -> None:
        self.real = self.constellation.is_real
        self.weight = 0.5 if self.real else 1.0
