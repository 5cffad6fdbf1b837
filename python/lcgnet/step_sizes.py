# SPDX-License-Identifier: GPL-3.0-or-later
"""LcgNetV and LcgNetS for any size, with step sizes that are computed and not trained.

Fixed steps make the layers a polynomial in A = HᴴH + load·I, so the best ones depend only on how
A's eigenvalues are spread. For Rayleigh channels that density is known at every size. Conjugate
gradients on a diagonal system that has it give the polynomial of least mean squared error.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lcgnet import limits
from lcgnet.model import Model

KINDS = ("lcgnet-s", "lcgnet-v")

_SNRS_DB = (0, 10, 20, 30)
_NODES = 1024
_LEAST_STEPS, _MOST_STEPS = 15, 32
_LEAST_REAL_STEPS = 12  # Each takes two layers.
_TOLERANCE = 2e-3  # The error that may be added to the exact filter's, at any of those SNRs.
_MARGIN_SHARE = 0.01  # The weight of correlated channels, where there are steps to spare.
_RAREST = 1e-12  # The density beyond which an eigenvalue counts as impossible.

Steps = tuple[NDArray[np.float64], NDArray[np.float64]]


@lru_cache(maxsize=64)
def computed_model(kind: str, family: str, num_tx: int, num_rx: int) -> Model:
    """The network of this kind and size, with as many layers as Rayleigh channels need."""
    limits.check_sizes(num_tx, num_rx)
    widely_linear = kind == "lcgnet-v" and family == "real"
    if widely_linear:
        # Re HᴴH is a Gram matrix of twice the antennas, in half the noise.
        alpha, beta = _on_real_parts(
            *_design(num_tx, 2 * num_rx, _LEAST_REAL_STEPS, _MOST_STEPS // 2)
        )
    else:
        steps = _design(num_tx, num_rx, _LEAST_STEPS, _MOST_STEPS)
        alpha, beta = (np.stack([each, each], 1) for each in steps)
    tensors = {
        name: np.repeat(values, num_tx, 1) if kind == "lcgnet-v" else values[:, :1]
        for name, values in (("alpha", alpha), ("beta", beta))
    }
    recipe = {
        "steps": "not trained: computed from the eigenvalues of Rayleigh channels of this size",
        "snr_db": [_SNRS_DB[0], _SNRS_DB[-1]],
    }
    noise_weight = 0.5 if widely_linear else 1.0
    return Model(kind, num_tx, num_rx, family, tensors, noise_weight, recipe=recipe)


def _spectrum(num_tx: int, num_rx: int) -> tuple[NDArray, NDArray]:
    """Eigenvalues of HᴴH for columns of unit mean power, and the probability of each.

    The density is the Wishart matrix's: the mean square of the first Nt Laguerre functions.
    Scaling to a unit diagonal narrows it, which leaves a margin, and bounds it by Nt.
    """
    root, spare = math.sqrt(num_tx / num_rx), num_rx - num_tx
    margin = 12 / math.sqrt(num_rx)
    low, high = max(0, (1 - root) ** 2 - margin), min(num_tx, (1 + root) ** 2 + 2 * margin)
    angles = (np.arange(_NODES) + 0.5) * (math.pi / _NODES)
    values = low + (high - low) * np.sin(angles / 2) ** 2
    x = num_rx * values
    log_size = (spare * np.log(x) - x - math.lgamma(spare + 1)) / 2
    before, current, density = np.zeros(_NODES), np.ones(_NODES), np.zeros(_NODES)
    for k in range(num_tx):
        density += (current * np.exp(log_size)) ** 2
        following = (2 * k + 1 + spare - x) * current - math.sqrt(k * (k + spare)) * before
        following /= math.sqrt((k + 1) * (k + 1 + spare))
        size = np.hypot(current, following)  # Taken out, or they would overflow.
        before, current, log_size = current / size, following / size, log_size + np.log(size)
    weights = density * np.sin(angles)
    weights /= weights.sum()
    return values[weights > _RAREST], weights[weights > _RAREST]


def _design(num_tx: int, num_rx: int, least: int, most: int) -> Steps:
    """Steps for Rayleigh channels. Those to spare cover the larger eigenvalues of correlated users.

    Beyond the largest eigenvalue that the steps were made for, the layers diverge.
    """
    values, weights = _spectrum(num_tx, num_rx) if num_tx > 1 else (np.ones(1), np.ones(1))
    load, top = num_tx / num_rx, float(num_tx)
    while top > values[-1]:
        wider = np.r_[values, np.linspace(1 / top, top, _NODES)]
        shares = np.r_[weights, np.full(_NODES, _MARGIN_SHARE / _NODES)]
        steps = _conjugate_gradients(wider, shares, load, least, least + 1)
        if len(steps[0]) <= least:
            return steps
        top *= 0.9
    return _conjugate_gradients(values, weights, load, least, most)


def _conjugate_gradients(
    values: NDArray, weights: NDArray, load: float, least: int, most: int
) -> Steps:
    """α and β of one run over all eigenvalues and SNRs, until its error is negligible."""
    noise = load * 10 ** (-np.array(_SNRS_DB)[:, None] / 10)
    matrix = (values + noise) / (1 + noise)
    # The power of the exact solution along each eigenvector, over the exact filter's error.
    signal = weights * values / (values + noise)
    signal /= (weights * noise / (values + noise)).sum(1, keepdims=True)
    r = d = np.sqrt(signal * matrix)  # So CG's own norm, Σ r²/λ, is the added error.
    alpha: list[float] = []
    beta: list[float] = []
    while len(alpha) < most:
        energy, added = (r * r).sum(), (r * r / matrix).sum(1).max()
        if added < (_TOLERANCE if len(alpha) >= least else 1e-12):
            break
        alpha.append(energy / (d * matrix * d).sum())
        r = r - alpha[-1] * matrix * d
        beta.append((r * r).sum() / energy)
        d = r + beta[-1] * d
    return np.array(alpha), np.array(beta)


def _on_real_parts(alpha: NDArray, beta: NDArray) -> Steps:
    """Layers, (2 L, [re, im]), that take these steps on the real parts alone.

    The imaginary residual stays at Im b, and would leak into the real one through the direction.
    So each step is preceded by a layer that moves nothing, but clears the imaginary direction and
    adds r to the real one, which leaves that twice CG's.
    """
    alphas, betas = np.zeros((2, 2 * len(alpha), 2))
    betas[::2] = 1, -1
    alphas[1::2, 0], betas[1::2, 0] = alpha / 2, beta
    return alphas, betas
