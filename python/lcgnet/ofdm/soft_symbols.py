# SPDX-License-Identifier: GPL-3.0-or-later
"""What a noisy observation says of a constellation point."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lcgnet.constellations import Constellation
from lcgnet.system import power


def posterior(
    constellation: Constellation, observed: NDArray, variance: NDArray
) -> tuple[NDArray, NDArray]:
    """The mean and variance of a unit-energy symbol, seen in complex noise of this variance."""
    grid = constellation.grid
    if grid is None:
        return _over(constellation.unit_points, observed, variance)
    real, real_variance = _over(grid.levels, observed.real, variance)
    if constellation.is_real:
        return real.astype(complex), real_variance
    imaginary, imaginary_variance = _over(grid.levels, observed.imag, variance)
    return real + 1j * imaginary, real_variance + imaginary_variance


def posteriors(
    constellations: Sequence[Constellation], observed: NDArray, variance: NDArray
) -> tuple[NDArray, NDArray]:
    """`posterior`, with a constellation for each user. Users are the last axis."""
    parts = [posterior(c, observed[..., u], variance[..., u]) for u, c in enumerate(constellations)]
    means, variances = zip(*parts, strict=True)
    return np.stack(means, -1), np.stack(variances, -1)


def _over(points: NDArray, observed: NDArray, variance: NDArray) -> tuple[NDArray, NDArray]:
    """One point at a time, so that a large constellation needs no more memory."""
    single = np.complex64 if np.iscomplexobj(points) else np.float32
    square = power if np.iscomplexobj(points) else np.square
    points, observed = points.astype(single), observed.astype(single)
    precision = (1 / variance).astype(np.float32)
    nearest = np.full(observed.shape, np.inf, np.float32)
    for point in points:
        np.minimum(nearest, square(observed - point), out=nearest)
    total, energy = np.zeros_like(nearest), np.zeros_like(nearest)
    mean = np.zeros_like(observed)
    for point in points:
        weight = np.exp(np.maximum((nearest - square(observed - point)) * precision, -50))
        total += weight
        mean += weight * point
        energy += weight * abs(point) ** 2
    mean /= total
    return mean, np.maximum(energy / total - square(mean), 0)


def symmetry(constellation: Constellation) -> tuple[int, complex]:
    """The least power of a point whose mean is not zero, and that mean's inverse; or 0 for it."""
    for order in (2, 4, 8):
        if abs(moment := np.mean(constellation.unit_points**order)) > 0.2:
            return order, complex(1 / moment)
    return 2, 0j
