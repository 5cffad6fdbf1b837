# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether LcgNetV or LcgNetS has come close enough to the exact linear solution.

A residual r hides an error of r/λ along an eigenvector with eigenvalue λ, and the eigenvalues are
not known. So a small residual alone passes only if it is harmless even for a very small λ. A larger
one passes only if the decided symbols also explain y.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcgnet.constellations import Constellation
from lcgnet.system import ENERGY_ROUNDING, System, power


class Limits(NamedTuple):
    tight: float = 0.3
    """The error that one direction may hold, as a share of the noise there..."""
    least_eigenvalue: float = 0.02
    """...if no eigenvalue is below this."""
    noise_share: float = 0.02
    """The mean error that may be added to the noise."""
    step_share: float = 0.002
    """At high SNR, the mean error as a share of the squared distance between symbols."""
    channel_step_share: float = 0.005
    """The same for a folded network, whose error might all fall on one user."""
    deviations: float = 3.0
    """By how many standard deviations ‖y − H s‖² may exceed its mean."""


LIMITS = Limits()


class LinearCheck:
    """The check for a batch. `matrix` is the equilibrated one, or its real part if `real`."""

    def __init__(
        self,
        system: System,
        matrix: NDArray,
        load: NDArray,
        constellation: Constellation,
        real: bool,
    ) -> None:
        self._system, self._constellation = system, constellation
        powers = system.powers + load[:, None]
        noise = system.noise_var * (0.5 if real else 1)
        # Two users with correlation c make an eigenvalue of 1 − c.
        gap = 1 - np.abs(matrix - np.eye(system.num_tx)).max((1, 2))
        spread = LIMITS.noise_share * noise * system.num_tx
        step = powers.min(1) * (0 if constellation.grid is None else constellation.grid.step**2)
        eigenvalue = load / powers.max(1) + gap * LIMITS.least_eigenvalue
        self._tight = LIMITS.tight * noise * eigenvalue
        self._loose = gap * np.maximum(spread, gap * step * LIMITS.step_share * system.num_tx)
        self._channel = np.maximum(spread, step * LIMITS.channel_step_share)

    def vectors_pass(
        self, residual: NDArray, observation: NDArray, distortion: float
    ) -> NDArray[np.bool_]:
        """For each vector (B, K), given the energy of its residual."""
        system, constellation = self._system, self._constellation
        tight = residual <= self._tight[:, None]
        if constellation.grid is None:
            return tight
        labels = constellation.decide(observation * np.sqrt(constellation.energy))
        misfit = system.misfit(constellation.unit_points[labels])
        misfit -= ENERGY_ROUNDING * power(system.y).sum(-1)
        antennas, users = system.num_rx, system.num_tx
        limit = system.noise_var * (antennas + LIMITS.deviations * np.sqrt(antennas))
        limit += distortion * (users + LIMITS.deviations * np.sqrt(2 * users))
        return tight | ((residual <= self._loose[:, None]) & (misfit <= limit[:, None]))

    def channels_pass(self, error: NDArray) -> NDArray[np.bool_]:
        """For each channel (B,), given the folded network's expected squared error."""
        return error <= self._channel
