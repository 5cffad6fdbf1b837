# SPDX-License-Identifier: GPL-3.0-or-later
"""LcgNet-X: the unrolled network with a symbol denoiser, its check, and the way to EP."""

from dataclasses import replace
from typing import Any

import numpy as np

from lcgnet import native
from lcgnet._constants.cancellation import ROUNDS
from lcgnet.algorithms import ep
from lcgnet.algorithms.base import Settings
from lcgnet.algorithms.cancellation import cancel
from lcgnet.algorithms.close_users import suspect_joint_errors
from lcgnet.algorithms.grid_problem import GridProblem, grid_levels, make_problem, to_equalised
from lcgnet.algorithms.traceable import Traceable
from lcgnet.algorithms.x_check import (
    GATE_SHAPES,
    gate_features,
    level_reliability,
    log_factor,
    run_gate,
)
from lcgnet.algorithms.x_graph import trace_network
from lcgnet.algorithms.x_network import Outcome, Weights, network_shapes, run_network
from lcgnet.demapper import Equalised
from lcgnet.graphs.system import TracedSystem
from lcgnet.kernel_job import KernelJob
from lcgnet.model import Model
from lcgnet.system import System


def model_weights(model: Model) -> Weights:
    shapes = network_shapes(model.layers) | GATE_SHAPES
    return {name: model.tensor(name, shape) for name, shape in shapes.items()}


class LcgNetX(Traceable):
    name = "lcgnet-x"
    summary = "LcgNet with a symbol denoiser: near-optimal at any size, with no inverse"
    backends = ("native", "numpy", "onnx")
    backend_outputs = Outcome._fields
    takes_mixed = takes_prior = True

    def __init__(self, settings: Settings) -> None:
        self._levels = grid_levels(self.name, settings.constellation)
        self._weights: dict[Model, Weights] = {}
        super().__init__(settings)

    def check_tensors(self, model: Model) -> None:
        model_weights(model)

    def weights_for(self, num_tx: int, num_rx: int) -> Weights:
        model = self.model_for(num_tx, num_rx)
        if model not in self._weights:
            self._weights[model] = model_weights(model)
        return self._weights[model]

    def network(self, system: System, problem: GridProblem, weights: Weights) -> Outcome:
        """The bare network."""
        if self.onnx:
            return Outcome(*self.onnx.run(self.model_for(system.num_tx, system.num_rx), system))
        return run_network(np, problem, weights)

    def trace(self, model: Model, system: TracedSystem) -> dict[str, Any]:
        real, distortion = self.constellation.is_real, self.settings.distortion
        return trace_network(system, model_weights(model), self._levels[0, 0], real, distortion)

    def equalise(self, system: System, soft: bool) -> Equalised:
        if system.prior is not None:
            return cancel(system, self.constellation, self.settings.distortion, ROUNDS)
        if self._levels.size > 1:
            flat = np.zeros((*system.y.shape[:2], self.constellation.bits_per_vector))
            return self.equalise(replace(system, prior=flat), soft)
        weights = self.weights_for(system.num_tx, system.num_rx)
        real, distortion = self.constellation.is_real, self.settings.distortion
        problem = make_problem(system, self._levels, real, distortion)
        with np.errstate(over="ignore", invalid="ignore"):  # The layers may diverge.
            outcome = self.network(system, problem, weights)
            if not self.settings.check:
                return to_equalised(problem, outcome.z, outcome.variance)
            features, misfits = gate_features(np, problem, outcome)
            score, shape = run_gate(np, weights, features)
            reliability = level_reliability(np, problem, outcome).min(2, keepdims=True)
            variance = outcome.variance * np.exp(log_factor(np, shape, reliability))
            result = to_equalised(problem, outcome.z, variance)
            joint = suspect_joint_errors(problem, problem.nearest(np, outcome.z))
        return ep.escalate(problem, result, joint | (misfits | ~(score <= 0))[..., 0, 0])

    def run_kernels(self, job: KernelJob) -> None:
        num_rx, num_tx = job.h.shape[1:]
        native.kernels().lcgnet_x(job, self.weights_for(num_tx, num_rx), self.settings.check)
        if self.settings.check:
            native.kernels().ep(job.escalated(), *ep.ADAPTIVE)


# Earlier names, which released programs may import.
sureness_of = level_reliability
wrong_together = suspect_joint_errors
