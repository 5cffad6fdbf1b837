# SPDX-License-Identifier: GPL-3.0-or-later
"""Smooth channel estimates over frequency, with a delay profile learned from the estimates."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from lcgnet.ofdm.frame import Frame
from lcgnet.system import power

_OVERSAMPLING = 1.5  # delays in the model, for each that the band can resolve
_RESOLVED = 16  # A wide band is cut into segments that resolve this many delays within the prefix.


class Smoother:
    """A Wiener filter for each user, whose prior is fitted by sparse Bayesian learning.

    A response is modelled as paths on a grid of delays, whose powers all antennas share, plus a
    rough part that is independent from bin to bin. The rough part takes what the paths cannot
    explain, such as the ripple of a radio's filters, so smoothing never leaves an error floor.
    The prior carries over from call to call: use one smoother for one frame.
    """

    def __init__(self, frame: Frame) -> None:
        size, reach = frame.fft_size, frame.delay_reach
        self._places = frame.frequencies - frame.frequencies.min()
        span = int(self._places.max()) + 1
        self._segments = math.ceil(span / (_RESOLVED * size / reach))
        self._bins = math.ceil(span / self._segments)
        step = size / self._bins / _OVERSAMPLING
        count = math.ceil(reach / step)
        spread = np.arange(-count, count + 1) * step
        delays = min(frame.prefix, frame.preamble_prefix) / 2 + spread
        self._basis = np.exp(-2j * np.pi / size * np.outer(np.arange(self._bins), delays))
        # Frames are cut so that the paths lie about the prefix's middle; that tells aliases apart.
        shape = np.exp(-0.5 * (spread / min(reach / 2, frame.delay_period / 4)) ** 2) + 1e-6
        self._shape = shape / shape.sum()
        self._profile: NDArray | None = None
        self._rough = np.zeros((frame.users, 1, 1))

    def __call__(self, estimates: NDArray, variances: NDArray, steps: int) -> NDArray:
        """Smooth (used bins, antennas, users), whose errors have `variances` (used bins, users).

        A bin with an infinite variance is interpolated. The prior is refitted `steps` times.
        """
        seen = self._in_segments(estimates.transpose(2, 0, 1), 0)
        noise = self._in_segments(variances.T, np.inf)
        strength = power(seen).mean(3)
        level = _weighted_mean(strength, 1 / noise)
        profile = level[:, 0] * self._shape if self._profile is None else self._profile
        for _ in range(steps + 1):
            self._profile = profile + 1e-9 * level[:, 0] * self._shape + 1e-30
            weights = 1 / (noise + self._rough)
            paths, determined = self._fit(seen, weights, self._profile)
            smooth = self._basis @ paths
            kept = self._rough * weights
            profile = power(paths).mean((1, 3)) / np.maximum(determined.mean(1), 1e-12)
            self._refit_rough(power(seen - smooth).mean(3), noise, determined, seen.shape[3])
        result = smooth + kept[..., None] * (seen - smooth)
        return result.reshape(len(result), -1, seen.shape[3])[:, self._places].transpose(1, 2, 0)

    def _in_segments(self, values: NDArray, filler: float) -> NDArray:
        """(users, used bins, ...) as (users, segments, bins of a segment, ...)."""
        users, _, *rest = values.shape
        grid = np.full((users, self._segments * self._bins, *rest), filler, values.dtype)
        grid[:, self._places] = values
        return grid.reshape(users, self._segments, self._bins, *rest)

    def _fit(self, seen: NDArray, weights: NDArray, profile: NDArray) -> tuple[NDArray, NDArray]:
        """The paths' posterior mean, and how far the data determine each, from 0 to 1."""
        root = np.sqrt(profile)[:, None, :, None]
        weighted = root * self._basis.conj().T * weights[:, :, None, :]
        gram = weighted @ self._basis * root.swapaxes(2, 3)
        inverse = np.linalg.inv(gram + np.eye(profile.shape[1]))
        determined = np.einsum("...ij,...ji->...i", inverse, gram).real
        return root * (inverse @ (weighted @ seen)), determined

    def _refit_rough(
        self, misfit: NDArray, noise: NDArray, determined: NDArray, count: int
    ) -> None:
        weights = 1 / (noise + self._rough)
        free = np.isfinite(noise).sum((1, 2)) - determined.sum((1, 2))
        free = np.maximum(free, 1e-3)[:, None, None]
        excess = (misfit * weights).sum((1, 2), keepdims=True) / free - 1
        typical = _weighted_mean(np.where(weights > 0, noise, 0) + self._rough, weights)
        rough = self._rough + typical * (excess - (free * count) ** -0.5)
        self._rough = np.where(free > 2, np.maximum(rough, 0), 0)


def _weighted_mean(values: NDArray, weights: NDArray) -> NDArray:
    return (values * weights).sum((1, 2), keepdims=True) / weights.sum((1, 2), keepdims=True)
