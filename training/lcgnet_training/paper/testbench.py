# SPDX-License-Identifier: GPL-3.0-or-later
"""What the experiments share: how hard to work, and the models that they train."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import lcgnet
from lcgnet.model import Model

from ..quantizer import quantize
from ..task import Task
from ..trainer import Outcome, train
from .measure import Curve, Entrant, sweep
from .plots import RatePlot

# The paper's link and depth, and the error rate at which it compares detectors.
USERS, ANTENNAS, LAYERS = 32, 64, 15
TARGET_RATE = 1e-4
CG_ITERATIONS = 32
# The share of the data given to detectors that take tens of times as long as the kernels.
SLOW = 0.1

ALGORITHM_OF = {
    "LcgNetV": "lcgnet-v",
    "LcgNetS": "lcgnet-s",
    "LMMSE": "lmmse",
    "Widely linear": "wl-lmmse",
    "ZF": "zf",
    "CG": "cg",
    "Sphere": "sphere",
    "ML": "ml",
}


class Effort(NamedTuple):
    """Blocks of data for each curve, and optimiser steps for each model."""

    blocks: int
    steps: int


FULL, QUICK = Effort(blocks=400, steps=300), Effort(blocks=60, steps=100)


@dataclass
class Testbench:
    """One run. Each model that it makes is measured as read back from its file in ``models``."""

    models: Path
    effort: Effort
    seed: int
    announce: Callable[[str], object]
    _made: dict[str, Model] = field(default_factory=dict)

    def task(
        self,
        constellation: str = "bpsk",
        num_tx: int = USERS,
        num_rx: int = ANTENNAS,
        channel: str = "rayleigh",
    ) -> Task:
        return Task(num_tx, num_rx, constellation, channel=channel, seed=self.seed)

    def trained(self, name: str, task: Task, share: float = 1, **options: Any) -> Model:
        """Train for a ``share`` of the run's steps. The options are :func:`train`'s."""
        steps = max(1, round(share * self.effort.steps))
        return self._make(name, partial(train, task, steps=steps, **options))

    def quantized(self, name: str, model: Model, bits: int, method: str) -> Model:
        steps = 1 if method == "hard" else self.effort.steps
        return self._make(name, partial(quantize, model, self.task(), bits, method, steps=steps))

    def nmse(self, snr_db: Sequence[float], entrants: Mapping[str, Entrant]) -> dict[str, Curve]:
        """NMSE on the paper's link. A mean of squares needs less data than a count of errors."""
        self.announce("measuring NMSE")
        return sweep(self.task(), snr_db, entrants, "NMSE", max(2, self.effort.blocks // 6))

    def error_rates(
        self, name: str, task: Task, snr_db: Sequence[float], entrants: Mapping[str, Entrant]
    ) -> RatePlot:
        """BER for BPSK and SER otherwise, as in the paper. BPSK gets the widely linear filter."""
        self.announce(f"measuring {name}")
        metric = "BER" if task.family == "real" else "SER"
        if task.family == "real":
            entrants = {**entrants, **usual(task, "Widely linear")}
        curves = sweep(task, snr_db, entrants, metric, self.effort.blocks)
        return RatePlot(name, describe(task), metric, curves)

    def _make(self, name: str, make: Callable[[], Outcome]) -> Model:
        if name not in self._made:
            self.announce(f"training {name}")
            outcome = make()
            if outcome.interrupted:
                raise KeyboardInterrupt
            self.models.mkdir(exist_ok=True)
            path = self.models / f"{name}.lcg"
            lcgnet.save_model(outcome.model, path)
            self._made[name] = lcgnet.load_model(path)
        return self._made[name]


def bare(task: Task, model: Model | str) -> Entrant:
    """A network with no check, as the paper runs it."""
    model = lcgnet.load_model(model)
    return Entrant(lcgnet.Detector(model.kind, task.constellation, model, check=False))


def usual(task: Task, *labels: str) -> dict[str, Entrant]:
    """Baselines, and bare networks with their bundled models, by their labels in the plots."""

    def entrant(algorithm: str) -> Entrant:
        options: dict[str, Any] = {"iterations": CG_ITERATIONS} if algorithm == "cg" else {}
        detector = lcgnet.Detector(algorithm, task.constellation, check=False, **options)
        return Entrant(detector, SLOW if algorithm in ("cg", "sphere") else 1)

    return {label: entrant(ALGORITHM_OF[label]) for label in labels}


def describe(task: Task) -> str:
    symbols = str(task.constellation).upper().replace("QAM", "-QAM")
    channel = {"rayleigh": "Rayleigh", "kronecker": "Kronecker, r = 0.5", "tdl-a": "TDL-A, r = 0.5"}
    return f"{task.num_tx}×{task.num_rx}, {symbols}, {channel[str(task.channel)]}"
