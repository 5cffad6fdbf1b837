# SPDX-License-Identifier: GPL-3.0-or-later
"""Expectation propagation, in the notation of grid_problem.py.

Each level's prior is replaced by a Gaussian, its site. An iteration solves the linear problem that
results, takes from it what y and the other sites say of each level, and refits the sites.

The textbook schedule trusts the noise variance. The adaptive one hardens the sites gradually, and
estimates noise and transmitter distortion from the vector itself.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcgnet import limits, native
from lcgnet._constants.ep import (
    CLOSE_ENHANCEMENT,
    DAMPING,
    FIRST_EXIT,
    FIRST_FLOOR,
    FLOOR_DECAY,
    LARGEST_LOAD,
    LARGEST_SHARE,
    LEAKAGE_WEIGHT,
    LEAST_EXPONENT,
    LEAST_SHARE,
    MOST_DEVIATIONS,
    NOISE_PRIOR_SAMPLES,
    SCATTER_FLOOR,
    SIGNIFICANCE,
    SPAN_DEVIATIONS,
    SURE_LLR,
    TEXTBOOK_DAMPING,
    TOLERANCE,
    USABLE_SHARE,
)
from lcgnet.algorithms.base import Settings
from lcgnet.algorithms.escalating import Escalating
from lcgnet.algorithms.grid_problem import (
    GridProblem,
    make_problem,
    require_grid,
    to_equalised,
    total,
)
from lcgnet.algorithms.linear import LEAST_GAIN
from lcgnet.algorithms.successive import Successive, is_blurred, view_successively
from lcgnet.demapper import Equalised
from lcgnet.detection import ESCALATED
from lcgnet.kernel_job import KernelJob
from lcgnet.system import NOISE_FLOOR, System


class Schedule(NamedTuple):
    iterations: int
    adaptive: bool
    check: bool


ADAPTIVE = Schedule(20, adaptive=True, check=False)


class Propagation:
    """The iterations, for a problem with one vector a channel."""

    def __init__(self, problem: GridProblem, adaptive: bool) -> None:
        self.problem, self.adaptive = problem, adaptive
        zeros = np.zeros(problem.target.shape)
        self.site_mean = self.last_z = self.z = self.tau = zeros
        self.site_variance = zeros + problem.level_energy + problem.distortion
        self.noise, self.distortion = problem.noise, problem.distortion

    def run(self, iterations: int) -> tuple[NDArray, NDArray]:
        """Each level's observation z, and its variance."""
        done, z, variance = np.zeros(self.noise.shape, bool), self.z, self.tau
        for iteration in range(iterations):
            self.observe()
            if self.adaptive and iteration:
                self.estimate_distortion()
            z, variance = np.where(done, (z, variance), (self.z, self.tau + self.distortion))
            if iteration + 1 == iterations:
                break
            if not self.adaptive:
                self.update_textbook()
                continue
            done = done | (
                (self.update_adaptive(iteration) <= TOLERANCE) & (iteration >= FIRST_EXIT)
            )
            if done.all():
                break
        return z, variance if self.adaptive else variance + self.leak()

    def observe(self) -> None:
        """Find z and tau: each level as y and the other sites show it."""
        problem, w = self.problem, self.problem.amplitude
        residual, misfit = problem.fit(self.site_mean)
        load = np.clip(self.noise / (w * w * self.site_variance), NOISE_FLOOR, LARGEST_LOAD)
        rows = (len(load), 1, problem.unknowns)
        inverse = np.linalg.inv(problem.matrix + load.reshape(rows) * np.eye(problem.unknowns))
        shift = (residual.reshape(rows) @ inverse).reshape(load.shape)
        diagonal = np.einsum("bii->bi", inverse).reshape(load.shape)
        gain = np.maximum(1 - load * diagonal, LEAST_GAIN)
        noise = self.noise
        if self.adaptive:
            misfit -= total(shift * (residual + load * shift)) + problem.samples * problem.rounding
            freedom = problem.samples - total(gain)
            self.noise = (np.maximum(misfit, 0) + NOISE_PRIOR_SAMPLES * problem.noise) / (
                freedom + NOISE_PRIOR_SAMPLES
            )
            noise = np.maximum(noise, self.noise)
        self.z = self.site_mean + shift / (w * gain)
        self.tau = noise * diagonal / (w * w * gain)

    def estimate_distortion(self) -> None:
        """From the scatter of z about the levels, beyond what tau explains."""
        problem = self.problem
        weights = (self.tau + self.distortion + SCATTER_FLOOR) ** -2
        seen = total(weights * (self.z - problem.nearest(np, self.z)) ** 2)
        expected = total(weights * self.tau)
        significant = seen > expected * (1 + SIGNIFICANCE * (2 / problem.unknowns) ** 0.5)
        excess = significant * (seen - expected) / total(weights)
        self.distortion = np.maximum(excess, problem.distortion)

    def posterior(self) -> tuple[NDArray, NDArray]:
        """The mean and variance of what the transmitter sent, given z."""
        top, spread = self.problem.top.max(), self.tau + self.distortion
        nearest = self.problem.nearest(np, self.z)
        offsets = np.arange(-top, top + 1, 2).reshape(-1, 1, 1, 1, 1) - nearest
        weights = np.exp(
            np.clip(offsets * (self.z - nearest - offsets / 2) / spread, LEAST_EXPONENT, 0)
        )
        weights /= weights.sum(0)
        offset = (weights * offsets).sum(0)
        mean, variance = nearest + offset, (weights * offsets**2).sum(0) - offset**2
        kept = self.distortion / spread
        return mean + kept * (self.z - mean), (1 - kept) ** 2 * variance + kept * self.tau

    def leak(self) -> NDArray:
        """The variance that z gets from other levels, whose sites understate their variance."""
        mean, variance = self.posterior()
        share, power = (
            self.site_variance / (self.site_variance + self.tau),
            self.problem.amplitude**2,
        )
        error = mean - self.site_mean - share * (self.z - self.site_mean)
        excess = total(power * (variance + error**2 - share * self.tau)) / self.problem.unknowns
        return LEAKAGE_WEIGHT * np.maximum(excess, 0) * self.problem.overlap / power

    def site(self, mean: NDArray, share: NDArray) -> tuple[NDArray, NDArray]:
        """The site that turns z into a posterior with this mean and this share of tau."""
        return (mean - share * self.z) / (1 - share), self.tau * share / (1 - share)

    def update_textbook(self) -> None:
        mean, variance = self.posterior()
        share = np.clip(variance / self.tau, LEAST_SHARE, USABLE_SHARE)
        next_mean, next_variance = self.site(mean, share)
        # A posterior that is wider than z has no Gaussian site, so the old one stays.
        old, fresh = TEXTBOOK_DAMPING / self.site_variance, (1 - TEXTBOOK_DAMPING) / next_variance
        blended = (old * self.site_mean + fresh * next_mean) / (old + fresh)
        self.site_mean = np.where(share < USABLE_SHARE, blended, self.site_mean)
        self.site_variance = np.where(share < USABLE_SHARE, 1 / (old + fresh), self.site_variance)

    def update_adaptive(self, iteration: int) -> NDArray:
        """Returns the sum of squares by which z moved, in standard deviations."""
        mean, variance = self.posterior()
        least = FIRST_FLOOR * FLOOR_DECAY**iteration
        share = np.clip(np.maximum(variance, least) / self.tau, LEAST_SHARE, LARGEST_SHARE)
        next_mean, next_variance = self.site(mean, share)
        self.site_mean = next_mean + DAMPING * (self.site_mean - next_mean)
        self.site_variance = next_variance + DAMPING * (self.site_variance - next_variance)
        moved, self.last_z = self.z - self.last_z, self.z
        return total(moved**2 / (self.tau + self.distortion))


