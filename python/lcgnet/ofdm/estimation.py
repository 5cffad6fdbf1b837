# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel and the receiver's noise, from the preamble."""

from __future__ import annotations

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.smoothing import Smoother
from lcgnet.system import power

NOISE_FLOOR = 1e-7
"""The least noise on an antenna, as a share of its power."""


def estimate_channel(frame: Frame, grid: NDArray) -> tuple[NDArray, NDArray]:
    """Return H (used bins, antennas, users) and each antenna's RMS noise, from a frame's grid.

    H has the phase of the middle of each user's training. A dead antenna has zeros in both.
    """
    training = grid[: frame.training_symbols].astype(complex)
    level = np.sqrt(power(training).mean((0, 1)))
    live = np.isfinite(level) & (level > 0)
    h = np.zeros((len(frame.used_bins), grid.shape[2], frame.users), complex)
    noise = np.zeros(grid.shape[2])
    if not live.any():
        return h, noise
    training = training[:, :, live] / level[live]

    sent = frame.training[frame.used_bins]
    is_own = sent != 0
    own = _own_training(frame, training)
    mean = own.mean(0)
    if frame.repeats > 1:
        variance = power(own - mean).sum((0, 1, 3)) / ((frame.repeats - 1) * is_own.sum())
    else:
        variance = _noise_beside_the_signal(frame, training)
    deviation = np.sqrt(np.maximum(variance, NOISE_FLOOR))

    with np.errstate(divide="ignore"):
        errors = 1 / (frame.repeats * power(sent))
    estimates = mean / np.where(is_own, sent, 1)[:, None] / deviation[:, None]
    noise[live] = deviation * level[live]
    h[:, live] = Smoother(frame)(estimates, errors, steps=3) * noise[live, None]
    return h, noise


def _own_training(frame: Frame, training: NDArray) -> NDArray:
    """Each user's bins without its frequency offset, (repeats, used bins, antennas, users)."""
    is_own = frame.training[:, None] != 0
    own = training[frame.own_symbols].transpose(1, 2, 3, 0)
    turn = np.angle((own[1:] * own[:-1].conj() * is_own).sum((0, 1, 2)))
    times = np.arange(frame.repeats * frame.fft_size).reshape(frame.repeats, -1, 1, 1)
    back = np.exp(-1j * turn * (times - times.mean()) / frame.fft_size)
    own = scipy.fft.fft(scipy.fft.ifft(own, axis=1) * back, axis=1)
    return (own * is_own)[:, frame.used_bins]


def _noise_beside_the_signal(frame: Frame, training: NDArray) -> NDArray:
    """From the empty bins, or a guess if there are none. The tracker improves on either."""
    empty = np.setdiff1d(np.arange(1, frame.fft_size), frame.used_bins)
    if len(empty) < 4:
        return np.full(training.shape[2], 0.01)
    return power(training[:, empty]).mean((0, 1))
