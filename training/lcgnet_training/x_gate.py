# SPDX-License-Identifier: GPL-3.0-or-later
"""Fit LcgNet-X's gate to what escalation really gains, with the layers held fixed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields

import numpy as np
import torch
from torch.nn.functional import softplus

from lcgnet.algorithms.close_users import wrong_together
from lcgnet.algorithms.ep import ADAPTIVE
from lcgnet.algorithms.grid_problem import GridProblem
from lcgnet.algorithms.x_check import (
    GATE_SHAPES,
    MOST_SURENESS,
    gate_features,
    log_factor,
    run_gate,
    sureness_of,
)
from lcgnet.algorithms.x_network import Outcome
from lcgnet.detector import Detector

from .task import Batch, select, size
from .varied_links import Exercise, Links

MARGIN, PRICE = 1.25, 0.0045
"""Escalation pays if the expected errors exceed EP's by this factor, and this count a user."""

LEVELS_A_ROW = 4
"""The variance is calibrated on this many of a vector's doubtful levels."""

CALIBRATION_WEIGHT = 8
ROWS_A_STEP = 4096


def ep_errors(links: Links) -> torch.Tensor:
    """How many levels of each vector the escalation path gets wrong, (B, K)."""
    sent = links.answers["sent"]
    errors = np.zeros(sent.shape[:2], np.float32)
    for count, distortion in sorted(set(zip(links.levels, links.distortion, strict=True))):
        levels = np.arange(1 - count, count, 2.0)
        points = levels if links.real else (levels[:, None] + 1j * levels).ravel()
        detector = Detector(
            "ep",
            points,
            tx_evm_db=10 * np.log10(distortion) if distortion else None,
            iterations=ADAPTIVE.iterations,
            adaptive=True,
        )
        rows = (links.levels == count) & (links.distortion == distortion)
        batch, gain = links.batch[rows], detector.constellation.energy**0.5
        symbols = detector.detect(batch.y * gain, batch.h, batch.noise_var * gain**2).symbols
        decided = np.stack([symbols.real, symbols.imag][: sent.shape[2]], 2)
        errors[rows] = (decided != sent[rows]).sum((2, 3))
    return torch.from_numpy(errors)


@torch.no_grad()
def examples(network: Callable[[GridProblem], Outcome], links: Links) -> Batch:
    """A row for each vector that the gate decides on, with a sample of its doubtful levels."""
    problem = Exercise(**links.exercise())
    outcome = network(problem)
    features, misfits = gate_features(torch, problem, outcome)
    decided = problem.nearest(torch, outcome.z)
    boundary = problem.boundary(torch, outcome.z)
    wrong = ((problem.sent > boundary) != (outcome.z > boundary)).flatten(2)
    sureness = sureness_of(torch, problem, outcome).flatten(2)
    # Otherwise links at low SNR, with errors in every vector, would count for most.
    weight = 1 / (1 + torch.sigmoid(-sureness).sum(2))
    # LLRs are calibrated for a receiver that is told the truth, on an ordinary channel.
    sureness[torch.from_numpy(links.unusual)] = MOST_SURENESS
    doubtful = sureness < MOST_SURENESS
    places = (torch.rand(wrong.shape) + doubtful).argsort(2, descending=True)
    places = places[..., torch.arange(LEVELS_A_ROW) % problem.unknowns]
    rows = {
        "features": features[:, :, 0],
        "weight": weight,
        "keeping": (decided != problem.sent).sum((2, 3)).float(),
        "escalating": MARGIN * ep_errors(links) + PRICE * max(problem.users, 4),
        "sureness": sureness.gather(2, places).clamp(max=MOST_SURENESS),
        "wrong": wrong.gather(2, places),
    }
    arrays = GridProblem(*(getattr(problem, field.name).numpy() for field in fields(GridProblem)))
    escalated = misfits[..., 0, 0] | torch.from_numpy(wrong_together(arrays, decided.numpy()))
    return select(rows, ~escalated & features.isfinite().all(3)[..., 0])


def gate_loss(weights: dict[str, torch.Tensor], rows: Batch) -> torch.Tensor:
    score, shape = run_gate(torch, weights, rows["features"])
    # With these weights, the best score is the log of the ratio of the two expected costs.
    choice = rows["keeping"] * softplus(-score[:, 0]) + rows["escalating"] * softplus(score[:, 0])
    llrs = rows["sureness"] * torch.exp(-log_factor(torch, shape, rows["sureness"]))
    counted = (rows["sureness"] < MOST_SURENESS) & (score < 0)
    calibration = (softplus(torch.where(rows["wrong"], llrs, -llrs)) * counted).sum(1)
    loss = rows["weight"] * (choice + CALIBRATION_WEIGHT * calibration)
    return loss.mean() + 2e-3 * shape.square().mean()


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
