# SPDX-License-Identifier: GPL-3.0-or-later
"""Train any registered kind of network, from scratch or from a model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import torch

from lcgnet.limits import MAX_LAYERS
from lcgnet.model import Model

from .detnet import DetNet
from .lcgnet_linear import LcgNetS, LcgNetV
from .lcgnet_x import LcgNetX
from .network import Network
from .session import Session
from .task import Task

NETWORKS: dict[str, type[Network]] = {
    "lcgnet-v": LcgNetV,
    "lcgnet-s": LcgNetS,
    "lcgnet-x": LcgNetX,
    "detnet": DetNet,
}


class Outcome(NamedTuple):
    """The best model, its validation loss, and whether Ctrl-C cut the run short."""

    model: Model
    validation_loss: float
    interrupted: bool


def train(
    task: Task,
    algorithm: str | None = None,
    *,
    layers: int | None = None,
    steps: int | None = None,
    schedule: str = "fast",
    start: Model | None = None,
    progress: bool = False,
) -> Outcome:
    """Train a network for ``task``, or fine-tune the model ``start``.

    ``algorithm`` and ``layers`` default to the start's, or else to lcgnet-v and the kind's usual
    depth. Ctrl-C ends the run early and returns the best model so far.
    """
    algorithm = algorithm or (start.kind if start else "lcgnet-v")
    if algorithm not in NETWORKS:
        raise ValueError(f"cannot train {algorithm!r}; choose from {', '.join(NETWORKS)}")
    kind = NETWORKS[algorithm]
    if task.any_size and not kind.serves_any_size:
        raise ValueError(f"{algorithm} is trained for one size: give it, as in --tx 32 --rx 64")
    start = start or kind.usual_start(task, layers)
    if layers is None:
        layers = start.layers if start else kind.default_layers
    if not 1 <= layers <= MAX_LAYERS:
        raise ValueError(f"a network has 1 to {MAX_LAYERS} layers; got {layers}")
    if steps is not None and steps < 1:
        raise ValueError(f"training takes at least 1 step; got {steps}")
    if schedule not in kind.schedules:
        raise ValueError(
            f"{algorithm} has no schedule {schedule!r}; choose from {', '.join(kind.schedules)}"
        )
    if start:
        check_start(start, task, algorithm, layers)

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(task.seed)
        network = kind(task, layers)
        count = steps or network.default_steps
        network.scale_to(count)
        recipe = {**task.describe(), "schedule": schedule, "steps": count}
        if start:
            network.load(start)
            recipe["start"] = start.checksum
        session = Session(network, fine_tuning=start is not None, progress=progress)
        return conduct(session, lambda: network.fit(session, count, schedule), recipe)


def conduct(session: Session, fit: Callable[[], None], recipe: dict[str, Any]) -> Outcome:
    """Run ``fit`` to its end or to Ctrl-C, and export the best state that it reached."""
    finished = False
    try:
        fit()
        finished = True
    except KeyboardInterrupt:
        if session.best is None:
            raise
        recipe = {**recipe, "interrupted": True}
    finally:
        session.close(finished)
    if session.best is None:
        raise ValueError(
            "the network overflowed on every validation; train from scratch, or use fewer layers"
        )
    session.restore_best()
    return Outcome(session.network.to_model(recipe), session.best[0], not finished)


def check_start(start: Model, task: Task, algorithm: str, layers: int) -> None:
    """Refuse to fine-tune a model into something of another shape."""
    for what, has, wanted in (
        ("kind", start.kind, algorithm),
        ("number of layers", start.layers, layers),
        ("number of users", start.num_tx or task.num_tx, task.num_tx),
        ("constellation family", start.family if start.num_tx else task.family, task.family),
    ):
        if has != wanted:
            raise ValueError(
                f"the starting model's {what} is {has}, but {wanted} was asked for; "
                "fine-tuning cannot change it, so train from scratch"
            )
