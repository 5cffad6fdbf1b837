"""The channel and the receiver's noise, from the preamble."""

from __future__ import annotations

import numpy as np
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
    # (repeats, used bins, antennas, users)
    own = training[:, frame.used_bins][frame.own_symbols].transpose(1, 2, 3, 0) * is_own[:, None]
    turn = np.angle((own[1:] * own[:-1].conj()).sum((0, 1, 2)))
    own *= np.exp(-1j * np.outer(np.arange(frame.repeats) - (frame.repeats - 1) / 2, turn))[
        :, None, None
    ]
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


def _noise_beside_the_signal(frame: Frame, training: NDArray) -> NDArray:
    """From the empty bins, or a guess if there are none. The tracker improves on either."""
    empty = np.setdiff1d(np.arange(1, frame.fft_size), frame.used_bins)
    if len(empty) < 4:
        return np.full(training.shape[2], 0.01)
    return power(training[:, empty]).mean((0, 1))
