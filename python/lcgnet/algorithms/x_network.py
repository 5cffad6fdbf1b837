# SPDX-License-Identifier: GPL-3.0-or-later
"""The layers of LcgNet-X, written once for numpy and torch. grid_problem.py gives the notation.

A layer takes a step towards the denoiser's last answer, with the one product by C; forms from the
residual an observation z of each level, and its variance; and denoises z. As in approximate
message passing, a part of the previous residual is added back, so that a user's own earlier
estimate does not return to it as evidence.

The step sizes and variance weights are not constants. A small controller sets them for each vector
and layer from ratios that have no unit, so one model serves every size, SNR and channel.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from lcgnet._constants.x_network import (
    CONTROLS,
    FIRST_EXIT,
    HIDDEN,
    LEAST_KAPPA_SQUARED,
    LEAST_MOVE,
    LEAST_RESIDUAL,
    LEAST_SOFTNESS,
    LINK_FEATURES,
    ONSAGER_SATURATION,
    SLOPE_SATURATION,
    SOFTNESS_SCALE,
    STATE_FEATURES,
    TOLERANCE,
)
from lcgnet.algorithms.grid_problem import Array, GridProblem, total

Weights = Mapping[str, Array]


def network_shapes(layers: int) -> dict[str, tuple[int, ...]]:
    return {
        "control_bias": (layers, CONTROLS),
        "hidden_bias": (layers, HIDDEN),
        "link_weights": (LINK_FEATURES, HIDDEN),
        "state_weights": (STATE_FEATURES, HIDDEN),
        "control_weights": (HIDDEN, CONTROLS),
    }


def first_layers(weights: Weights, count: int) -> Weights:
    return {**weights, **{name: weights[name][:count] for name in ("control_bias", "hidden_bias")}}


def layer_budget(users: int) -> int:
    """The layers that a vector gets before it is checked. More would cost more than the search."""
    return min(users + 2, round(3.5 * users**0.5))


class Outcome(NamedTuple):
    """What a layer knows of each vector. All but the first two are for the check."""

    z: Array
    variance: Array
    change: Array
    misfit: Array
    """For each sample, at the current x."""
    least_misfit: Array
    residual_power: Array
    slope: Array
    depth: Array


Watch = Callable[[Any, Outcome, Array, Array | None], None] | None


class State(NamedTuple):
    x: Array
    move: Array
    """From x towards the denoiser's answer."""
    residual: Array
    corrected: Array
    """The residual with the memory term."""
    error: Array
    """The variance of each user's x."""
    slopes: Array
    """The denoiser's, for each user."""
    softness: Array
    misfit: Array
    least_misfit: Array
    hidden: Array
    """The link's share of the controller's hidden layer."""


def link_features(xp: Any, problem: GridProblem) -> Array:
    """Load, mean and largest overlap between users, size and constellation: (B, 1, 1, 5)."""
    overlap = total(problem.overlap) / problem.users
    features = [
        problem.unknowns / problem.samples,
        overlap / (1 + overlap),
        xp.amax(problem.peak, 3, keepdims=True),
        0 * overlap + 2 / problem.unknowns**0.5,
        (2 / (problem.top + 1)).mean(3, keepdims=True),
    ]
    return xp.concatenate(features, 3)


def first_state(xp: Any, problem: GridProblem, weights: Weights) -> State:
    zeros, zero = 0 * problem.target, 0 * problem.energy
    error = zero + (problem.level_energy + problem.distortion) * problem.amplitude**2
    return State(
        x=zeros,
        move=zeros,
        residual=problem.target,
        corrected=zeros,
        error=error,
        slopes=0 * error,
        softness=zero + 1,
        misfit=problem.energy,
        least_misfit=problem.energy,
        hidden=link_features(xp, problem) @ weights["link_weights"],
    )


