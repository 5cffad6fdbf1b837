# SPDX-License-Identifier: GPL-3.0-or-later
"""What the non-linear detectors share: measure the noise, try a first method, search the rest."""

from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray

from lcgnet import native
from lcgnet._constants.cancellation import ROUNDS
from lcgnet.algorithms.base import Algorithm
from lcgnet.algorithms.cancellation import cancel
from lcgnet.algorithms.search import search
from lcgnet.demapper import Equalised, llrs_of
from lcgnet.detection import ESCALATED
from lcgnet.kernel_job import KernelJob
from lcgnet.noise import measure
from lcgnet.system import System

MEASURE_FIRST = 8
"""With fewer vectors a channel, only the channels that have an escalated vector are measured."""


class Escalating(Algorithm):
    """With `check` off, the first method runs alone, and trusts the noise that it is given.

    A prior gives each vector a covariance of its own, so nothing is shared and no first method is
    quicker. Every vector then goes to `cancel`.
    """

    takes_prior = True

    @abstractmethod
    def attempt(self, system: System, distortion: NDArray) -> Equalised:
        """The first method. With `check` on, its status says which vectors are to be searched."""

    @abstractmethod
    def attempt_kernel(self, job: KernelJob) -> None:
        """The same, natively."""

    def paths(self, num_tx: int) -> int:
        return 4 if num_tx <= 2 else 8 if num_tx <= 8 else 16

    def equalise(self, system: System, soft: bool) -> Equalised:
        given = system, np.full(len(system.h), self.settings.distortion)
        check = self.settings.check
        measured = measure(system, self.constellation, self.settings.distortion) if check else given
        if system.prior is not None:
            return cancel(measured[0], self.constellation, measured[1], ROUNDS)
        result = self.attempt(*(measured if system.y.shape[1] >= MEASURE_FIRST else given))
        chosen = np.asarray(result.status) == ESCALATED
        if chosen.any():
            busy, paths = chosen.any(1), self.paths(system.num_tx)
            system, distortion = measured[0][busy], measured[1][busy]
            found = search(system, self.constellation, distortion, paths, chosen[busy])
            result.llrs = llrs_of(self.constellation, result) if soft else None
            for name in ("estimates", "observation", "llrs")[: 3 if soft else 2]:
                getattr(result, name)[chosen] = getattr(found, name)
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
        self.attempt_kernel(job)
        if job.out["status"].any():
            job = job.escalated()
            job = job.measured() if check and not first else job
            kernels.search(job, self.paths(job.h.shape[2]))


def escalate_all(system: System) -> Equalised:
    """The result of a first method that does not try."""
    zeros, status = 0 * system.matched, np.full(system.y.shape[:2], ESCALATED, np.uint8)
    return Equalised(zeros, zeros.copy(), np.ones(zeros.shape), status)
