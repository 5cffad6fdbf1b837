# SPDX-License-Identifier: GPL-3.0-or-later
"""What the non-linear detectors share: measure the noise, try a first method, search the rest."""

from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray

from lcgnet import limits, native
from lcgnet._constants.cancellation import ROUNDS
from lcgnet._constants.noise import ENOUGH_SAMPLES, MOST_VECTORS
from lcgnet._constants.search import LEAST_PATHS, MOST_PATHS
from lcgnet.algorithms.base import Algorithm
from lcgnet.algorithms.cancellation import cancel
from lcgnet.algorithms.staged_search import Effort, staged_search, usual_paths
from lcgnet.demapper import Equalised, llrs_of
from lcgnet.detection import ESCALATED
from lcgnet.kernel_job import KernelJob
from lcgnet.mixed_constellation import runs
from lcgnet.noise import measure
from lcgnet.system import System

MEASURE_FIRST = 8
"""With fewer vectors a channel, only the channels that have an escalated vector are measured."""
FEW_SAMPLES = 128
"""A square array's noise, estimated from no more symbols, is too uncertain for any check. Every
vector is then searched, which measures it better."""


class Escalating(Algorithm):
    """With `check` off, the first method runs alone, and trusts the noise that it is given.

    A prior gives each vector a covariance of its own, so nothing is shared and no first method is
    quicker. Every vector then goes to `cancel`.
    """

    takes_prior = True
    _paths: int | None = None

    @abstractmethod
    def attempt(self, system: System, distortion: NDArray) -> Equalised:
        """The first method. With `check` on, its status says which vectors are to be searched."""

    @abstractmethod
    def attempt_kernel(self, job: KernelJob) -> None:
        """The same, natively."""

    def fix_paths(self, paths: int | None) -> None:
        """Give every searched vector this many paths. None leaves that to `staged_search`."""
        if paths is not None:
            paths = limits.check_count("paths", paths, MOST_PATHS, LEAST_PATHS)
            if paths & (paths - 1):
                raise ValueError(f"paths must be a power of two, not {paths}")
        self._paths = paths

    def effort(self, num_tx: int, vectors: int) -> Effort:
        if self._paths:
            return Effort(self._paths, self._paths, self.settings.check)
        levels = max(len(own.grid.levels) for own, _, _ in runs(self.constellation) if own.grid)
        return Effort(*usual_paths(num_tx, vectors, levels), self.settings.check)

    def only_searches(self, estimated: bool, shape: tuple[int, ...], num_tx: int) -> bool:
        """Whether the first method is left out, for a y of this shape."""
        _, vectors, num_rx = shape
        count = min(vectors, MOST_VECTORS)
        unmeasured = count * (num_rx - num_tx) < ENOUGH_SAMPLES
        return self.settings.check and estimated and unmeasured and count * num_tx <= FEW_SAMPLES

    def equalise(self, system: System, soft: bool) -> Equalised:
        given = system, np.full(len(system.h), self.settings.distortion)
        check = self.settings.check
        measured = measure(system, self.constellation, self.settings.distortion) if check else given
        if system.prior is not None:
            return cancel(measured[0], self.constellation, measured[1], ROUNDS)
        if self.only_searches(system.estimated is not None, system.y.shape, system.num_tx):
            result = escalate_all(system)
        else:
            result = self.attempt(*(measured if system.y.shape[1] >= MEASURE_FIRST else given))
        chosen = np.asarray(result.status) == ESCALATED
        if chosen.any():
            effort = self.effort(system.num_tx, system.y.shape[1])
            result.llrs = llrs_of(self.constellation, result) if soft else None
            staged_search(measured[0], self.constellation, measured[1], effort, chosen, result)
        return result

    def run_kernels(self, job: KernelJob) -> None:
        kernels, check = native.kernels(), self.settings.check
        first = job.y.shape[1] >= MEASURE_FIRST or job.prior is not None
        if check and first:
            job = job.measured()
        if job.prior is not None:
            job.out["status"][...] = ESCALATED
            kernels.cancel(job.escalated(), ROUNDS)
            return
        if self.only_searches(job.estimated, job.y.shape, job.h.shape[2]):
            job.out["status"][...] = ESCALATED
        else:
            self.attempt_kernel(job)
        if job.out["status"].any():
            job = job.escalated()
            job = job.measured() if check and not first else job
            kernels.search(job, *self.effort(job.h.shape[2], job.y.shape[1]))


def escalate_all(system: System) -> Equalised:
    """The result of a first method that does not try."""
    zeros, status = 0 * system.matched, np.full(system.y.shape[:2], ESCALATED, np.uint8)
    return Equalised(zeros, zeros.copy(), np.ones(zeros.shape), status)
