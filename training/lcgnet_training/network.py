# SPDX-License-Identifier: GPL-3.0-or-later
"""The base class of trainable networks. A new kind is one subclass and one entry in NETWORKS."""

from __future__ import annotations

from typing import ClassVar

from lcgnet.model import Model

from .session import Session
from .task import Task
from .trainable import Trainable


class Network(Trainable):
    """A subclass gives ``loss``, ``to_model`` and ``load``, and overrides what else it needs.

    Its constructor runs with torch's generator seeded from the task.
    """

    schedules: ClassVar[tuple[str, ...]] = ("fast",)
    default_layers: ClassVar[int] = 15
    serves_any_size: ClassVar[bool] = False

    default_steps = 1000
    learning_rate = 0.02

    @classmethod
    def usual_start(cls, task: Task, layers: int | None) -> Model | None:
        """The model to fine-tune when none is given. None trains from scratch."""
        return None

    def scale_to(self, steps: int) -> None:
        """Adjust the amounts of data to a run of this length, before any is drawn."""

    def fit(self, session: Session, steps: int, schedule: str) -> None:
        """Optimise the parameters. ``session.fine_tuning`` says if they came from a model."""
        session.adam(steps, self.learning_rate * (0.3 if session.fine_tuning else 1))

    def load(self, model: Model) -> None:
        """Take the parameters of a model that has this kind, family and number of layers."""
        raise NotImplementedError
