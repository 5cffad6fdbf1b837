# SPDX-License-Identifier: GPL-3.0-or-later
"""Smooth channel estimates over frequency, with a delay profile learned from the estimates."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.ofdm import LEAST_ROUGH
from lcgnet.ofdm.delay_grid import DelayGrid
from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.kernels import delay_table, kernels_for
from lcgnet.system import power


def smooth(
    grid: DelayGrid, estimates: NDArray, variances: NDArray, steps: int = 2, backend: str = "auto"
) -> NDArray:
    """One call of a new `Smoother`. It needs no frame, and runs on the kernels."""
    if not (kernels := kernels_for(backend)):
        return Smoother(grid)(estimates, variances, steps)
    scale = np.abs(estimates).max() + 1e-300
    values = np.array(estimates.swapaxes(1, 2) / scale, np.complex64, order="C")
    errors = np.ascontiguousarray(np.clip(variances / scale**2, 1e-12, 1e30), np.float32)
    kernels.smooth(delay_table(grid), values, errors, steps)
    return values.swapaxes(1, 2) * scale


class Smoother:
    """A Wiener filter for each user, whose prior is fitted by sparse Bayesian learning.

    A response is modelled as paths on a grid of delays, whose powers all antennas share, plus a
    rough part that is independent from bin to bin. The rough part takes what the paths cannot
    explain, such as the ripple of a radio's filters, so smoothing never leaves an error floor.
    Without `keeps_rough` it is taken for noise. Given each user's `shape`, only the profile's size
    is learned. The prior carries over from call to call: use one
    smoother for one frame.
    """

    def __init__(
        self, frame: Frame | DelayGrid, keeps_rough: bool = True, shape: NDArray | None = None
    ) -> None:
        self._grid = frame if isinstance(frame, DelayGrid) else DelayGrid.of(frame)
        self._keeps_rough, self._shape = keeps_rough, shape
        self.profile: NDArray | None = None
        """(users, delays)"""
        self._rough = np.zeros((1, 1, 1))

    def __call__(self, estimates: NDArray, variances: NDArray, steps: int) -> NDArray:
        """Smooth (used bins, antennas, users), whose errors have `variances` (used bins, users).

        A bin with an infinite variance is interpolated. The prior is refitted `steps` times first,
        and once afterwards.
        """
        grid = self._grid
        seen = self._in_segments(estimates.transpose(2, 0, 1), 0)
        noise = self._in_segments(variances.T, np.inf)
        level = _weighted_mean(power(seen).mean(3), 1 / noise)
        shape = grid.shape if self._shape is None else self._shape
        profile = level[:, 0] * shape if self.profile is None else self.profile
        for _ in range(steps + 1):
            self._rough = np.maximum(self._rough, LEAST_ROUGH * level - _typical(noise))
            weights = 1 / (noise + self._rough)
            least = 1e-3 / (weights.sum((1, 2))[:, None] + 1e-20)  # from which a path can return
            paths, determined = self._fit(
                seen, weights, np.maximum(profile, least * (self._shape is None))
            )
            fitted = grid.basis @ paths
            kept = self._rough * weights * self._keeps_rough
            found, shares = power(paths).mean((1, 3)), np.maximum(determined.mean(1), 1e-4)
            if self._shape is None:
                profile = found / shares
            else:
                profile = shape * ((found / shape).sum(1) / shares.sum(1))[:, None]
            self._refit_rough(power(seen - fitted).mean(3), noise, determined, seen.shape[3])
        self.profile = profile
        result = fitted + kept[..., None] * (seen - fitted)
        return result.reshape(len(result), -1, seen.shape[3])[:, grid.places].transpose(1, 2, 0)

    def _in_segments(self, values: NDArray, filler: float) -> NDArray:
        """(users, used bins, ...) as (users, segments, bins of a segment, ...)."""
        users, _, *rest = values.shape
        segments, bins = self._grid.segments, len(self._grid.basis)
        grid = np.full((users, segments * bins, *rest), filler, values.dtype)
        grid[:, self._grid.places] = values
        return grid.reshape(users, segments, bins, *rest)

    def _fit(self, seen: NDArray, weights: NDArray, profile: NDArray) -> tuple[NDArray, NDArray]:
        """The paths' posterior mean, and how far the data determine each, from 0 to 1."""
        root, basis = np.sqrt(profile)[:, None, :, None], self._grid.basis
        weighted = root * basis.conj().T * weights[:, :, None, :]
        gram = weighted @ basis * root.swapaxes(2, 3)
        inverse = np.linalg.inv(gram + np.eye(profile.shape[1]))
        return root * (inverse @ (weighted @ seen)), 1 - np.einsum("...ii->...i", inverse).real

    def _refit_rough(
        self, misfit: NDArray, noise: NDArray, determined: NDArray, count: int
    ) -> None:
        weights = 1 / (noise + self._rough)
        free = np.isfinite(noise).sum((1, 2)) - determined.sum((1, 2))
        free = np.maximum(free, 1e-3)[:, None, None]
        excess = (misfit * weights).sum((1, 2), keepdims=True) / free - 1
        rough = self._rough + _typical(noise + self._rough) * (excess - (free * count) ** -0.5)
        self._rough = np.where(free > 2, np.maximum(rough, 0), 0)


def _typical(variances: NDArray) -> NDArray:
    """The harmonic mean of those that are finite."""
    count = np.isfinite(variances).sum((1, 2), keepdims=True)
    return count / ((1 / variances).sum((1, 2), keepdims=True) + 1e-20)


def _weighted_mean(values: NDArray, weights: NDArray) -> NDArray:
    total = weights.sum((1, 2), keepdims=True) + 1e-20
    return (values * weights).sum((1, 2), keepdims=True) / total
