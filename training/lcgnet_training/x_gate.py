# SPDX-License-Identifier: GPL-3.0-or-later
"""Fit LcgNet-X's gate to what escalation really gains, with the layers held fixed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.nn.functional import softplus

from lcgnet._constants.x_check import MOST_RELIABILITY
from lcgnet.algorithms.grid_problem import GridProblem
from lcgnet.algorithms.x_check import (
    GATE_SHAPES,
    gate_features,
    level_reliability,
    log_factor,
    run_gate,
)
from lcgnet.algorithms.x_network import Outcome
from lcgnet.constellations import Constellation
from lcgnet.detector import Detector

from .task import Batch, select, size
from .varied_links import Exercise, Links

MARGIN = 1.0
"""How many times a loss by escalation counts beside a gain."""
PRICE, RELATIVE_PRICE, HIGH_ERROR_RATE = 3e-4, 0.7, 0.012
"""Escalation must gain the first for each user, plus the second times the errors that a vector on
that link has anyway. Those count up to the third for each user: beyond it, a decoder needs LLRs."""

ENTROPY_WEIGHT, LARGEST_ENTROPY = 0.2, 8.0
"""A level costs 1 if it is wrong, and this share of its cross-entropy, up to a limit."""

LEVELS_A_ROW = 4
"""The variance is calibrated on this many of a vector's doubtful levels."""

CALIBRATION_WEIGHT = 4
ROWS_A_STEP = 4096


def ep_errors(links: Links) -> torch.Tensor:
    """How many levels of each vector adaptive EP gets wrong, (B, K)."""
    return _score(links, "ep", iterations=20, adaptive=True)[0]


def _score(links: Links, algorithm: str, **options: Any) -> torch.Tensor:
    """Each vector's wrong levels, cross-entropy and predicted errors: (3, B, K)."""
    sent = links.answers["sent"]
    errors, entropy, predicted = scores = np.zeros((3, *sent.shape[:2]), np.float32)
    for count, distortion in sorted(set(zip(links.levels, links.distortion, strict=True))):
        index = np.arange(count)
        levels = (2.0 * index + 1 - count)[np.argsort(index ^ index >> 1)]
        qam = Constellation(levels if links.real else (levels[:, None] + 1j * levels).ravel())
        evm_db = 10 * np.log10(distortion) if distortion else None
        rows = (links.levels == count) & (links.distortion == distortion)
        batch, gain = links.batch[rows], qam.energy**0.5
        out = Detector(algorithm, qam, tx_evm_db=evm_db, **options).detect(
            batch.y * gain, batch.h, batch.noise_var * gain**2, soft=True
        )
        decided = np.stack([out.symbols.real, out.symbols.imag][: sent.shape[2]], 2)
        errors[rows] = (decided != sent[rows]).sum((2, 3))
        bits = qam.bits(qam.decide(sent[rows, :, 0] + (0 if links.real else 1j * sent[rows, :, 1])))
        entropy[rows] = np.logaddexp(0, out.llrs * (1 - 2.0 * bits)).clip(0, LARGEST_ENTROPY).sum(2)
        predicted[rows] = (1 / (1 + np.exp(np.abs(out.llrs)))).sum(2)
    return torch.from_numpy(scores)


def _entropy(problem: Exercise, outcome: Outcome) -> torch.Tensor:
    """The cross-entropy of each vector's Gray-coded bits, as the demapper would give it."""
    index = torch.arange(int(problem.top.max()) + 1)
    top, z = problem.top[..., None], outcome.z[..., None]
    metric = -((z + top - 2 * index) ** 2) / (2 * outcome.variance[..., None])
    chance = metric.masked_fill(index > top, -torch.inf).softmax(-1)
    ones = ((index ^ index >> 1)[:, None] >> torch.arange(4) & 1).float()
    of_one = chance @ ones
    right = torch.where(ones[((problem.sent + problem.top) / 2).long()] > 0, of_one, 1 - of_one)
    return -right.nan_to_num().clamp(min=np.exp(-LARGEST_ENTROPY)).log().sum((2, 3, 4))


