# SPDX-License-Identifier: GPL-3.0-or-later
"""The delays at which a channel's paths are looked for."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lcgnet.ofdm.frame import Frame

_OVERSAMPLING = 1.5  # delays in the model, for each that the band can resolve
_RESOLVED = 16  # A wide band is cut into segments that resolve this many delays within the prefix.


@dataclass(frozen=True, eq=False)
class DelayGrid:
    """The delays at which paths may lie, for a band that is cut into segments of one length."""

    places: NDArray[np.intp]
    """Each bin's distance from the lowest."""
    segments: int
    basis: NDArray[np.complex128]
    """(bins of a segment, delays)"""
    shape: NDArray[np.float64]
    """The delay profile before any is learned."""
    turn: float
    """The radians from one bin to the next, of one step in delay."""

    @classmethod
    def around(
        cls, frequencies: NDArray, size: int, centre: float, reach: float, period: float = math.inf
    ) -> DelayGrid:
        """For paths spread over `reach` samples about `centre`, and half as much again, on these
        bins of a `size`-point FFT.

        Where training cannot tell apart delays that differ by `period`, the nearer is preferred.
        """
        places = frequencies - frequencies.min()
        span = int(places.max()) + 1
        segments = math.ceil(span / (_RESOLVED * size / reach))
        bins = math.ceil(span / segments)
        step = size / bins / _OVERSAMPLING
        count = max(1, round(0.75 * reach / step))
        spread = np.arange(-count, count + 1) * step
        basis = np.exp(-2j * np.pi / size * np.outer(np.arange(bins), centre + spread))
        shape = np.exp(-0.5 * (spread / min(reach / 2, period / 4)) ** 2) + 1e-6
        return cls(places, segments, basis, shape / shape.sum(), 2 * np.pi * step / size)

    @classmethod
    def of(cls, frame: Frame) -> DelayGrid:
        """Frames are cut so that the paths lie about the prefix's middle."""
        centre = min(frame.prefix, frame.preamble_prefix) / 2
        return cls.around(
            frame.frequencies, frame.fft_size, centre, frame.delay_reach, frame.delay_period
        )
