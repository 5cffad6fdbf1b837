# SPDX-License-Identifier: GPL-3.0-or-later
"""Release 0.1's names for a search on a grid problem, over search.py.

No detector calls this. It stays for programs that import it.
"""

import numpy as np
from numpy.typing import NDArray

from lcgnet.algorithms.grid_problem import GridProblem
from lcgnet.algorithms.search import find_paths, make_tree
from lcgnet.constellations import Constellation

WIDTH = 16
LEAST_LOAD = 1e-5
"""Of the prior, on C's diagonal."""
MOST_DEVIATIONS = 4.0
"""By how many standard deviations the best path's misfit may exceed its mean."""
LEAST_CHANCE, LEAST_UNKNOWNS = 1e-5, 12
"""That release's thresholds, which nothing reads."""


def linear_posterior(
    problem: GridProblem, noise: NDArray, distortion: NDArray
) -> tuple[NDArray, NDArray]:
    """The levels' mean (B, n) and covariance (B, n, n), if they were Gaussian."""
    count, eye = len(noise), np.eye(problem.unknowns)
    w = np.broadcast_to(problem.amplitude, problem.target.shape).reshape(count, 1, -1)
    noise, distortion, energy = (a[:, 0] for a in (noise, distortion, problem.level_energy))
    load = np.maximum(noise / (w * w * (energy + distortion)), LEAST_LOAD)
    inverse = np.linalg.inv(problem.matrix + load * eye)
    kept = energy / (energy + distortion)
    mean = kept * (problem.target.reshape(count, 1, -1) @ inverse) / w
    return mean[:, 0], kept**2 * noise * inverse / (w * w.swapaxes(1, 2)) + kept * distortion * eye


def search(
    problem: GridProblem, mean: NDArray, covariance: NDArray, first: NDArray
) -> tuple[NDArray, NDArray]:
    """Each level's mean over the paths (B, n), or `first` where the best of them does not explain
    y; and whether it does (B,)."""
    levels, fits, n = np.array(first, float), np.zeros(len(mean), bool), problem.unknowns
    for b, top in enumerate(problem.top[:, 0, 0, 0]):
        pam = Constellation(np.arange(-top, top + 1, 2))
        tree = make_tree(covariance[b, None] / pam.energy + 0j, (pam,) * n)
        order, scale = tree.order[0], pam.energy**0.5
        centre = mean[b, order] / scale
        paths, costs, _ = (
            a[0] for a in find_paths(tree, np.zeros(1, int), centre[None], WIDTH, 0.5)
        )
        misfit = np.sum(abs(tree.rows[0] @ (paths[0] - centre)) ** 2 / tree.variance[0])
        fits[b] = misfit <= n + MOST_DEVIATIONS * (2 * n) ** 0.5
        if fits[b]:
            levels[b, order] = np.average(paths.real, 0, np.exp(-costs)) * scale
    return levels, fits


def revise(
    problem: GridProblem, z: NDArray, variance: NDArray, noise: NDArray, distortion: NDArray
) -> NDArray:
    """Move each z whose level the paths do not favour to their mean."""
    decided = problem.nearest(np, z)
    posterior = linear_posterior(problem, noise, distortion)
    mean = search(problem, *posterior, decided.reshape(len(z), -1))[0].reshape(z.shape)
    return np.where(problem.nearest(np, mean) == decided, z, mean)
