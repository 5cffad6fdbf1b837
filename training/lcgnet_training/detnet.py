# SPDX-License-Identifier: GPL-3.0-or-later
"""DetNet, trained from a start that already detects."""

from __future__ import annotations

import math
from typing import Any

import torch

from lcgnet.algorithms.detnet_network import bounds_of, run_layers, tensor_shapes
from lcgnet.limits import MAX_MODEL_BYTES
from lcgnet.model import Model

from .network import Network
from .task import Batch, Task

# The hidden units start with this bias, which keeps them on the linear side of the ReLU.
LIFT = 3.0
MOMENTUM = 0.3
# Beside the shared offsets', the learning rate of a single weight, times the number of users.
DENSE_RATE = 0.1


class DetNet(Network):
    """Every tensor is ``base + shared + dense``.

    Random weights take days to train. ``base`` is where training began: from scratch, the weights
    that make the layers projected gradient descent with momentum. ``shared`` moves all of a block's
    diagonal together, as suits interchangeable users, and so learns from few samples. ``dense``
    frees every weight.
    """

    kind = "detnet"
    default_layers = 30

    default_steps = 500
    learning_rate = 0.01
    batch_size = 32
    vectors_per_channel = 8
    pool_size = 2048
    pool_passes = 2
    validation_size = 256

    def __init__(self, task: Task, layers: int) -> None:
        super().__init__(task, layers)
        shapes = tensor_shapes(layers, task.num_tx)
        needed = 4 * sum(map(math.prod, shapes.values()))
        if needed > MAX_MODEL_BYTES:
            raise ValueError(
                f"detnet with {task.num_tx} users and {layers} layers takes {needed} bytes, over "
                f"the limit of {MAX_MODEL_BYTES} for a model; use fewer layers"
            )
        self.bounds = torch.from_numpy(bounds_of(task.alphabet, task.num_tx))
        self.width = 2 * task.num_tx
        step = 1.5 / (1 + math.sqrt(task.num_tx / task.num_rx)) ** 2
        # The hidden units hold the next x and the next v, which is this layer's q.
        blocks = {
            "delta": [step, step],
            "w1": [[1 + MOMENTUM, 1], [-MOMENTUM, 0]],
            "b1": [LIFT, LIFT],
            "w2": [[1], [0]],
            "b2": [0],
            "w3": [[0], [1]],
            "b3": [0],
        }
        start = {name: torch.tensor([block] * layers).float() for name, block in blocks.items()}
        self.base = {name: self._spread(name, block) for name, block in start.items()}
        self.shared = torch.nn.ParameterDict({n: torch.zeros_like(t) for n, t in start.items()})
        self.dense = torch.nn.ParameterDict({n: torch.zeros_like(t) for n, t in self.base.items()})

    def _spread(self, name: str, blocks: torch.Tensor) -> torch.Tensor:
        """Give every real symbol the same small network."""
        if name.startswith("w"):
            diagonals = torch.diag_embed(blocks[..., None].expand(-1, -1, -1, self.width))
            return diagonals.transpose(2, 3).flatten(3).flatten(1, 2)
        return blocks if name == "delta" else blocks.repeat_interleave(self.width, 1)

    def weights(self) -> dict[str, torch.Tensor]:
        """The tensors as they are stored."""
        rate = DENSE_RATE / self.task.num_tx
        weights = {
            name: torch.add(
                base + self._spread(name, self.shared[name]), self.dense[name], alpha=rate
            )
            for name, base in self.base.items()
        }
        return _shift_biases(weights, -LIFT) | {"bounds": self.bounds}

    def scale_to(self, steps: int) -> None:
        self.pool_size = min(self.pool_size, steps * self.batch_size)
        self.validation_size = min(self.validation_size, max(32, steps))

    def prepare(self, samples: Batch) -> Batch:
        h, noise_var = samples["h"], samples["noise_var"]
        gram, matched = h.mH @ h, samples["y"] @ h.conj()
        diagonal = (gram.diagonal(dim1=1, dim2=2).real + noise_var[:, None]).repeat(1, 2)[:, None]
        rows = [torch.cat([gram.real, -gram.imag], 2), torch.cat([gram.imag, gram.real], 2)]
        return {
            "matrix": torch.cat(rows, 1) / diagonal,
            "target": torch.cat([matched.real, matched.imag], 2) / diagonal,
            "symbols": torch.cat([samples["symbols"].real, samples["symbols"].imag], 2),
            "noise_var": noise_var,
        }

    def forward(self, batch: Batch) -> torch.Tensor:
        """Every layer's estimates, [Re; Im]."""
        layers = run_layers(torch, self.weights(), batch["matrix"], batch["target"])
        return torch.stack(list(layers))

    def loss(self, batch: Batch) -> torch.Tensor:
        """Every layer's squared error, weighted by the log of its depth.

        Dividing by the noise's amplitude keeps the lowest SNRs from deciding everything.
        """
        errors = (self(batch) - batch["symbols"]).square().mean((2, 3))
        weight = torch.arange(2, self.layers + 2).log()
        return weight @ (errors * batch["noise_var"].rsqrt()).mean(1) / weight.sum()

    def to_model(self, recipe: dict[str, Any]) -> Model:
        task = self.task
        tensors = {name: tensor.detach().numpy() for name, tensor in self.weights().items()}
        recipe = {**recipe, "batch": self.batch_size * self.vectors_per_channel}
        return Model(self.kind, task.num_tx, task.num_rx, task.family, tensors, recipe=recipe)

    def load(self, model: Model) -> None:
        shapes = tensor_shapes(self.layers, self.task.num_tx)
        stored = {name: torch.tensor(model.tensor(name, shapes[name])) for name in self.base}
        self.base = _shift_biases(stored, LIFT)


def _shift_biases(weights: dict[str, torch.Tensor], shift: float) -> dict[str, torch.Tensor]:
    """The biases that add ``shift`` to every hidden unit. Training sees the units centred."""
    return weights | {f"b{i}": weights[f"b{i}"] + shift * weights[f"w{i}"].sum(1) for i in (2, 3)}
