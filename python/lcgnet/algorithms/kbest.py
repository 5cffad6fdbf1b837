# SPDX-License-Identifier: GPL-3.0-or-later
"""The K-best baseline: the search to which LcgNet-X escalates, on every vector."""

import numpy as np
from numpy.typing import NDArray

from lcgnet.algorithms.base import Settings
from lcgnet.algorithms.escalating import Escalating, escalate_all
from lcgnet.algorithms.grid_problem import grid_levels
from lcgnet.batch import Batch
from lcgnet.demapper import Equalised
from lcgnet.detection import DETECTED, ESCALATED, Outputs
from lcgnet.kernel_job import KernelJob
from lcgnet.system import System


class KBest(Escalating):
    name = "kbest"
    summary = "K-best tree search with soft output: near-optimal at a fixed cost"
    backends = ("native", "numpy")
    takes_mixed = True

    def __init__(self, settings: Settings, paths: int | None = None) -> None:
        super().__init__(settings)
        grid_levels(self.name, self.constellation)
        self.fix_paths(paths)

    def attempt(self, system: System, distortion: NDArray) -> Equalised:
        return escalate_all(system)

    def attempt_kernel(self, job: KernelJob) -> None:
        job.out["status"][...] = ESCALATED

    def run(self, batch: Batch, out: Outputs) -> None:
        super().run(batch, out)
        np.putmask(out["status"], out["status"] == ESCALATED, DETECTED)  # It is the usual way here.
