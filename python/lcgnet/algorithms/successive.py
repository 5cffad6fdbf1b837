# SPDX-License-Identifier: GPL-3.0-or-later
"""A detector's decisions as successive cancellation sees them, for numpy and torch.

Users on nearly dependent channels can be wrong together. Their errors all but cancel in y, and no
change to one user alone improves the fit. But in a Cholesky factor the last of them has a small
pivot. Seen with the users after it decided and those before it left free, its level is in doubt.
"""

from typing import Any, NamedTuple

from lcgnet._constants.x_check import LEAST_LOAD, MOST_BLUR
from lcgnet.algorithms.grid_problem import Array, GridProblem, total


class Successive(NamedTuple):
    enhancement: Array
    """By how much the users before it raise each user's noise: the reciprocal of its pivot."""
    load: Array
    """On the diagonal of C."""
    llrs: Array
    """Of each decided level, against its nearest neighbour."""
    misfit: Array
    """Within the span of H, as a multiple of what the noise puts there."""


def view_successively(xp: Any, problem: GridProblem, levels: Array, residual: Array) -> Successive:
    """`residual` is b − C x for these levels."""
    n, w, matrix = problem.users, problem.amplitude, problem.matrix
    load = problem.noise / (w * w * problem.level_energy) + LEAST_LOAD
    pull, parts = residual - load * w * levels, problem.unknowns // n
    if parts == 2:
        matrix = matrix[:, :n, :n] + 1j * matrix[:, n:, :n]
        pull = pull[:, :, :1] + 1j * pull[:, :, 1:]
    lower = xp.linalg.cholesky(matrix + load[:, 0] * xp.eye(n))
    enhancement = xp.einsum("bii->bi", lower).real[:, None, None] ** -2
    white = xp.linalg.solve(lower, pull[:, :, 0].swapaxes(1, 2)).swapaxes(1, 2)[:, :, None]
    white = xp.concatenate([white.real, white.imag], 2) if parts == 2 else white

    noise = problem.noise + problem.rounding
    offset = abs(white) * enhancement**0.5 / w
    outward = (abs(levels) == problem.top) & (white * levels > 0)
    variance = noise * enhancement / (w * w) + problem.distortion
    llrs = 2 * (1 + xp.where(outward, offset, -offset)) / variance
    return Successive(enhancement, load, llrs, total(white * white) / (problem.unknowns * noise))


def is_blurred(xp: Any, problem: GridProblem) -> Array:
    """Where the strongest users' rounding hides the weakest, so that no misfit shows its errors."""
    weakest = xp.amax(problem.amplitude**-2, 3, keepdims=True)
    return (problem.rounding * weakest > MOST_BLUR) & (problem.rounding > MOST_BLUR * problem.noise)
