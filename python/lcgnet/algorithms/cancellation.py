# SPDX-License-Identifier: GPL-3.0-or-later
"""Detection with a prior: soft interference cancellation, for any constellation.

Each symbol's prior is replaced by a Gaussian, its site. A round takes the other users' means from
y, and filters what is left for their variances. One round is MMSE-PIC. Further rounds refit the
sites to what the last one showed, which is expectation propagation. The variances differ from one
vector to the next, so each round inverts a matrix for each vector.
"""

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.cancellation import DAMPING, LARGEST_LOAD, LARGEST_SHARE
from lcgnet._constants.detect import LEAST_GAIN, NOISE_FLOOR
from lcgnet.demapper import Equalised, log_prior
from lcgnet.detection import DETECTED, ESCALATED
from lcgnet.mixed_constellation import Constellations, runs
from lcgnet.system import System, apply, power


def cancel(
    system: System, constellations: Constellations, distortion: NDArray | float, rounds: int
) -> Equalised:
    """Each symbol as y and the other symbols' priors show it. `distortion` may be (B,)."""
    assert system.prior is not None
    distortion = np.reshape(distortion, (-1, 1, 1))
    matrix, scale = system.equilibrated(np.full(len(system.h), NOISE_FLOOR))
    scale = scale[:, None]
    noise = system.noise_var[:, None, None] * scale**2
    mean, variance = _moments(constellations, system.prior, 0 * system.matched, 0 * scale)
    variance = variance + distortion
    for remaining in reversed(range(rounds)):
        load = noise / np.maximum(variance, noise / LARGEST_LOAD) + NOISE_FLOOR
        inverse = np.linalg.inv(matrix[:, None] + load[..., None] * np.eye(system.num_tx))
        residual = scale * (system.matched - apply(system.gram, mean))
        diagonal = np.einsum("bkii->bki", inverse).real
        gain = np.maximum(1 - load * diagonal, LEAST_GAIN)
        z = mean + scale * (inverse @ residual[..., None])[..., 0] / gain
        tau = noise * diagonal / gain
        if not remaining:
            break
        sent, doubt = _moments(constellations, system.prior, z, 1 / (tau + distortion))
        # A transmitter's distortion is part of what it sent, so that share of z is kept.
        kept = distortion / (tau + distortion)
        share = np.minimum((1 - kept) ** 2 * doubt / tau + kept, LARGEST_SHARE)
        fitted = (sent + kept * (z - sent) - share * z) / (1 - share)
        mean = DAMPING * mean + (1 - DAMPING) * fitted
        variance = DAMPING * variance + (1 - DAMPING) * tau * share / (1 - share)
    tau = tau + distortion
    status = np.full(z.shape[:2], ESCALATED if rounds > 1 else DETECTED, np.uint8)
    return Equalised(z / (1 + tau), z, tau, status)


def _moments(
    constellations: Constellations, prior: NDArray, z: NDArray, precision: NDArray
) -> tuple[NDArray, NDArray]:
    """Each symbol's mean and variance, given its prior and an observation z."""
    mean, variance = np.empty(z.shape, complex), np.empty(z.shape)
    for constellation, users, bits in runs(constellations):
        points = constellation.unit_points
        metric = 2 * (z[..., users, None] * points.conj()).real - power(points)
        metric = metric * precision[..., users, None] + log_prior(constellation, prior[..., bits])
        weights = np.exp(metric - metric.max(-1, keepdims=True))
        weights /= weights.sum(-1, keepdims=True)
        mean[..., users] = weights @ points
        variance[..., users] = (weights * power(points - mean[..., users, None])).sum(-1)
    return mean, variance
