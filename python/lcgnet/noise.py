# SPDX-License-Identifier: GPL-3.0-or-later
"""What a channel's vectors show of the noise and of the transmitters' distortion; and whitening.

The part of y outside the span of H is noise alone, with Nr − Nt samples a vector. It takes in most
of a channel estimate's error too. Distortion lies inside the span, and shows as a scatter of the
equalised symbols about their levels that the noise does not explain.

With too few samples outside the span, the noise is the variance at which LMMSE leaves the misfit
that it should, or the misfit of LMMSE's decisions if that is smaller.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.detect import LEAST_GAIN, NOISE_FLOOR
from lcgnet._constants.noise import (
    CAUTION,
    ENOUGH_SAMPLES,
    FEWEST_SAMPLES,
    FIRST_NOISE,
    GIVEN_SAMPLES,
    HEADROOM,
    LARGEST_DEVIANCE,
    MOST_VECTORS,
    OUTLIER,
    ROUNDS,
    SCATTER_FLOOR,
    SIGNIFICANCE,
    SKEW,
)
from lcgnet.batch import Batch
from lcgnet.mixed_constellation import Constellations, each_user, runs
from lcgnet.system import System, apply, normalise, power


def whiten(batch: Batch) -> Batch:
    """The same link with white noise of unit variance, in place of `noise_cov`.

    A channel whose covariance holds NaN or Inf is erased.
    """
    assert batch.noise_cov is not None
    lost = ~np.isfinite(batch.noise_cov).all((1, 2))
    covariance = np.where(lost[:, None, None], np.eye(batch.num_rx), batch.noise_cov)
    try:
        inverse = np.linalg.inv(np.linalg.cholesky(covariance))
    except np.linalg.LinAlgError:
        raise ValueError(
            "noise_cov must be positive definite. One measured on fewer vectors than antennas, "
            "or of interference alone, is not: add the noise variance to its diagonal"
        ) from None
    with np.errstate(over="ignore", invalid="ignore"):
        y, h = apply(inverse, batch.y), inverse @ batch.h
    return replace(batch, y=y, h=h, noise_var=np.where(lost, np.nan, 1), noise_cov=None)


def estimate_noise(batch: Batch, constellations: Constellations) -> NDArray[np.float64]:
    """Each channel's noise variance, in the caller's scale."""
    system = normalise(replace(batch, noise_var=np.ones(len(batch))), constellations.energy)[0]
    with np.errstate(over="ignore", invalid="ignore"):
        unit = power(batch.h.astype(complex)).sum((1, 2)) * constellations.energy / batch.num_tx
        return Measurement(system, constellations, np.inf).cautious_noise_var() * unit


def measure(
    system: System, constellations: Constellations, distortion: float
) -> tuple[System, NDArray[np.float64]]:
    """The system and each channel's distortion: as given, unless the vectors contradict that."""
    if system.estimated is not None:
        found = Measurement(system, constellations, None)
        return system, found.distortion(
            system.noise_var, found.samples - FEWEST_SAMPLES, distortion
        )
    found = Measurement(system, constellations, HEADROOM)
    ratio = found.noise_var / system.noise_var
    wrong = found.samples * (ratio - 1 - np.log(ratio)) > LARGEST_DEVIANCE
    noise_var = np.where(
        wrong & (found.samples > FEWEST_SAMPLES), found.noise_var, system.noise_var
    )
    samples = np.maximum(found.samples, GIVEN_SAMPLES)
    return replace(system, noise_var=noise_var), found.distortion(noise_var, samples, distortion)


