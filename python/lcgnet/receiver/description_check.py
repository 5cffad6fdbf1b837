# SPDX-License-Identifier: GPL-3.0-or-later
"""Notice users that send another constellation or training than the frame's description says."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgnet.constellations import NAMES, Constellation, as_constellation
from lcgnet.ofdm.equalised import new_arrays
from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.front_end import FrontEnd
from lcgnet.system import power

_INTERVAL = 1024  # frames between two looks at a user
_DROPS_LOOKED_AT = 8  # in each interval
_VECTORS = 384
_LEAST_GAIN = 0.1  # in log-likelihood, for each point
_LEAST_EVIDENCE = 25.0
_PSK8 = Constellation(np.exp(2j * np.pi * np.arange(8) / 8), "8-PSK")


class DescriptionCheck:
    """Looks at each user's first frame, and then at one in a while.

    It takes the first points of an unrefined frame, since refinement bends the channel's gain
    toward the constellation that it was told.
    """

    def __init__(self, frame: Frame, num_rx: int, front_end: FrontEnd) -> None:
        self._frame, self._num_rx, self._front_end = frame, num_rx, front_end
        self._frames = 0
        self._checked = np.zeros(frame.users, bool)
        self._drops = 0
        self.suspicion = ""
        """What the latest dropped frame that was looked at seemed to show."""

    def of_dropped(self, samples: Any) -> str:
        """Take a frame whose points are out of place. Lost samples give that too, so the warning
        waits until two frames agree."""
        self._drops += 1
        if self._drops % _INTERVAL > _DROPS_LOOKED_AT:
            return ""
        before, self.suspicion = self.suspicion, self._look(samples, np.arange(self._frame.users))
        return before if before == self.suspicion else ""

    def __call__(self, samples: Any, on_air: NDArray[np.bool_]) -> str:
        """Take each decoded frame, and return a warning or ""."""
        self._frames += 1
        if self._frames % _INTERVAL == 0:
            self._checked[:] = False
        due = (on_air > self._checked).nonzero()[0]
        if not len(due):
            return ""
        self._checked[due] = True
        return self._look(samples, due)

    def _look(self, samples: Any, due: NDArray[np.intp]) -> str:
        frame = self._frame
        arrays = new_arrays(frame, self._num_rx, 1, frame.users, ("channel",))
        if self._front_end([samples], arrays, 0, None)[0]:
            return ""
        # Under interference H has large errors, in directions that do not count.
        is_plain = (arrays["sinr"][0] > 10) & (arrays["residuals"].mean() < 0.2)
        if flips := sign_flips(frame, arrays["channel"][0][..., is_plain]):
            bins = ", ".join(map(str, flips[:6])) + ", ..." * (len(flips) > 6)
            return f"the channel changes sign just below bins {bins}: check preamble.values"
        inverse = np.linalg.inv(arrays["h"][0, :_VECTORS])
        points = np.einsum("vur,vr->uv", inverse, arrays["y"][0, :_VECTORS])
        variances = power(inverse).sum(2).T
        users: dict[tuple[str, str], list[str]] = {}
        for user in due[arrays["on_air"][0, due] > 0]:
            told = frame.constellations[user]
            fitting = best_fit(told, points[user] / told.energy**0.5, variances[user] / told.energy)
            if fitting is not told:
                users.setdefault((told.name, fitting.name), []).append(str(user))
        findings = [
            f"the points of user{'s' * (len(who) > 1)} {', '.join(who)} fit {fitting}, not {told}"
            for (told, fitting), who in users.items()
        ]
        return "; ".join(findings) + ": check the frame's constellation" if findings else ""


def sign_flips(frame: Frame, channel: NDArray) -> list[int]:
    """The data bins at which H of (data bins, antennas, users) turns over, as no paths make it.

    A wrong sign in the training gives other valid points, so nothing else shows it.
    """
    frequencies = frame.frequencies[frame.data_rows]
    order = np.argsort(frequencies)
    adjacent = np.flatnonzero(np.diff(frequencies[order]) == 1)
    low, high = (channel[order[adjacent + step]].astype(complex) for step in (0, 1))
    products, sizes = high * low.conj(), (power(low) + power(high)).sum(1) / 2
    usual = np.exp(0.5j * np.angle((products**2).sum(0)))
    usual *= np.sign((products * usual.conj()).real.sum(0))
    turned = (products * usual.conj()).real.sum(1)
    is_flipped = (turned < -0.5 * sizes) & (sizes > 0.3 * sizes.sum(0) / max(len(sizes), 1))
    return frequencies[order[adjacent + 1]][is_flipped.any(1)].tolist()


def best_fit(told: Constellation, points: NDArray, variances: NDArray) -> Constellation:
    """A common constellation that plainly fits unit-energy points better, or else `told`."""
    points, variances = points[variances < 0.3], variances[variances < 0.3]
    if len(points) < 16:
        return told
    own, spread = _likelihood(told, points, variances)
    needed = own + max(_LEAST_GAIN * len(points), _LEAST_EVIDENCE)
    best = told
    for other in [*map(as_constellation, NAMES), _PSK8]:
        # Points that fill their places as they should leave no room for a larger one.
        if len(other.points) > len(told.points) and spread < 0.1 * _least_distance(told) ** 2 / 6:
            continue
        likelihood, other_spread = _likelihood(other, points, variances)
        # A blur fits any dense constellation.
        if likelihood > needed and other_spread < 0.3 * _least_distance(other) ** 2:
            best, needed = other, likelihood
    return best


def _least_distance(constellation: Constellation) -> float:
    points = constellation.unit_points
    return float(np.abs(points[1:] - points[0]).min())


def _likelihood(
    constellation: Constellation, points: NDArray, variances: NDArray
) -> tuple[float, float]:
    """The points' log-likelihood with the distortion that suits them, and their mean variance."""
    grid = constellation.grid
    if grid is None or constellation.is_real:
        distances = power(points - constellation.unit_points[:, None])[:, None]
    else:
        distances = (np.stack([points.real, points.imag]) - grid.levels[:, None, None]) ** 2
    nearest = distances.min(0)
    beyond, extra = (
        (distances - nearest).astype(np.float32),
        max(nearest.sum(0).mean() - variances.mean(), 0),
    )
    best = (-np.inf, 0.0)
    for spread in (variances + factor * extra for factor in (1, 2)):
        weights = np.exp(-np.minimum(beyond / spread.astype(np.float32), 30)).mean(0)
        total = (np.log(weights) - nearest / spread).sum() - np.log(spread).sum()
        best = max(best, (float(total), float(spread.mean())))
    return best
