# SPDX-License-Identifier: GPL-3.0-or-later
"""LcgNet-X as an ONNX graph: its own layers, between real-valued forms of their two ends."""

from typing import Any

import numpy as np

from lcgnet.algorithms.grid_problem import LEAST_NOISE, GridProblem
from lcgnet.algorithms.x_network import Weights, run_network
from lcgnet.graphs.system import Pair, TracedSystem
from lcgnet.system import NOISE_FLOOR


def trace_network(
    system: TracedSystem, weights: Weights, levels: int, real: bool, distortion: float
) -> dict[str, Any]:
    """The fields of `Outcome`, and the estimates that `to_equalised` makes of them."""
    problem = _trace_problem(system, levels, real, distortion)
    outcome = run_network(np, problem, weights, prune=False)
    z, level_energy = outcome.z, problem.level_energy[:, :, 0]
    unbiased = Pair(z[:, :, 0], 0 * z[:, :, 0] if real else z[:, :, 1])
    unbiased = unbiased.times((z.shape[2] * level_energy) ** -0.5)
    estimates = unbiased.times(1 / (1 + outcome.variance.mean(2) / level_energy))
    return outcome._asdict() | {"estimates": estimates.stacked(), "unbiased": unbiased.stacked()}


def _trace_problem(system: TracedSystem, levels: int, real: bool, distortion: float) -> GridProblem:
    """As `make_problem`."""
    parts, top = 1 if real else 2, levels - 1
    level_energy = top * (top + 2) / 3
    noise_var = system.noise_var[:, None, None, None]
    zero = 0 * noise_var
    matrix, scale = system.equilibrated(0 * system.noise_var + NOISE_FLOOR)
    cross = (matrix.real - np.eye(system.num_tx)) ** 2
    cross = (cross if real else cross + matrix.imag**2)[:, None, None]
    return GridProblem(
        matrix=matrix.real if real else matrix.real_matrix(),
        target=np.stack(system.matched.times(scale[:, None])[:parts], 2),
        energy=system.energy,
        noise=np.maximum(noise_var, LEAST_NOISE) / 2,
        amplitude=(parts * level_energy) ** -0.5 / scale[:, None, None],
        overlap=cross.sum(-1),
        peak=cross.max(-1),
        top=zero + top,
        distortion=zero + distortion * level_energy,
        samples=zero + 2 * system.num_rx,
    )
