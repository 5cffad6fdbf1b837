"""The base class of trainable networks. A new kind is one subclass and one entry in NETWORKS."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import torch

from lcgnet.model import Model

from .task import Batch, Source, Task, pieces, size

if TYPE_CHECKING:
    from .session import Session


class Network(torch.nn.Module):
    """A subclass gives ``loss``, ``to_model`` and ``load``, and overrides what else it needs.

    Its constructor runs with torch's generator seeded from the task.
    """

    kind: ClassVar[str]
    schedules: ClassVar[tuple[str, ...]] = ("fast",)
    default_layers: ClassVar[int] = 15
    serves_any_size: ClassVar[bool] = False

    default_steps = 1000
    learning_rate = 0.02
    batch_size = 128  # channels a step
    vectors_per_channel = 1
    pool_size = 4096  # channels drawn at a time, memory permitting
    pool_passes = 8  # passes over a pool before the next is drawn
    validation_size = 2048

    def __init__(self, task: Task, layers: int) -> None:
        super().__init__()
        self.task, self.layers = task, layers

    @classmethod
    def usual_start(cls, task: Task, layers: int | None) -> Model | None:
        """The model to fine-tune when none is given. None trains from scratch."""
        return None

    def scale_to(self, steps: int) -> None:
        """Adjust the amounts of data to a run of this length, before any is drawn."""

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

    def fit(self, session: Session, steps: int, schedule: str) -> None:
        """Optimise the parameters. ``session.fine_tuning`` says if they came from a model."""
        session.adam(steps, self.learning_rate * (0.3 if session.fine_tuning else 1))

    def to_model(self, recipe: dict[str, Any]) -> Model:
        raise NotImplementedError

    def load(self, model: Model) -> None:
        """Take the parameters of a model that has this kind, family and number of layers."""
        raise NotImplementedError
