# SPDX-License-Identifier: GPL-3.0-or-later
"""What every algorithm shares: its settings, and the way from a batch to the outputs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from lcgnet import native, noise
from lcgnet.batch import Batch
from lcgnet.demapper import Equalised, write_outputs
from lcgnet.detection import ESCALATED, Outputs
from lcgnet.kernel_job import KernelJob, finish_job, kernels_take, make_job, single
from lcgnet.model import Model
from lcgnet.system import System, normalise

_CHUNK_SAMPLES = 1 << 17  # The references take a batch in parts of about this many samples.


@dataclass(frozen=True, eq=False)
class Settings:
    """The checked arguments of `Detector`."""

    constellation: Any
    """A `Constellation`, or a `MixedConstellation` for an algorithm that `takes_mixed`."""
    model: Model | None
    backend: str
    distortion: float
    """The variance of e in y = H (s + e) + n, for unit-energy symbols."""
    check: bool


class Algorithm(ABC):
    """A detector. Keyword arguments of a subclass's constructor are its options."""

    name: ClassVar[str]
    summary: ClassVar[str]
    backends: ClassVar[tuple[str, ...]] = ("numpy",)
    """Fastest first."""
    soft: ClassVar[bool] = True
    needs_model: ClassVar[bool] = False
    takes_mixed: ClassVar[bool] = False
    """Whether each user may have a constellation of its own."""
    takes_prior: ClassVar[bool] = False
    """Whether `equalise` heeds the system's prior."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.constellation = settings.constellation
        self.model = settings.model

    def prepare(self, num_tx: int, num_rx: int) -> None:  # noqa: B027 - most take every size
        """Get ready for this size, or raise ValueError. It is called before every batch."""

    @abstractmethod
    def equalise(self, system: System, soft: bool) -> Equalised:
        """The numpy reference. With `soft`, the result must allow LLRs."""

    def run_kernels(self, job: KernelJob) -> None:
        """The native backend, for an algorithm that lists it."""
        raise NotImplementedError

    def whitened(self, batch: Batch) -> Batch:
        """The batch with white noise in place of its `noise_cov`."""
        if self.settings.backend != "native":
            return noise.whiten(batch)
        assert batch.noise_cov is not None
        y, h = np.empty(batch.y.shape, np.complex64), np.empty(batch.h.shape, np.complex64)
        noise_var, deferred = np.ones(len(batch)), np.empty(len(batch), np.uint8)
        native.kernels().whiten(*map(single, (batch.y, batch.h, batch.noise_cov)), y, h, deferred)
        if deferred.any():
            rest = deferred.view(bool)
            redone = noise.whiten(batch[rest])
            with np.errstate(over="ignore", invalid="ignore"):
                y[rest], h[rest], noise_var[rest] = redone.y, redone.h, redone.noise_var
        return Batch(y, h, noise_var, prior=batch.prior)

    def with_noise(self, batch: Batch) -> Batch:
        """The batch with each channel's noise variance estimated."""
        noise_var = np.full(len(batch), np.nan)
        if self.settings.backend == "native" and kernels_take(self.constellation, False):
            out = {"status": np.empty(batch.y.shape[:2], np.uint8)}
            job = make_job(replace(batch, prior=None), self.constellation, 0, out)
            native.kernels().measure(job, noise_var, None)
        left = np.flatnonzero(np.isnan(noise_var))
        for part in _chunks(batch[left]) if left.size else []:
            noise_var[left[part]] = noise.estimate_noise(batch[left[part]], self.constellation)
        return replace(batch, noise_var=noise_var, estimated=np.ones(len(batch), bool))

    def run(self, batch: Batch, out: Outputs) -> None:
        """Fill `out` for a batch that is not empty."""
        prior = batch.prior is not None
        if self.settings.backend != "native" or not kernels_take(self.constellation, prior):
            self.run_reference(batch, out)
            return
        job = make_job(batch, self.constellation, self.settings.distortion, out)
        self.run_kernels(job)
        finish_job(job, self.constellation, out)
        if out["status"].max() > ESCALATED:
            self._run_deferred(batch, out)

    def _run_deferred(self, batch: Batch, out: Outputs) -> None:
        """Give the reference the vectors that single precision could not settle."""
        deferred = out["status"] == native.kernels().DEFERRED
        channels = deferred.any(1)
        redone = {name: array[channels] for name, array in out.items()}
        self.run_reference(batch[channels], redone)
        for name, array in out.items():
            array[deferred] = redone[name][deferred[channels]]

    def run_reference(self, batch: Batch, out: Outputs) -> None:
        for part in _chunks(batch):
            system, erased = normalise(batch[part], self.constellation.energy)
            result = self.equalise(system, "llrs" in out)
            share = {name: array[part] for name, array in out.items()}
            write_outputs(self.constellation, result, erased, share, system.prior)


def _chunks(batch: Batch) -> list[slice]:
    step = max(1, _CHUNK_SAMPLES // (batch.h[0].size + batch.y[0].size))
    return [slice(start, start + step) for start in range(0, len(batch), step)]
