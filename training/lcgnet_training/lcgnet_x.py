# SPDX-License-Identifier: GPL-3.0-or-later
"""Train LcgNet-X. Its layers are the detector's own, run on torch tensors."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch.nn.functional import softplus

from lcgnet.algorithms.grid_problem import GridProblem, require_grid, total
from lcgnet.algorithms.lcgnet_x import model_weights
from lcgnet.algorithms.x_check import GATE_SHAPES
from lcgnet.algorithms.x_network import (
    TOLERANCE,
    Outcome,
    Watch,
    first_layers,
    layer_budget,
    network_shapes,
    run_network,
)
from lcgnet.bundled import fitting_model
from lcgnet.model import Model

from .network import Network
from .task import TRAINING, VALIDATION, Batch, Task, size
from .varied_links import Exercise, VariedLinks
from .x_gate import examples, fit_gate

if TYPE_CHECKING:
    from .session import Session

# Damped message passing, in the order in which a layer reads its controls.
FIRST_CONTROLS = (1, 0.5, 0, 1, 0, 0, 0.7, 0.5, 0.7, 0.3, 0.7, 0.8, 0.7)
SYMBOLS_A_STEP = 10_000
VECTORS_A_CHANNEL = 3
LARGEST_GRADIENT = 15.0
LAYER_WEIGHT = 0.02
UNREST_WEIGHT = 0.06
"""Of how far a vector is from settling, beside its loss on the way. It makes it leave early."""


class LcgNetX(Network):
    """The parameters are offsets from `base`, which holds a loaded model or the usual start."""

    kind = "lcgnet-x"
    default_layers = 32
    serves_any_size = True
    default_steps = 400
    learning_rate = 0.012
    validation_size = 1  # The session's data have one size and constellation, and go unused.

    def __init__(self, task: Task, layers: int) -> None:
        super().__init__(task, layers)
        require_grid(self.kind, task.alphabet)
        shapes = network_shapes(layers)
        self.base = {name: torch.zeros(shape) for name, shape in (shapes | GATE_SHAPES).items()}
        self.base["control_bias"] += torch.tensor(FIRST_CONTROLS)
        self.base["gate_output_bias"][0] = -1  # Until it is trained, the gate lets all pass.
        for name in ("link_weights", "state_weights"):
            self.base[name] += 0.5 * torch.randn(shapes[name])
        self.base["hidden_bias"] += 0.2 - 0.35 * self.base["state_weights"].sum(0)
        self.blend = layer_blend(layers)
        self.offsets = torch.nn.ParameterDict(
            {
                name: torch.zeros(self.blend.shape[1] if "bias" in name else shape[0], shape[1])
                for name, shape in shapes.items()
            }
        )
        self.depth = layers
        self._validation: list[Batch] = []

    @classmethod
    def usual_start(cls, task: Task, layers: int | None) -> Model | None:
        """A model for one size is a specialised copy of the bundled one."""
        if task.any_size:
            return None
        model = fitting_model(cls.kind, task.family, task.num_tx, task.num_rx)
        return model if layers in (None, model.layers) else None

    def weights(self) -> dict[str, torch.Tensor]:
        offsets = dict(self.offsets)
        offsets["control_bias"] = 0.5 * self.blend @ offsets["control_bias"]
        offsets["control_weights"] = 0.3 * offsets["control_weights"]
        # The ratios lie around 0.35. Taking that out makes the bias and the weights independent.
        offsets["state_weights"] = 2 * offsets["state_weights"]
        offsets["hidden_bias"] = self.blend @ offsets["hidden_bias"]
        offsets["hidden_bias"] = offsets["hidden_bias"] - 0.35 * offsets["state_weights"].sum(0)
        return {name: base + offsets.get(name, 0) for name, base in self.base.items()}

    def forward(self, problem: GridProblem, watch: Watch = None) -> Outcome:
        weights = first_layers(self.weights(), min(self.depth, layer_budget(problem.users)))
        return run_network(torch, problem, weights, watch=watch)

    def loss(self, batch: Batch) -> torch.Tensor:
        """The loss where each vector leaves, and a little of it at every layer on the way."""
        exercise = Exercise(**batch)
        vectors = exercise.energy.numel()
        on_the_way = []

        def watch(
            left: Exercise, outcome: Outcome, controls: torch.Tensor, done: torch.Tensor | None
        ) -> None:
            if controls.requires_grad:
                limit_gradient(controls, LARGEST_GRADIENT / vectors)
            losses = vector_losses(left, outcome, 0.5)
            losses = losses + UNREST_WEIGHT * torch.log1p(outcome.change / TOLERANCE)
            on_the_way.append(losses.sum() if done is None else (losses * ~done).sum())

        at_exit = vector_losses(exercise, self(exercise, watch), 6).sum()
        return (at_exit + LAYER_WEIGHT * sum(on_the_way)) / vectors

    def validation_loss(self, batch: Batch) -> float:
        depth, self.depth = self.depth, self.layers
        loss = float(np.mean([float(self.loss(part)) for part in self._validation]))
        self.depth = depth
        return loss

    def fit(self, session: Session, steps: int, schedule: str) -> None:
        held_out, links = VariedLinks(self.task, VALIDATION), VariedLinks(self.task, TRAINING)
        self._validation = [
            held_out.draw(SYMBOLS_A_STEP, VECTORS_A_CHANNEL).exercise()
            for _ in range(min(1 + steps // 50, 60))
        ]

        def batches() -> Iterator[Batch]:
            for step in range(steps):
                # A deep untrained network is chaotic, and its gradients say little.
                grown = 1 if session.fine_tuning else min(1, 0.2 + 2 * step / steps)
                self.depth = max(1, round(grown * self.layers))
                yield links.draw(SYMBOLS_A_STEP, VECTORS_A_CHANNEL).exercise()

        rate = self.learning_rate * (0.25 if session.fine_tuning else 1)
        session.adam(steps, rate, batches(), largest_gradient=0.3)
        session.restore_best()
        self.depth = self.layers
        self._fit_gate(session, steps)

    def _fit_gate(self, session: Session, steps: int) -> None:
        links, draws = VariedLinks(self.task, TRAINING, stream=1), 1 + steps // 2
        torch.manual_seed(self.task.seed)
        session.plan(draws)
        parts = []
        for _ in range(draws):
            drawn = links.draw(2 * SYMBOLS_A_STEP, 2 * VECTORS_A_CHANNEL, for_gate=True)
            parts.append(examples(self, drawn))
            session.advance()
        rows = {name: torch.cat([part[name] for part in parts]) for name in parts[0]}
        if size(rows):
            tuned = session.fine_tuning and not self.task.any_size
            self.base |= fit_gate(rows, self.base if tuned else None, 6 * steps)

    def to_model(self, recipe: dict[str, Any]) -> Model:
        task = self.task
        tensors = {name: tensor.detach().numpy() for name, tensor in self.weights().items()}
        if task.any_size:
            return Model(self.kind, None, None, "complex", tensors, 0, recipe=recipe)
        return Model(self.kind, task.num_tx, task.num_rx, task.family, tensors, 0, recipe=recipe)

    def load(self, model: Model) -> None:
        self.base = {name: torch.tensor(array) for name, array in model_weights(model).items()}


def level_loss(
    z: torch.Tensor, variance: torch.Tensor, sent: torch.Tensor, top: torch.Tensor
) -> torch.Tensor:
    """−log of the chance that the demapper gives the sent level, beside its neighbour towards z."""
    error = z - sent
    has_neighbour = torch.where(error > 0, sent < top, sent > -top)
    return softplus(2 * (error.abs() - 1) / variance) * has_neighbour


def vector_losses(exercise: Exercise, outcome: Outcome, knee: float) -> torch.Tensor:
    """The cross-entropy, flattened above `knee` since the worst vectors will be escalated.

    The second term keeps z and its variance honest where no level is in doubt. Its goal is the
    level seen alone: with the sent level as the goal, z would only repeat the decision.
    """
    variance = outcome.variance + 1e-4
    entropy = total(level_loss(outcome.z, variance, exercise.sent, exercise.top))
    least = exercise.alone_variance + 1e-4
    ratio = (least + (outcome.z - exercise.alone) ** 2) / variance
    honesty = (variance / least).log() + 11 * torch.log1p(ratio / 10)
    unavoidable = 0.3 * total(torch.exp(-0.5 / least))
    flattened = 2 * knee * torch.log1p(entropy / (knee * (1 + unavoidable)))
    return flattened + 0.15 * (honesty.mean((2, 3), keepdim=True) - 1)


def limit_gradient(controls: torch.Tensor, limit: float) -> None:
    """Bound each vector's pull on a layer. The few that never settle would drown all others."""

    def bounded(gradient: torch.Tensor) -> torch.Tensor:
        gradient = gradient.nan_to_num(0, 0, 0)
        return gradient * (limit / gradient.norm(dim=3, keepdim=True).clamp(min=limit))

    controls.register_hook(bounded)  # type: ignore[no-untyped-call]


def layer_blend(layers: int) -> torch.Tensor:
    """Each layer's mix of biases: a common one, and its own or, deeper down, two neighbours'.

    Few vectors reach the deep layers, so those share what they learn.
    """
    knots = [*range(min(layers, 8)), *range(8, layers + 3, 4)]
    own = [np.interp(np.arange(layers), knots, row) for row in np.eye(len(knots))]
    return torch.tensor(np.stack([np.ones(layers), *own], 1), dtype=torch.float32)