@torch.no_grad()
def examples(network: Callable[[GridProblem], Outcome], links: Links) -> Batch:
    """A row for each vector that the gate decides on, with a sample of its doubtful levels."""
    problem = Exercise(**links.exercise())
    outcome = network(problem)
    features, failed = gate_features(torch, problem, outcome)
    boundary = problem.boundary(torch, outcome.z)
    wrong = ((problem.sent > boundary) != (outcome.z > boundary)).flatten(2)
    reliability = level_reliability(torch, problem, outcome).flatten(2)
    # Otherwise links at low SNR, with errors in every vector, would count for most.
    weight = 1 / (1 + torch.sigmoid(-reliability).sum(2))
    # LLRs are calibrated for a receiver that is told the truth, or has measured it.
    reliability[torch.from_numpy(links.unusual)] = MOST_RELIABILITY
    places = (torch.rand(wrong.shape) + (reliability < MOST_RELIABILITY)).argsort(2, True)
    places = places[..., torch.arange(LEVELS_A_ROW) % problem.unknowns]

    errors, entropy, predicted = _score(links, "kbest")
    usual = (predicted.sum(1, keepdim=True) - predicted) / max(predicted.shape[1] - 1, 1)
    usual /= 1 + usual / (HIGH_ERROR_RATE * problem.users)
    price = PRICE * max(problem.users, 8) + RELATIVE_PRICE * usual
    searched = errors + ENTROPY_WEIGHT * entropy
    kept = (problem.nearest(torch, outcome.z) != problem.sent).sum((2, 3))
    gain = kept + ENTROPY_WEIGHT * _entropy(problem, outcome) - searched
    rows = {
        "features": features[:, :, 0],
        "weight": weight,
        # What both choices cost would only add noise.
        "keeping": gain.clamp(min=0),
        "escalating": price - MARGIN * gain.clamp(max=0),
        "sureness": reliability.gather(2, places).clamp(max=MOST_RELIABILITY),
        "wrong": wrong.gather(2, places),
    }
    return select(rows, (~failed[..., 0] & features.isfinite().all(3))[..., 0])


def gate_loss(weights: dict[str, torch.Tensor], rows: Batch) -> torch.Tensor:
    score, shape = run_gate(torch, weights, rows["features"])
    # With these weights, the best score is the log of the ratio of the two expected costs.
    choice = rows["keeping"] * softplus(-score[:, 0]) + rows["escalating"] * softplus(score[:, 0])
    llrs = rows["sureness"] * torch.exp(-log_factor(torch, shape, rows["sureness"]))
    counted = (rows["sureness"] < MOST_RELIABILITY) & (score < 0)
    calibration = (softplus(torch.where(rows["wrong"], llrs, -llrs)) * counted).sum(1)
    loss = rows["weight"] * (choice + CALIBRATION_WEIGHT * calibration)
    return loss.mean() + 2e-4 * shape.square().mean()


def fit_gate(rows: Batch, start: Batch | None, steps: int) -> Batch:
    """Train on centred and scaled features, and return the weights for the plain ones."""
    mean, spread = rows["features"].mean(0), rows["features"].std(0).nan_to_num().clamp(min=0.3)
    rows = rows | {"features": (rows["features"] - mean) / spread}
    if start is None:
        weights = {name: 0.2 * torch.randn(shape) for name, shape in GATE_SHAPES.items()}
        weights["gate_output"] *= 0.1
    else:
        weights = {name: start[name].clone() for name in GATE_SHAPES}
        weights["gate_bias"] += mean @ weights["gate_weights"]
        weights["gate_weights"] *= spread[:, None]
    rate = 0.01 if start is None else 0.002
    optimiser = torch.optim.Adam([tensor.requires_grad_() for tensor in weights.values()], rate)
    for step in range(steps):
        optimiser.param_groups[0]["lr"] = rate * (1 - step / steps)
        optimiser.zero_grad()
        gate_loss(weights, select(rows, torch.randint(size(rows), (ROWS_A_STEP,)))).backward()
        optimiser.step()
    weights = {name: tensor.detach() for name, tensor in weights.items()}
    weights["gate_weights"] /= spread[:, None]
    weights["gate_bias"] -= mean @ weights["gate_weights"]
    return weights
