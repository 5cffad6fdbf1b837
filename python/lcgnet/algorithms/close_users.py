# SPDX-License-Identifier: GPL-3.0-or-later
"""Release 0.1's names for whether close users could be wrong together, over successive.py.

No detector calls this. It stays for programs that import it.
"""

import numpy as np
from numpy.typing import NDArray

from lcgnet.algorithms.ep import has_rivals, misfits_in_span
from lcgnet.algorithms.grid_problem import GridProblem
from lcgnet.algorithms.successive import view_successively

CLOSE, HEMMED_IN, MOST_DEVIATIONS, NEAR_TIE, STEPS = 0.3, 0.45, 3.0, 4.0, 8
"""That release's thresholds, which nothing reads."""


def wrong_together(problem: GridProblem, levels: NDArray) -> NDArray[np.bool_]:
    """The vectors, (B, K), whose levels fail either test."""
    residual = problem.fit(levels)[0]
    return has_rival(problem, levels, residual) | leaves_signal(problem, residual)


def leaves_signal(problem: GridProblem, residual: NDArray) -> NDArray[np.bool_]:
    """Whether there is more misfit in the span of H than noise puts there."""
    return misfits_in_span(problem, view_successively(np, problem, 0 * residual, residual))


def has_rival(problem: GridProblem, levels: NDArray, residual: NDArray) -> NDArray[np.bool_]:
    """Whether close users have other levels that fit nearly as well."""
    return has_rivals(view_successively(np, problem, levels, residual))