def propagate(problem: GridProblem, chosen: NDArray, schedule: Schedule) -> tuple[NDArray, NDArray]:
    """z and its variance for the vectors where `chosen` (B, K) holds: (count, 1, parts, users)."""
    channels, vectors = np.nonzero(chosen)
    step = max(1, (1 << 19) // problem.unknowns**2)
    parts = []
    for start in range(0, len(channels), step):
        b, k = channels[start : start + step], vectors[start : start + step]
        shared = replace(problem, target=problem.noise, energy=problem.noise)[b]
        own = replace(shared, target=problem.target[b, k, None], energy=problem.energy[b, k, None])
        parts.append(Propagation(own, schedule.adaptive).run(schedule.iterations))
    z, variance = np.concatenate(parts, 1)
    return z, variance


def escalate(problem: GridProblem, result: Equalised, chosen: NDArray) -> Equalised:
    """Detect the chosen vectors (B, K) again, with the adaptive schedule."""
    if chosen.any():
        z, variance = np.zeros((2, *problem.target.shape))
        z[chosen], variance[chosen] = (a[:, 0] for a in propagate(problem, chosen, ADAPTIVE))
        redone = to_equalised(problem, z, variance)
        for name in ("estimates", "observation", "variance"):
            getattr(result, name)[chosen] = getattr(redone, name)[chosen]
        result.status = np.where(chosen, ESCALATED, 0).astype(np.uint8)
    return result


def misfits_in_span(problem: GridProblem, view: Successive) -> NDArray[np.bool_]:
    """Where the misfit within the span of H is more than noise and distortion explain, (B, K)."""
    excess = problem.expected_misfit() / (problem.noise + problem.rounding) - problem.samples
    limit = (1 + excess / problem.unknowns) * (1 + SPAN_DEVIATIONS * (2 / problem.unknowns) ** 0.5)
    return (view.misfit > limit)[..., 0, 0]


def has_rivals(view: Successive) -> NDArray[np.bool_]:
    """Where close users have other levels that might explain y, (B, K)."""
    return ((view.enhancement > CLOSE_ENHANCEMENT) & (view.llrs < SURE_LLR)).any((2, 3))


def _doubtful(problem: GridProblem, levels: NDArray) -> NDArray[np.bool_]:
    residual, misfit = problem.fit(levels)
    view = view_successively(np, problem, levels, residual)
    limit = problem.expected_misfit() * (1 + MOST_DEVIATIONS * (2 / problem.samples) ** 0.5)
    unexplained = ((misfit > limit) | is_blurred(np, problem))[..., 0, 0]
    return unexplained | misfits_in_span(problem, view) | has_rivals(view)


class ExpectationPropagation(Escalating):
    name = "ep"
    summary = "Expectation propagation: near-optimal, with a matrix inverse in each iteration"
    backends = ("native", "numpy")

    def __init__(self, settings: Settings, iterations: int = 10, adaptive: bool = False) -> None:
        super().__init__(settings)
        self._levels = len(require_grid(self.name, self.constellation).levels)
        iterations = limits.check_count("iterations", iterations, limits.MAX_LAYERS)
        self._schedule = Schedule(iterations, bool(adaptive), settings.check)

    def attempt(self, system: System, distortion: NDArray) -> Equalised:
        problem = make_problem(system, self._levels, self.constellation.is_real, distortion)
        shape = problem.target.shape
        found = propagate(problem, np.ones(shape[:2], bool), self._schedule)
        z, variance = (array.reshape(shape) for array in found)
        result = to_equalised(problem, z, variance)
        if self._schedule.check:
            result.status = _doubtful(problem, problem.nearest(np, z)).view(np.uint8)
        return result

    def attempt_kernel(self, job: KernelJob) -> None:
        native.kernels().ep(job, *self._schedule)


# Earlier names, which released programs may import.
OLD_SHARE = TEXTBOOK_DAMPING
TRUST = NOISE_PRIOR_SAMPLES
SETTLED = TOLERANCE
LEAK = LEAKAGE_WEIGHT
