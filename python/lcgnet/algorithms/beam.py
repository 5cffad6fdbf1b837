# SPDX-License-Identifier: GPL-3.0-or-later
"""A beam search that checks EP's answer, in the notation of grid_problem.py.

No detector calls this, since search.py does its job. It stays for programs that import it.
"""

import numpy as np
from numpy.typing import NDArray

from lcgnet.algorithms.grid_problem import GridProblem, nearest_level

WIDTH = 16
"""Paths kept, of which the first is always EP's own."""
LEAST_UNKNOWNS = 12
"""With fewer, some path fits y by chance even if the transmitters distort."""
MOST_DEVIATIONS = 4.0
"""By how many standard deviations the best path's misfit may exceed its mean."""
LEAST_LOAD = 1e-5
"""Of the prior, on C's diagonal. It keeps the inverse within single precision."""
LEAST_CHANCE = 1e-5
"""A smaller chance of another level leaves z as it is."""
LEAST_PIVOT = 1e-12
"""The search divides by no smaller conditional variance."""


def linear_posterior(
    problem: GridProblem, noise: NDArray, distortion: NDArray
) -> tuple[NDArray, NDArray]:
    """The levels' mean (B, n) and covariance (B, n, n), if they were Gaussian."""
    count, eye = len(noise), np.eye(problem.unknowns)
    w = np.broadcast_to(problem.amplitude, problem.target.shape).reshape(count, 1, -1)
    noise, distortion, energy = (a[:, 0] for a in (noise, distortion, problem.level_energy))
    # A covariance for less noise than the load stands for would be far too small.
    typical = 1 / np.mean(w**-2.0, 2, keepdims=True)
    noise = np.maximum(noise, LEAST_LOAD * (energy + distortion) * typical)
    load = np.maximum(noise / (w * w * (energy + distortion)), LEAST_LOAD)
    inverse = np.linalg.inv(problem.matrix + load * eye)
    kept = energy / (energy + distortion)
    mean = kept * (problem.target.reshape(count, 1, -1) @ inverse) / w
    return mean[:, 0], kept**2 * noise * inverse / (w * w.swapaxes(1, 2)) + kept * distortion * eye


def search(
    problem: GridProblem, mean: NDArray, covariance: NDArray, first: NDArray
) -> tuple[NDArray, NDArray]:
    """Each level's mean over the paths (B, n), and whether the best of them explains y (B,)."""
    count, unknowns = mean.shape
    rows, top, energy = np.arange(count), problem.top[:, 0, 0], problem.level_energy[:, 0, 0]
    # A path holds its fixed levels, and the means of the others given those.
    paths = np.repeat(mean[:, None], WIDTH, 1)
    costs = np.full((count, WIDTH), np.inf)
    costs[:, 0] = 0
    waiting = np.ones((count, problem.users), bool)
    for _ in range(problem.users):
        variances = np.einsum("bii->bi", covariance)[:, : problem.users]
        user = np.where(waiting, variances, np.inf).argmin(1)
        waiting[rows, user] = False
        for k in user + problem.users * np.arange(unknowns // problem.users)[:, None]:
            column = covariance[rows, k]
            variance = np.maximum(column[rows, k], LEAST_PIVOT)[:, None]
            slope = column / variance
            covariance = covariance - column[:, :, None] * slope[:, None]
            centres = paths[rows, :, k]
            nearest = nearest_level(np, centres, top)
            nearest[:, 0] = first[rows, k]
            second = nearest + np.where(centres > nearest, 2, -2)
            second = np.where(np.abs(second) > top, 2 * nearest - second, second)
            levels = np.concatenate([nearest, second], 1)
            errors = levels - np.tile(centres, 2)
            # The last term takes back the Gaussian prior of the level that is now fixed.
            children = np.tile(costs, 2) + errors**2 / variance - levels**2 / energy
            chosen = np.c_[0 * rows, 1 + np.argsort(children[:, 1:], 1)[:, : WIDTH - 1]]
            costs, errors, levels = (a[rows[:, None], chosen] for a in (children, errors, levels))
            paths = paths[rows[:, None], chosen % WIDTH] + errors[..., None] * slope[:, None]
            paths[rows, :, k] = levels
    paths = np.round(paths)
    best = costs.argmin(1)
    least = costs[rows, best]
    weights = np.exp((least[:, None] - costs) / 2)
    misfit = least + (paths[rows, best] ** 2 / energy).sum(1)
    fits = misfit <= unknowns + MOST_DEVIATIONS * (2 * unknowns) ** 0.5
    return (weights[:, None] @ paths)[:, 0] / weights.sum(1, keepdims=True), fits


def revise(
    problem: GridProblem, z: NDArray, variance: NDArray, noise: NDArray, distortion: NDArray
) -> NDArray:
    """Move each z so that it has the level that the paths favour, and no larger an LLR."""
    if problem.unknowns < LEAST_UNKNOWNS:
        return z
    decided = problem.nearest(np, z)
    posterior = linear_posterior(problem, noise, distortion)
    mean, fits = search(problem, *posterior, decided.reshape(len(z), -1))
    mean = mean.reshape(z.shape)
    level = problem.nearest(np, mean)
    side, chance = np.sign(mean - level), np.abs(mean - level) / 2
    llr = np.log((1 - chance) / np.maximum(chance, 1e-30))
    reach = 1 - llr * variance.mean(2, keepdims=True) / 2
    own = np.where(level == decided, z - level, 0)
    moved = level + np.where((chance > LEAST_CHANCE) & (reach > side * own), side * reach, own)
    return np.where(fits[:, None, None, None], moved, z)
