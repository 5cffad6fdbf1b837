# SPDX-License-Identifier: GPL-3.0-or-later
"""How much search each of a channel's vectors gets, within a bound on their sum.

Few paths are enough for most vectors, and the search can tell where they were not. A quota of those
vectors is searched again with many. On a channel with more of them, twice as many vectors get half
as many paths, which takes about as long.

A channel's first vectors go ahead of the rest. If most of their best paths fit y too badly, the
distortion is raised to match. LMMSE's symbols, on which noise.py measures it, are too noisy to show
it on a square or strongly correlated array. On a square one the noise is poorly known too, so a
white misfit corrects that instead.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.noise import CAUTION, ENOUGH_SAMPLES, HEADROOM
from lcgnet._constants.search import (
    FAN_FROM,
    GUESSED_TILT,
    HOPELESS,
    LEAST_QUOTA,
    MISFIT_DEVIATIONS,
    MISFIT_MARGIN,
    MOST_DOUBT,
    MOST_PATHS,
    VECTORS_A_QUOTA,
    WHITE_TILT,
)
from lcgnet._constants.x_check import PROBE_VECTORS
from lcgnet.algorithms.search import Findings, search
from lcgnet.demapper import Equalised
from lcgnet.mixed_constellation import Constellations
from lcgnet.system import System


class Effort(NamedTuple):
    paths: int
    most_paths: int
    """For a doubtful vector."""
    measures: bool
    """Whether the first vectors may raise the noise or the distortion."""


def usual_paths(num_tx: int, vectors: int, most_levels: int) -> tuple[int, int]:
    """The paths for every vector, and for a doubtful one."""
    paths = 4 if num_tx * most_levels <= 32 else 8
    most = 16 if num_tx <= 4 else 32 if num_tx <= 8 or vectors <= PROBE_VECTORS else MOST_PATHS
    if most_levels == 2 and vectors > PROBE_VECTORS:  # Few paths miss little with two levels.
        most = max(16, most // 2)
    return paths, most


def staged_search(
    system: System,
    constellations: Constellations,
    distortion: NDArray,
    effort: Effort,
    chosen: NDArray[np.bool_],
    result: Equalised,
) -> None:
    """Detect the vectors where `chosen` (B, K) holds, and write them into `result`."""
    findings = np.zeros((4, *chosen.shape))

    def run(wanted: NDArray, paths: int) -> None:
        busy = wanted.any(1)
        if not busy.any():
            return
        found, findings[:, wanted] = search(
            system[busy], constellations, distortion[busy], paths, wanted[busy]
        )
        for name in ("estimates", "observation", "llrs")[: 2 if result.llrs is None else 3]:
            getattr(result, name)[wanted] = getattr(found, name)

    def run_stage(wanted: NDArray, vectors: int) -> None:
        run(wanted, effort.paths)
        waiting = wanted & (Findings(*findings).doubt > MOST_DOUBT)
        ranks = waiting.cumsum(1)
        paths, quota = effort.most_paths, LEAST_QUOTA + vectors // VECTORS_A_QUOTA
        while paths > effort.paths:
            last = vectors <= PROBE_VECTORS or paths <= FAN_FROM
            taken = waiting & (ranks[:, -1:] <= (HOPELESS * quota if last else quota))
            run(taken & (ranks <= quota), paths)
            if last:
                break
            waiting, paths, quota = waiting & ~taken, paths // 2, 2 * quota

    if effort.measures:
        count = min(chosen.shape[1], PROBE_VECTORS)
        first = chosen & (2 * chosen[:, :count].sum(1, keepdims=True) > count)
        first[:, count:] = False
        run_stage(first, count)
        first_findings = Findings(*findings[:, :, :count])
        system, distortion, changed = _corrected(
            system, constellations.is_real, distortion, first_findings, first.sum(1)
        )
        chosen = chosen & (~first | changed[:, None])
    run_stage(chosen, chosen.shape[1])


def _corrected(
    system: System, real: bool, distortion: NDArray, found: Findings, searched: NDArray
) -> tuple[System, NDArray, NDArray[np.bool_]]:
    """The model that the first vectors show, and where it has changed.

    `searched` of them have findings. The others' are zero, since the network found that they fit.
    """
    count = found.misfit.shape[1]
    median = np.arange(len(searched)), found.misfit.argsort(1)[:, (count - 1) // 2]
    misfit, samples = found.misfit[median], count * system.num_tx * (0.5 if real else 1)
    unmeasured = count * (system.num_rx - system.num_tx) < ENOUGH_SAMPLES
    guessed = unmeasured and system.estimated is not None
    contradicted = misfit > MISFIT_MARGIN + MISFIT_DEVIATIONS / samples**0.5
    white = found.tilt.sum(1) < (WHITE_TILT + guessed * GUESSED_TILT / samples**0.5) * searched
    white &= contradicted & unmeasured & (guessed | (misfit < HEADROOM))
    factor = misfit * (1 + guessed * CAUTION / samples)
    white |= guessed & (searched == count) & (factor * MISFIT_MARGIN < 1)
    system = replace(system, noise_var=system.noise_var * np.where(white, factor, 1))
    excess = np.where(contradicted & ~white, found.distortion[median], 0)
    return system, distortion + excess, contradicted | white
