# SPDX-License-Identifier: GPL-3.0-or-later
"""The exact linear detectors: zero forcing, LMMSE and widely linear MMSE."""

from dataclasses import replace

import numpy as np

from lcgnet import native
from lcgnet._constants.detect import LEAST_GAIN
from lcgnet.algorithms.base import Algorithm
from lcgnet.algorithms.cancellation import cancel
from lcgnet.demapper import Equalised
from lcgnet.kernel_job import KernelJob
from lcgnet.system import NOISE_FLOOR, System, apply


def real_part(system: System) -> System:
    """The system for real symbols: only Re HᴴH and Re Hᴴy matter, with half of the noise."""
    return replace(system, gram=system.gram.real, matched=system.matched.real)


def diagonal_load(system: System, weight: float, distortion: float) -> np.ndarray:
    """What the filter adds to the diagonal of HᴴH, (B,)."""
    return np.maximum(weight * system.noise_var / (1 + distortion), NOISE_FLOOR)


def solve_linear(system: System, weight: float, real: bool, distortion: float) -> Equalised:
    """Estimate (HᴴH + weight·σ² I)⁻¹ Hᴴy, and remove each user's bias from it.

    `weight` is 0 for zero forcing, 1 for LMMSE, and 1/2 for the widely linear filter, which also
    sets `real`. A distorted transmitter sends s + e, so that is estimated, and e is then noise.
    """
    if real:
        system = real_part(system)
    sent_power = 1 + distortion
    load = diagonal_load(system, weight, distortion)
    matrix, scale = system.equilibrated(load)
    inverse = scale[:, :, None] * np.linalg.inv(matrix) * scale[:, None, :]
    estimates = apply(inverse, system.matched).astype(complex)
    diagonal = np.einsum("bii->bi", inverse).real[:, None]
    gain = np.maximum(1 - load[:, None, None] * diagonal, LEAST_GAIN)
    unbiased = estimates / gain
    variance = system.noise_var[:, None, None] * diagonal / gain + distortion
    return Equalised(estimates / sent_power if weight else estimates, unbiased, variance)


class Lmmse(Algorithm):
    name = "lmmse"
    summary = "Linear MMSE by Cholesky factorisation, with unbiased decisions"
    backends = ("native", "numpy")
    takes_mixed = takes_prior = True
    weight = 1.0
    real = False

    def equalise(self, system: System, soft: bool) -> Equalised:
        if system.prior is not None:
            return cancel(system, self.constellation, self.settings.distortion, 1)
        return solve_linear(system, self.weight, self.real, self.settings.distortion)

    def run_kernels(self, job: KernelJob) -> None:
        if job.prior is None:
            native.kernels().linear(job, self.weight, self.real)
        else:
            native.kernels().cancel(job, 1)


class ZeroForcing(Lmmse):
    name = "zf"
    summary = "Zero forcing: removes all interference, and amplifies the noise"
    takes_prior = False
    weight = 0.0


class WidelyLinearMmse(Lmmse):
    name = "wl-lmmse"
    summary = "Widely linear MMSE: the best linear filter for BPSK; equal to LMMSE with QAM"
    takes_prior = False

    def prepare(self, num_tx: int, num_rx: int) -> None:
        self.real = self.constellation.is_real
        self.weight = 0.5 if self.real else 1.0