def run_layer(
    xp: Any, problem: GridProblem, weights: Weights, layer: int, state: State
) -> tuple[State, Outcome, Array]:
    """The next state, what the layer knows, and its controls."""
    x, move, residual, corrected, error, slopes, softness, misfit, least, hidden = state
    w, noise, floor = problem.amplitude, problem.noise, problem.rounding
    users, unknowns = problem.users, problem.unknowns
    product = problem.multiply(move) if layer else move

    # The controller.
    unexplained = xp.clip(misfit, 0, None) / problem.samples + floor
    residual_power = total(residual * residual) / unknowns
    length = total(move * move) / unknowns + LEAST_MOVE * unexplained
    curvature = xp.clip(total(move * product) / unknowns, 0, None) + LEAST_MOVE * unexplained
    descent = total(move * residual) / unknowns
    rayleigh = curvature / length
    all_errors, all_slopes = total(error), total(slopes)
    slope, one = all_slopes / users, 0 * softness + 1
    numerators, denominators = zip(
        (noise * one, unexplained),
        (residual_power, unexplained),
        (all_errors / users, unexplained),
        (length, unexplained),
        (rayleigh, one),
        (slope, one),
        (slope * total(problem.overlap) / users, one),
        (descent, curvature),
        (softness, one),
        (noise * one, residual_power + LEAST_RESIDUAL * unexplained),
        strict=True,
    )
    above, below = xp.concatenate(numerators, 3), xp.concatenate(denominators, 3)
    ratios = above / (abs(above) + below)
    units = xp.clip(
        ratios @ weights["state_weights"] + hidden + weights["hidden_bias"][layer], 0, None
    )
    controls = units @ weights["control_weights"] + weights["control_bias"][layer]
    gamma, brake, momentum, alpha0, alpha1, beta0, beta1 = (
        controls[..., i : i + 1] for i in range(7)
    )
    squares = controls * controls
    c_noise, c_misfit, c_residual, c_error, kappa, shrink = (
        squares[..., i : i + 1] for i in range(7, CONTROLS)
    )

    # The step.
    gamma = gamma / (1 + brake * brake * rayleigh)
    step = gamma * move
    x = x + step
    residual = residual - gamma * product
    misfit = misfit - unknowns * gamma * (2 * descent - gamma * curvature)
    unexplained = xp.clip(misfit, 0, None) / problem.samples + floor
    least = xp.minimum(least, misfit)

    # The observation of each level, and its variance.
    coupling = problem.overlap / max(users - 1, 1)
    onsager = coupling * (all_slopes - slopes)
    corrected = (
        residual
        + xp.clip(beta0 + beta1 * onsager / (1 + ONSAGER_SATURATION * onsager), -1, 1) * corrected
    )
    z = (x + (alpha0 + alpha1 * problem.overlap / (1 + problem.overlap)) * corrected) / w
    common = c_noise * noise + c_misfit * unexplained + c_residual * residual_power + floor
    interference = common + c_error * coupling * xp.clip(all_errors - error, 0, None)
    variance = interference / (w * w) + problem.distortion

    mean, slopes, soft = denoise(xp, problem, z, variance, kappa, shrink)
    slopes = slopes / (1 + SLOPE_SATURATION * slopes)
    pull = mean * w - x
    change = total((pull / w) ** 2)
    return (
        State(
            x,
            pull + momentum * step,
            residual,
            corrected,
            slopes * interference,
            slopes,
            SOFTNESS_SCALE * total(soft) / users,
            misfit,
            least,
            hidden,
        ),
        Outcome(z, variance, change, unexplained, least, residual_power, slope, one * (layer + 1)),
        controls,
    )


def denoise(
    xp: Any, problem: GridProblem, z: Array, variance: Array, kappa: Array, shrink: Array
) -> tuple[Array, Array, Array]:
    """Each level's estimate, the slope of it for each user, and how soft the staircase is.

    The staircase passes through every level and costs one root. It is hard where the variance is
    well below √kappa, and a straight line where it is well above.
    """
    top = problem.top
    soft = variance * variance / (variance * variance + kappa * kappa + LEAST_KAPPA_SQUARED)
    gain = 1 - soft * shrink * variance / (problem.level_energy + shrink * variance)
    shrunk = xp.clip(z * gain, -top, top)
    middle = problem.boundary(xp, shrunk)
    t = shrunk - middle
    root = (soft + LEAST_SOFTNESS + (1 - soft) * t * t) ** -0.5
    mean = middle + t * root
    slopes = (root * root * root).mean(2, keepdims=True) * soft * gain
    # A transmitter's distortion is part of what it sent, so that share of z is kept.
    kept = problem.distortion / variance
    return mean + kept * (z - mean), slopes + kept * (1 - slopes), soft


def run_network(
    xp: Any, problem: GridProblem, weights: Weights, prune: bool = True, watch: Watch = None
) -> Outcome:
    """Each vector's outcome at the layer where it settled, or else at the last.

    With `prune`, channels whose vectors have all settled are dropped, which only saves time.
    `watch` is shown each layer's problem, outcome and controls, and which vectors have left.
    """
    layers = len(weights["control_bias"])
    state = first_state(xp, problem, weights)

    def run_from(
        start: int, problem: GridProblem, state: State, result: Any, done: Array
    ) -> Outcome:
        for layer in range(start, layers):
            if prune and layer > max(start, FIRST_EXIT):
                busy = ~done.all(1)[:, 0, 0]
                if 3 * busy.sum() <= 2 * len(busy):
                    if busy.any():
                        rest = run_from(
                            layer,
                            problem[busy],
                            State(*(array[busy] for array in state)),
                            Outcome(*(array[busy] for array in result)),
                            done[busy],
                        )
                        result = Outcome(*(array + 0 for array in result))
                        for array, part in zip(result, rest, strict=True):
                            array[busy] = part
                    break
            state, outcome, controls = run_layer(xp, problem, weights, layer, state)
            if watch:
                watch(problem, outcome, controls, done if layer > FIRST_EXIT else None)
            if layer <= FIRST_EXIT:
                result, done = outcome, outcome.change <= TOLERANCE
            else:
                result = Outcome(
                    *(xp.where(done, *pair) for pair in zip(result, outcome, strict=True))
                )
                done = done | (outcome.change <= TOLERANCE)
        return Outcome(*result)

    return run_from(0, problem, state, None, None)


# Earlier names, which released programs may import.
SETTLED = TOLERANCE
