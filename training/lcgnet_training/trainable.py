# SPDX-License-Identifier: GPL-3.0-or-later
"""What a `Session` needs of a network: its data, its loss and its export."""

from typing import Any, ClassVar

import torch

from lcgnet.model import Model

from .task import Batch, Source, Task, pieces, size


class Trainable(torch.nn.Module):
    kind: ClassVar[str]

    batch_size = 128  # channels a step
    vectors_per_channel = 1
    pool_size = 4096  # channels drawn at a time, memory permitting
    pool_passes = 8  # passes over a pool before the next is drawn
    validation_size = 2048

    def __init__(self, task: Task, layers: int) -> None:
        super().__init__()
        self.task, self.layers = task, layers

    def default_sources(self) -> list[Source]:
        """The channels to train on when the task names none."""
        return [Source("rayleigh", {})]

    def prepare(self, samples: Batch) -> Batch:
        """Turn :meth:`Sampler.draw`'s output into ``loss``'s input. Runs once for each pool."""
        return samples

    def loss(self, batch: Batch) -> torch.Tensor:
        raise NotImplementedError

    def validation_loss(self, batch: Batch) -> float:
        """The figure by which the best state is chosen; lower is better."""
        return sum(float(self.loss(part)) * size(part) for part in pieces(batch, 512)) / size(batch)

    def to_model(self, recipe: dict[str, Any]) -> Model:
        raise NotImplementedError