class Measurement:
    """`noise_var` (B,), and the number of complex `samples` that it rests on.

    An iteration starts from no more than `headroom` times the system's noise variance. None
    takes that variance as its result.
    """

    noise_var: NDArray
    samples: NDArray

    def __init__(
        self, system: System, constellations: Constellations, headroom: float | None
    ) -> None:
        count = min(system.y.shape[1], MOST_VECTORS)
        step = system.y.shape[1] // count
        chosen = slice(0, step * count, step)
        self._system = replace(system, y=system.y[:, chosen], matched=system.matched[:, chosen])
        self._constellations = constellations
        self._present = self._system.y.any(-1)  # Not erased, and not padding.
        self._decided = np.full(len(system.h), np.inf)
        self._iterates = count * (system.num_rx - system.num_tx) < ENOUGH_SAMPLES
        if not self._iterates:
            self._equalise(np.full(len(system.h), NOISE_FLOOR))
        elif headroom is None:
            self._equalise(system.noise_var)
        else:
            self._iterate(np.minimum(FIRST_NOISE, headroom * system.noise_var))

    def cautious_noise_var(self) -> NDArray[np.float64]:
        """Raised where it rests on few samples: too low a variance does far more harm."""
        raised = self.noise_var * (
            1 + self._iterates * CAUTION / np.maximum(self.samples, LEAST_GAIN)
        )
        return np.maximum(np.minimum(raised, self._decided), self.noise_var)

    def distortion(self, noise_var: NDArray, samples: NDArray, given: float) -> NDArray[np.float64]:
        """From the scatter about a grid's levels. `noise_var` rests on so many `samples`."""
        if self._iterates:
            self._equalise(noise_var)
        users = each_user(self._constellations, self._system.num_tx)
        real = np.array([user.is_real for user in users])
        parts = np.where(real, 1, 2)
        floor = SCATTER_FLOOR * np.array([user.grid.step / 2 for user in users if user.grid]) ** 2
        error = self._observation - self._decisions()
        scatter = self._mean(np.where(real, error.real**2, power(error)))
        variance = noise_var[:, None] * self._enhancement / 2 + given / parts
        weights = (variance + floor) ** -2
        expected = (weights * parts * variance).sum(1)
        excess = (weights * scatter).sum(1) - expected
        spread = 2 * (parts * (weights * variance) ** 2).sum(1) / np.maximum(self._used.sum(1), 1)
        spread += expected**2 / np.maximum(samples, LEAST_GAIN)
        limit = SIGNIFICANCE * spread**0.5 + SKEW * spread / expected
        return given + np.where(excess > limit, excess / weights.sum(1), 0)

    def _equalise(self, load: NDArray) -> NDArray:
        """Measure what the filter for this noise leaves. Returns the samples in one misfit."""
        system = self._system
        matrix, scale = system.equilibrated(load)
        inverse = scale[:, :, None] * np.linalg.inv(matrix) * scale[:, None, :]
        estimates = apply(inverse, system.matched)
        diagonal = np.einsum("bii->bi", inverse).real
        gain = np.maximum(1 - load[:, None] * diagonal, LEAST_GAIN)
        self._observation, self._enhancement = estimates / gain[:, None], diagonal / gain
        misfit = np.where(self._present, system.misfit(estimates), np.inf)
        median = np.sort(misfit, 1)[np.arange(len(load)), (self._present.sum(1) - 1) // 2]
        self._used = self._present & (misfit <= OUTLIER * median[:, None])
        freedom = system.num_rx - system.num_tx + (load[:, None] * diagonal).sum(1)
        freedom = np.maximum(freedom, LEAST_GAIN)
        self.noise_var = np.maximum(self._mean(misfit) / freedom, NOISE_FLOOR)
        self.samples = self._used.sum(1) * freedom
        return freedom

    def _iterate(self, load: NDArray) -> None:
        antennas, users = self._system.num_rx, self._system.num_tx
        for _ in range(ROUNDS):
            freedom = self._equalise(load)
            # The part inside the span moves only halfway to the answer, so it is taken twice.
            inside = 1 - (antennas - users) / freedom
            found = self.noise_var * (1 + inside * (self.noise_var / load - 1))
            if all(own.grid for own, _, _ in runs(self._constellations)):
                self._decided = self._mean(self._system.misfit(self._decisions())) / antennas
            load = self.noise_var = np.maximum(np.minimum(found, self._decided), NOISE_FLOOR)

    def _mean(self, values: NDArray) -> NDArray:
        used = self._used.reshape(*self._used.shape, *[1] * (values.ndim - 2))
        return np.where(used, values, 0).sum(1) / np.maximum(used.sum(1), 1)

    def _decisions(self) -> NDArray:
        decided = [
            c.unit_points[c.decide(self._observation[..., users] * c.energy**0.5)]
            for c, users, _ in runs(self._constellations)
        ]
        return np.concatenate(decided, -1)
