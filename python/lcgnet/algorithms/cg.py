# SPDX-License-Identifier: GPL-3.0-or-later
"""The conjugate-gradient detector: LMMSE by iteration, with exactly computed step sizes."""

import numpy as np
from numpy.typing import NDArray

from lcgnet import limits
from lcgnet.algorithms.base import Algorithm, Settings
from lcgnet.algorithms.lcgnet_linear import estimate_gain
from lcgnet.algorithms.linear import diagonal_load, solve_linear
from lcgnet.demapper import Equalised
from lcgnet.system import System, apply, power

MAX_ITERATIONS = 8 * limits.MAX_USERS

_CONVERGED = 1e-18  # The residual's energy, as a share of the target's.


def conjugate_gradients(matrix: NDArray, target: NDArray, iterations: int) -> NDArray:
    """Solve matrix·x = target for each vector (B, K, n). One that has converged stands still."""
    x, r, d = np.zeros_like(target), target, target
    energy = power(r).sum(-1, keepdims=True)
    enough = _CONVERGED * energy
    for _ in range(iterations):
        moving = energy > enough
        if not moving.any():
            break
        product = apply(matrix, d)
        curvature = (d.conj() * product).real.sum(-1, keepdims=True)
        alpha = np.divide(energy, curvature, np.zeros_like(energy), where=moving & (curvature > 0))
        x = x + alpha * d
        r = r - alpha * product
        before, energy = energy, power(r).sum(-1, keepdims=True)
        beta = np.divide(energy, before, np.zeros_like(energy), where=moving)
        d = r + beta * d
    return x


class ConjugateGradient(Algorithm):
    """Works on the same equilibrated system as LcgNet, so that iterations compare with layers."""

    name = "cg"
    summary = "Conjugate gradients towards LMMSE: the iteration that LcgNet unrolls"
    takes_mixed = True

    def __init__(self, settings: Settings, iterations: int | None = None) -> None:
        super().__init__(settings)
        if iterations is not None:
            iterations = limits.check_count("iterations", iterations, MAX_ITERATIONS)
        self._iterations = iterations

    def equalise(self, system: System, soft: bool) -> Equalised:
        distortion = self.settings.distortion
        load = diagonal_load(system, 1, distortion)
        matrix, scale = system.equilibrated(load)
        # Nt iterations would be exact, but rounding slows them on a badly conditioned channel.
        iterations = self._iterations or 8 * system.num_tx
        gain = estimate_gain(matrix, load[:, None] * scale**2, system.num_rx)
        scale = scale[:, None]
        estimates = scale * conjugate_gradients(matrix, scale * system.matched, iterations)
        result = Equalised(estimates / (1 + distortion), estimates / gain)
        if soft:
            # What the iterations leave undone is noise too, spread evenly over the scaled users.
            exact = solve_linear(system, 1, False, distortion)
            unit = scale / gain
            undone = power((result.observation - exact.observation) / unit).mean(-1, keepdims=True)
            result.variance = exact.variance + undone * unit**2
        return result
