"""Fit LcgNet-X's gate to what escalation really gains, with the layers held fixed."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import torch
from torch.nn.functional import softplus

from lcgnet.algorithms.ep import ADAPTIVE
from lcgnet.algorithms.grid_problem import GridProblem, total
from lcgnet.algorithms.x_check import GATE_SHAPES, gate_features, run_gate
from lcgnet.algorithms.x_network import Outcome
from lcgnet.detector import Detector

from .task import Batch, select, size
from .varied_links import Exercise, Links

MARGIN, PRICE = 1.15, 0.01
"""A vector is worth escalating if its expected errors exceed EP's by this factor and this count."""

LOG_FACTORS = torch.linspace(-2, 2, 9)
"""The factors on the variance at which each vector's cross-entropy is recorded."""

ROWS_A_STEP = 2048


def level_loss(
    z: torch.Tensor, variance: torch.Tensor, sent: torch.Tensor, top: torch.Tensor
) -> torch.Tensor:
    """−log of the chance that the demapper gives the sent level, beside its neighbour towards z."""
    error = z - sent
    has_neighbour = torch.where(error > 0, sent < top, sent > -top)
    return softplus(2 * (error.abs() - 1) / variance) * has_neighbour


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
    """A row for each vector that the gate decides on."""
    problem = Exercise(**links.exercise())
    outcome, sent = network(problem), problem.sent
    features, misfits = gate_features(torch, problem, outcome)
    decided = problem.nearest(torch, outcome.z)
    entropies = [
        total(level_loss(outcome.z, outcome.variance * factor, sent, problem.top))
        for factor in LOG_FACTORS.exp()
    ]
    rows = {
        "features": features[:, :, 0],
        "entropy": torch.cat(entropies, 3)[:, :, 0],
        "errors": (decided != sent).sum((2, 3)).float(),
        "ep_errors": ep_errors(links),
        "doubt": total(level_loss(outcome.z, outcome.variance, decided, problem.top))[:, :, 0, 0],
    }
    return select(rows, ~misfits[..., 0, 0] & features.isfinite().all(3)[..., 0])


def gate_loss(weights: dict[str, torch.Tensor], rows: Batch) -> torch.Tensor:
    score, log_factor = (output[:, 0] for output in run_gate(torch, weights, rows["features"]))
    # With these weights, the best score is the log of the ratio of the two expected costs.
    escalation = MARGIN * rows["ep_errors"] + PRICE
    choice = rows["errors"] * softplus(-score) + escalation * softplus(score)
    # A smooth curve through the recorded cross-entropies, for the vectors that stay.
    near = (-((log_factor[:, None] - LOG_FACTORS) ** 2) / 0.18).softmax(1)
    calibration = (near * rows["entropy"].clamp(max=60)).sum(1) * (score < 0)
    # Otherwise links at low SNR, with errors in every vector, would count for most.
    weight = 1 / (1 + rows["doubt"])
    return (weight * (choice + 0.3 * calibration)).mean() + 1e-4 * log_factor.square().mean()


def fit_gate(rows: Batch, start: dict[str, torch.Tensor] | None, steps: int) -> Batch:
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
