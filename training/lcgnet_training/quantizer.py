# SPDX-License-Identifier: GPL-3.0-or-later
"""QLcgNet: replace a trained network's step sizes by indices into one small table."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import torch

from lcgnet.limits import check_count
from lcgnet.model import MAX_INDEX_BITS, Model, Quantized

from .fast_schedule import training_pool, working_sets
from .lcgnet_linear import LcgNetS, LcgNetV
from .session import Session
from .staircases import TanhSum, clustered_levels, nearest, uniform_levels
from .task import Batch, Task
from .trainer import Outcome, check_start, conduct

SIGMAS = (10, 50, 100)
# The weights of the pull towards the table, in dB of loss for a squared distance of 1.
PULLS = (3, 10, 30, 100, 300, 1e3, 3e3, 1e4, 1e5)
# Users share their step sizes if that costs less than this, in dB of loss.
SHARING_COST = 0.3
DEFAULT_STEPS = 600


def quantize(
    model: Model,
    task: Task,
    bits: int,
    method: str = "aware",
    *,
    steps: int | None = None,
    progress: bool = False,
) -> Outcome:
    """Quantize an lcgnet-v or lcgnet-s model to at most 2^bits levels, shared by α and β.

    "hard" rounds to a uniform staircase. "soft" learns the staircase. "aware" retrains the step
    sizes as well. Validation always runs the real table, so Ctrl-C returns the best one so far.
    """
    if model.kind not in _NETWORKS:
        raise ValueError(f"only {' and '.join(_NETWORKS)} can be quantized, not {model.kind}")
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    check_count("the number of bits", bits, MAX_INDEX_BITS, least=2)
    count = DEFAULT_STEPS if steps is None else check_count("the number of steps", steps, 10**9)
    check_start(model, task, model.kind, model.layers)
    recipe = {**task.describe(), "quantizer": method, "steps": count, "start": model.checksum}

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(task.seed)
        network = _NETWORKS[model.kind](task, model, bits)
        network.scale_to(count)
        session = Session(network, fine_tuning=True, progress=progress)

        def fit() -> None:
            session.plan(count)
            session.validate()
            METHODS[method](network, session, count)

        return conduct(session, fit, recipe)


class QLcgNetV(LcgNetV):
    """A network whose step sizes are ``table[indices]``. It starts hard-quantized."""

    table: torch.Tensor
    indices: torch.Tensor

    def __init__(self, task: Task, model: Model, bits: int) -> None:
        super().__init__(task, model.layers)
        self.load(model)
        self.bits = bits
        # The last β forms a direction that no layer takes, and must not claim a level.
        self.base[1, -1] = self.base[0, -1]
        self.original = self.base.flatten(2)
        self.uniform = uniform_levels(float(self.original.abs().max()), bits)
        self.register_buffer("table", torch.zeros(2**bits))
        self.register_buffer("indices", torch.zeros(self.original.shape, dtype=torch.long))
        self.set_table(self.uniform, nearest(self.original, self.uniform))

    def step_sizes(self) -> torch.Tensor:
        return self.table[self.indices]

    @torch.no_grad()
    def set_table(self, table: torch.Tensor, indices: torch.Tensor) -> None:
        self.table[: len(table)] = table
        self.indices.copy_(indices)

    def spread(self, values: torch.Tensor) -> torch.Tensor:
        """Repeat values that users, or real and imaginary parts, share."""
        return values.expand(self.base.shape).flatten(2)

    def to_model(self, recipe: dict[str, Any]) -> Model:
        table, indices = self.step_sizes().unique(return_inverse=True)
        alpha, beta = (Quantized(table.numpy(), part.numpy(), self.bits) for part in indices)
        return self._model({"alpha": alpha, "beta": beta}, recipe)


class QLcgNetS(QLcgNetV, LcgNetS):
    pass


def _hard(network: QLcgNetV, session: Session, steps: int) -> None:
    """The network starts hard-quantized, so nothing is left to do."""


def _soft(network: QLcgNetV, session: Session, steps: int) -> None:
    """Anneal TanhSum over σ, then freeze it. The step sizes themselves stay as they were."""
    batches = working_sets(network, training_pool(network, session))
    staircase, share = TanhSum(network.uniform), max(1, steps // (2 * len(SIGMAS)))

    def loss(batch: Batch, sigma: float) -> torch.Tensor:
        return network.loss(batch, staircase(network.original, sigma))

    for sigma in SIGMAS:
        session.lbfgs(staircase.parameters(), partial(loss, next(batches), sigma), share)
        network.set_table(*staircase.freeze(network.original))
        _fit_levels(network, session, batches, share)


def _aware(network: QLcgNetV, session: Session, steps: int) -> None:
    """Train step sizes and levels together, under a pull towards the levels that keeps growing."""
    values = _most_shared(network, session.validation).requires_grad_()
    table = clustered_levels(values, 2**network.bits).requires_grad_()
    network.set_table(table, network.spread(nearest(values, table)))
    session.validate()
    batches = working_sets(network, training_pool(network, session))
    share = max(1, steps // (len(PULLS) + 1))

    def loss(batch: Batch, pull: float) -> torch.Tensor:
        distance = (values - table[nearest(values, table)]).square().mean(-1).sum()
        return network.loss(batch, network.spread(values)) + pull * distance

    for pull in PULLS:
        session.lbfgs([values, table], partial(loss, next(batches), pull), share)
        network.set_table(table, network.spread(nearest(values, table)))
        session.validate()
    _fit_levels(network, session, batches, share)


def _fit_levels(network: QLcgNetV, session: Session, batches: Iterator[Batch], steps: int) -> None:
    """Adjust the heights of the stairs, with each step size held to its stair."""
    session.validate()
    table, batch = network.table.clone().requires_grad_(), next(batches)
    session.lbfgs([table], lambda: network.loss(batch, table[network.indices]), steps)
    network.set_table(table, network.indices)
    session.validate()


@torch.no_grad()
def _most_shared(network: QLcgNetV, batch: Batch) -> torch.Tensor:
    """The step sizes, averaged over users and over real and imaginary parts where that is free."""
    limit = network.loss(batch, network.original) + SHARING_COST
    for axes in ((2, 3), (3,), (2,)):
        values = network.base.mean(axes, keepdim=True)
        if network.loss(batch, network.spread(values)) <= limit:
            return values
    return network.base.clone()


METHODS = {"aware": _aware, "soft": _soft, "hard": _hard}
_NETWORKS = {"lcgnet-v": QLcgNetV, "lcgnet-s": QLcgNetS}
