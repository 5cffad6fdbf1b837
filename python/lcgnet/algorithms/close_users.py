# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether users on nearly dependent channels could be wrong together.

No detector calls this, since x_check.py does its job. It stays for programs that import it.
"""

import numpy as np
from numpy.typing import NDArray

from lcgnet.algorithms.grid_problem import GridProblem, nearest_level, total

CORRELATION_LIMIT = 0.3
"""Two users are close if their entry of |C|² is above this."""
NEAR_TIE = 4.0
"""Other levels compete unless they fit worse by this many times a real sample's noise."""
EXCESS_OVERLAP_LIMIT = 0.45
"""A user lies nearly in the span of some others if its overlap is this far above the mean."""
STEPS = 8
"""Of conjugate gradients, in the search for signal in the residual."""
MOST_DEVIATIONS = 3.0
"""By how many standard deviations what they find may exceed its mean."""
LOAD, LEAST_DIVISOR = 1e-5, 1e-30
"""They keep those steps finite on a singular channel, and with no residual."""
PAIR_DIAGONAL = 1.0001
"""Stands for 1 in a pair's determinant, which then stays positive for equal channels."""


def suspect_joint_errors(problem: GridProblem, levels: NDArray) -> NDArray[np.bool_]:
    """The vectors, (B, K), whose levels fail either test."""
    residual = problem.fit(levels)[0]
    found = np.zeros(levels.shape[:2], bool)
    close = problem.peak.max(3)[:, 0, 0] > CORRELATION_LIMIT
    found[close] = has_competing_pair(problem[close], levels[close], residual[close])
    dependent = (problem.overlap.max(3) - problem.overlap.mean(3))[:, 0, 0] > EXCESS_OVERLAP_LIMIT
    found[dependent] |= has_residual_signal(problem[dependent], residual[dependent])
    return found


def has_residual_signal(problem: GridProblem, residual: NDArray) -> NDArray[np.bool_]:
    """Whether conjugate gradients find more misfit in the span of H than noise puts there."""
    direction, power, explained = residual, total(residual**2), 0.0
    for _ in range(min(STEPS, problem.users)):
        product = problem.multiply(direction) + LOAD * direction
        step = power / (total(direction * product) + LEAST_DIVISOR)
        explained += step * power
        residual = residual - step * product
        last, power = power, total(residual**2)
        direction = residual + power / (last + LEAST_DIVISOR) * direction
    outside = (problem.samples - problem.unknowns) * (problem.noise + problem.rounding)
    spread = (2 / problem.unknowns) ** 0.5
    limit = (problem.expected_misfit() - outside) * (1 + MOST_DEVIATIONS * spread)
    return ~(explained <= limit)[..., 0, 0]


def has_competing_pair(
    problem: GridProblem, levels: NDArray, residual: NDArray
) -> NDArray[np.bool_]:
    """Whether a close pair, solved with the others taken as right, has levels that fit as well."""
    count, vectors, parts, users = levels.shape
    blocks = problem.matrix.reshape(count, parts, users, parts, users)
    closeness = (blocks[:, :, :, 0] ** 2).sum(1) - np.eye(users)

    def move(b: NDArray, user: NDArray | int, pull: NDArray) -> NDArray:
        """The change in one user's x, to the levels nearest to where it is pulled."""
        own, w = levels[b, :, :, user], problem.amplitude[b, :, :, user]
        return w * (nearest_level(np, own + pull / w, problem.top[b, 0]) - own)

    found = np.zeros((count, vectors), bool)
    for i in np.flatnonzero((closeness > CORRELATION_LIMIT).any((0, 2))):
        b, j = np.nonzero(closeness[:, i] > CORRELATION_LIMIT)
        entry, apart = blocks[b, :, i, :, j], PAIR_DIAGONAL - closeness[b, i, j, None, None]
        r_i, r_j = residual[b, :, :, i], residual[b, :, :, j]
        first = move(b, i, (r_i - r_j @ entry.swapaxes(1, 2)) / apart)
        r_j = r_j - first @ entry
        second = move(b, j, r_j)
        worse = (first * (first - 2 * r_i) + second * (second - 2 * r_j)).sum(2)
        np.logical_or.at(found, b, first.any(2) & (worse < NEAR_TIE * problem.noise[b, 0, 0]))
    return found


# Earlier names, which released programs may import.
CLOSE = CORRELATION_LIMIT
HEMMED_IN = EXCESS_OVERLAP_LIMIT
wrong_together = suspect_joint_errors
leaves_signal = has_residual_signal
has_rival = has_competing_pair
