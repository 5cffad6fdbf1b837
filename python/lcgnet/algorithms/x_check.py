# SPDX-License-Identifier: GPL-3.0-or-later
"""Which of LcgNet-X's vectors go to the search.

A learned gate estimates whether the search would do better, from how well the decisions explain y,
how the layers got there, and what a Cholesky factor shows of errors that cancel in y. Inputs unlike
any that it was trained on are escalated whatever it says: a misfit far above the noise, a singular
channel, and users so far apart in power that rounding blurs the weakest.
"""

from typing import Any

from lcgnet._constants.x_check import (
    DISTANCE_WEIGHT,
    LEAST_FEATURE,
    LEAST_PIVOT,
    LEAST_TAILS,
    MOST_DEVIATIONS,
    MOST_EXCESS,
    MOST_EXCESS_OVERLAP,
    MOST_FEATURE,
    MOST_LOG_SCALE,
    MOST_MISFIT,
    MOST_OVERLAP,
    MOST_PEAK,
    MOST_RELIABILITY,
    MOST_SEQUENTIAL_LLR,
    MOST_TAILS,
    PAIR_DIAGONAL,
    TYPICAL_RELIABILITY,
)
from lcgnet._constants.x_network import (
    GATE_FEATURES,
    GATE_HIDDEN,
    GATE_OUTPUTS,
)
from lcgnet._constants.x_network import LINK_FEATURES as LINK_FEATURES
from lcgnet.algorithms.grid_problem import Array, GridProblem, total
from lcgnet.algorithms.successive import is_blurred, view_successively
from lcgnet.algorithms.x_network import Outcome, Weights, link_features

GATE_SHAPES = {
    "gate_weights": (GATE_FEATURES, GATE_HIDDEN),
    "gate_bias": (GATE_HIDDEN,),
    "gate_output": (GATE_HIDDEN, GATE_OUTPUTS),
    "gate_output_bias": (GATE_OUTPUTS,),
}


def gate_features(xp: Any, problem: GridProblem, outcome: Outcome) -> tuple[Array, Array]:
    """The gate's inputs, (B, K, 1, features), and where a limit is passed."""
    w, samples, unknowns = problem.amplitude, problem.samples, problem.unknowns
    levels = problem.nearest(xp, outcome.z)
    residual, misfit = problem.fit(levels)
    misfit = xp.clip(misfit, 0, None) / samples + problem.rounding
    ratio = misfit * samples / problem.expected_misfit()
    spread = (2 / samples) ** 0.5
    excess = (ratio - 1) / spread
    # Roughly exp(−2 d / variance), for a level at distance d from the nearest boundary.
    middle = problem.boundary(xp, outcome.z)
    uncertainty = (
        outcome.variance / (outcome.variance + DISTANCE_WEIGHT * abs(outcome.z - middle))
    ) ** 8
    # The layers' best fit is near the least-squares one, which no wrong decision can spoil.
    above_best = xp.clip(1 - outcome.least_misfit / (misfit * samples), 0, 1) * samples / unknowns
    weakest = xp.amax(1 / (w * w), 3, keepdims=True)
    from_factor, regular = _factor_features(xp, problem, outcome, levels, residual)
    positive = [
        ratio,
        total(residual * residual) / (unknowns * misfit),
        outcome.residual_power / outcome.misfit,
        misfit / outcome.misfit,
        above_best,
        outcome.change,
        outcome.slope,
        outcome.depth,
        total(uncertainty),
        total(outcome.variance) / problem.users,
        misfit * weakest,
        misfit * xp.amax(1 / (w * w * (PAIR_DIAGONAL - problem.peak**0.5)), 3, keepdims=True),
        xp.amax(abs(residual) / w, (2, 3), keepdims=True),
        problem.expected_misfit() / (samples * (problem.noise + problem.rounding)),
    ]
    features = [
        link_features(xp, problem) + 0 * misfit,
        xp.clip(excess, -MOST_EXCESS, MOST_EXCESS),
        xp.log(xp.clip(xp.concatenate(positive, 3), LEAST_FEATURE, MOST_FEATURE)),
        from_factor,
    ]
    fits = ratio <= MOST_MISFIT + MOST_DEVIATIONS * spread
    return xp.concatenate(features, 3), ~(fits & regular) | is_blurred(xp, problem)


def _factor_features(
    xp: Any, problem: GridProblem, outcome: Outcome, levels: Array, residual: Array
) -> tuple[Array, Array]:
    """The gate's last inputs, and whether the channel is far enough from singular."""
    enhancement, load, llrs, misfit = view_successively(xp, problem, levels, residual)
    doubt = xp.exp(-xp.clip(llrs, 0, None)) - xp.exp(-level_reliability(xp, problem, outcome))
    largest = xp.amax(enhancement, 3, keepdims=True)
    positive = [
        total(xp.clip(doubt, 0, None)),
        misfit,
        largest + 0 * misfit,
        xp.amax(enhancement * load * problem.level_energy, 3, keepdims=True) + 0 * misfit,
    ]
    features = [
        xp.clip(xp.amin(llrs, (2, 3), keepdims=True), -MOST_SEQUENTIAL_LLR, MOST_SEQUENTIAL_LLR),
        xp.log(xp.clip(xp.concatenate(positive, 3), LEAST_FEATURE, MOST_FEATURE)),
        total(xp.log(enhancement)) / problem.users + 0 * misfit,
    ]
    overlap = xp.amax(problem.overlap, 3, keepdims=True)
    separated = (xp.amax(problem.peak, 3, keepdims=True) <= MOST_PEAK) & (overlap <= MOST_OVERLAP)
    separated &= overlap <= total(problem.overlap) / problem.users + MOST_EXCESS_OVERLAP
    regular = separated | (largest * LEAST_PIVOT <= 1)
    return xp.where(separated, 0, xp.concatenate(features, 3)), regular


def run_gate(xp: Any, weights: Weights, features: Array) -> tuple[Array, Array]:
    """A score that is positive where the search should follow, and the shape for `log_factor`."""
    units = xp.clip(features @ weights["gate_weights"] + weights["gate_bias"], 0, None)
    outputs = units @ weights["gate_output"] + weights["gate_output_bias"]
    return outputs[..., :1], outputs[..., 1:]


def level_reliability(xp: Any, problem: GridProblem, outcome: Outcome) -> Array:
    """Each level's LLR against its nearest neighbour, with the layers' own variance."""
    return 2 * abs(outcome.z - problem.boundary(xp, outcome.z)) / outcome.variance


def log_factor(xp: Any, shape: Array, sureness: Array) -> Array:
    """The log of the factor that calibrates a variance.

    It may grow with `sureness`, the level's reliability |LLR|, since wrong neighbours give z
    heavier tails than a Gaussian's.
    """
    scale = xp.clip(shape[..., :1], -MOST_LOG_SCALE, MOST_LOG_SCALE)
    tails = xp.clip(shape[..., 1:], LEAST_TAILS, MOST_TAILS)
    return scale + tails * xp.log(xp.clip(sureness, 1, MOST_RELIABILITY) / TYPICAL_RELIABILITY)


# Earlier names, which released programs may import.
MOST_SURENESS = MOST_RELIABILITY
sureness_of = level_reliability
