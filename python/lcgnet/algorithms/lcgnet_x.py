# SPDX-License-Identifier: GPL-3.0-or-later
"""LcgNet-X: the unrolled network with a symbol denoiser, and its check."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgnet import limits, native
from lcgnet._constants.x_check import FACTOR_FEATURES, PROBE_LIMIT, PROBE_VECTORS
from lcgnet.algorithms import close_users
from lcgnet.algorithms.base import Settings
from lcgnet.algorithms.escalating import Escalating, escalate_all
from lcgnet.algorithms.grid_problem import GridProblem, grid_levels, make_problem, to_equalised
from lcgnet.algorithms.traceable import Traceable
from lcgnet.algorithms.x_check import (
    GATE_FEATURES,
    GATE_SHAPES,
    gate_features,
    level_reliability,
    log_factor,
    run_gate,
)
from lcgnet.algorithms.x_graph import trace_network
from lcgnet.algorithms.x_network import (
    Outcome,
    Weights,
    first_layers,
    layer_budget,
    network_shapes,
    run_network,
)
from lcgnet.bundled import load_model
from lcgnet.demapper import Equalised
from lcgnet.detection import ESCALATED
from lcgnet.graphs.system import TracedSystem
from lcgnet.kernel_job import KernelJob
from lcgnet.mixed_constellation import runs
from lcgnet.model import Model
from lcgnet.system import System

FEW_USERS, HIGH_LOAD = 24, 0.7
"""On a small and nearly square array, the layers seldom settle early. Once many vectors share a
factor, the search alone is quicker than they are, and as good."""


def model_weights(model: Model) -> Weights:
    """A model from release 0.1 keeps its layers and takes the bundled gate.

    Its own has no inputs from the Cholesky factor, and was fitted to another escalation.
    """
    earlier = (GATE_FEATURES - FACTOR_FEATURES, GATE_SHAPES["gate_weights"][1])
    is_earlier = "gate_weights" in model.tensors and model.tensor("gate_weights").shape == earlier
    gate = load_model("x-any") if is_earlier else model
    layers = {name: model.tensor(name, s) for name, s in network_shapes(model.layers).items()}
    return layers | {name: gate.tensor(name, shape) for name, shape in GATE_SHAPES.items()}


class LcgNetX(Escalating, Traceable):
    """`reduced_from` is the array's size, if y and H were reduced to fewer rows as by a QR factor.

    That loses nothing of the symbols, but the layers and the gate judge by the load and the misfit,
    and would take a lightly loaded array for a square one.
    """

    name = "lcgnet-x"
    summary = "LcgNet with a symbol denoiser: near-optimal at any size, at a bounded cost"
    backends = ("native", "numpy", "onnx")
    backend_outputs = Outcome._fields
    takes_mixed = True

    def __init__(
        self, settings: Settings, paths: int | None = None, reduced_from: int | None = None
    ) -> None:
        self.fix_paths(paths)
        self._antennas = 0
        if reduced_from is not None:
            self._antennas = limits.check_count("reduced_from", reduced_from, limits.MAX_ANTENNAS)
            if settings.backend == "onnx":
                raise ValueError("the onnx backend cannot take reduced_from: use native or numpy")
        self._levels = grid_levels(self.name, settings.constellation)
        self._weights: dict[tuple[Model, int], Weights] = {}
        # The layers take real symbols or complex ones. A mix of the two is left to the search.
        self._runs_layers = len({own.is_real for own, _, _ in runs(settings.constellation)}) == 1
        if settings.backend == "onnx" and self._levels.size > 1:
            raise ValueError(
                "lcgnet-x's onnx backend cannot take a constellation for each user: "
                "use native or numpy"
            )
        super().__init__(settings)

    def check_tensors(self, model: Model) -> None:
        model_weights(model)

    def weights_for(self, num_tx: int, num_rx: int) -> Weights:
        model = self.model_for(num_tx, num_rx)
        if (model, num_tx) not in self._weights:
            self._weights[model, num_tx] = self._used_weights(model, num_tx)
        return self._weights[model, num_tx]

    def _used_weights(self, model: Model, num_tx: int) -> Weights:
        weights = model_weights(model)
        return first_layers(weights, layer_budget(num_tx)) if self.settings.check else weights

    def network(self, system: System, problem: GridProblem, weights: Weights) -> Outcome:
        """The bare network."""
        if not self.onnx:
            return run_network(np, problem, weights)
        outcome = Outcome(*self.onnx.run(self.model_for(system.num_tx, system.num_rx), system))
        # The graph holds the distortion that was given, so it cannot serve where more was measured.
        other = (problem.distortion > self.settings.distortion * problem.level_energy)[:, 0, 0, 0]
        if other.any():
            for array, part in zip(outcome, run_network(np, problem[other], weights), strict=True):
                array[other] = part
        return outcome

    def trace(self, model: Model, system: TracedSystem) -> dict[str, Any]:
        real, distortion = self.constellation.is_real, self.settings.distortion
        weights, levels = self._used_weights(model, system.num_tx), int(self._levels[0, 0])
        return trace_network(system, weights, levels, real, distortion)

    def _dropped(self, rows: int) -> int:
        return max(self._antennas - rows, 0)

    def only_searches(self, estimated: bool, shape: tuple[int, ...], num_tx: int) -> bool:
        _, vectors, num_rx = shape
        num_rx += self._dropped(num_rx)
        crowded = num_tx <= FEW_USERS and num_tx > HIGH_LOAD * num_rx and vectors > PROBE_VECTORS
        return (self.settings.check and crowded) or super().only_searches(estimated, shape, num_tx)

    def attempt(self, system: System, distortion: NDArray) -> Equalised:
        if not self._runs_layers:
            return escalate_all(system)
        weights = self.weights_for(system.num_tx, system.num_rx)
        problem = make_problem(system, self._levels, self.constellation.is_real, distortion)
        problem = problem.with_dropped(self._dropped(system.num_rx))
        with np.errstate(over="ignore", invalid="ignore"):  # The layers may diverge.
            outcome = self.network(system, problem, weights)
            if not self.settings.check:
                return to_equalised(problem, outcome.z, outcome.variance)
            features, failed = gate_features(np, problem, outcome)
            score, shape = run_gate(np, weights, features)
            reliability = level_reliability(np, problem, outcome).min(2, keepdims=True)
            variance = outcome.variance * np.exp(log_factor(np, shape, reliability))
            result = to_equalised(problem, outcome.z, variance)
        escalated = (failed | ~(score <= 0))[..., 0, 0]
        escalated[escalated[:, :PROBE_VECTORS].sum(1) > PROBE_LIMIT, PROBE_VECTORS:] = True
        result.status = escalated.view(np.uint8)
        return result

    def attempt_kernel(self, job: KernelJob) -> None:
        num_rx, num_tx = job.h.shape[1:]
        if self._runs_layers:
            job = job._replace(dropped=self._dropped(num_rx))
            native.kernels().lcgnet_x(job, self.weights_for(num_tx, num_rx), self.settings.check)
        else:
            job.out["status"][...] = ESCALATED


# Earlier names, which released programs may import.
sureness_of = level_reliability
wrong_together = close_users.wrong_together
