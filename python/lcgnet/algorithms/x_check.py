# SPDX-License-Identifier: GPL-3.0-or-later
"""Which of LcgNet-X's vectors go to expectation propagation.

A learned gate estimates whether EP would make fewer errors, from how well the decisions explain y
and how the layers got there. A misfit far above the noise escalates whatever the gate says, so
inputs unlike any that it was trained on are safe too. So do the tests in close_users.py.
"""

from typing import Any

from lcgnet._constants.x_check import (
    DISTANCE_WEIGHT,
    LEAST_FEATURE,
    LEAST_TAILS,
    MOST_DEVIATIONS,
    MOST_EXCESS,
    MOST_FEATURE,
    MOST_LOG_SCALE,
    MOST_MISFIT,
    MOST_RELIABILITY,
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
from lcgnet.algorithms.x_network import Outcome, Weights, link_features

GATE_SHAPES = {
    "gate_weights": (GATE_FEATURES, GATE_HIDDEN),
    "gate_bias": (GATE_HIDDEN,),
    "gate_output": (GATE_HIDDEN, GATE_OUTPUTS),
    "gate_output_bias": (GATE_OUTPUTS,),
}


def gate_features(xp: Any, problem: GridProblem, outcome: Outcome) -> tuple[Array, Array]:
    """The gate's inputs, (B, K, 1, features), and where the misfit is past its limit."""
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
        misfit * xp.amax(1 / (w * w), 3, keepdims=True),
        misfit * xp.amax(1 / (w * w * (PAIR_DIAGONAL - problem.peak**0.5)), 3, keepdims=True),
        xp.amax(abs(residual) / w, (2, 3), keepdims=True),
        problem.expected_misfit() / (samples * (problem.noise + problem.rounding)),
    ]
    features = [
        link_features(xp, problem) + 0 * misfit,
        xp.clip(excess, -MOST_EXCESS, MOST_EXCESS),
        xp.log(xp.clip(xp.concatenate(positive, 3), LEAST_FEATURE, MOST_FEATURE)),
    ]
    return xp.concatenate(features, 3), ~(ratio <= MOST_MISFIT + MOST_DEVIATIONS * spread)


def run_gate(xp: Any, weights: Weights, features: Array) -> tuple[Array, Array]:
    """A score that is positive where EP should take over, and the shape for `log_factor`."""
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
