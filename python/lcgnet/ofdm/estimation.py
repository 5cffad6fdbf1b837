# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel and the receiver's noise, from the preamble."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.ofdm import LEAST_CORRELATION, LEAST_TURN, TRAINING_STEPS
from lcgnet._constants.ofdm import NOISE_FLOOR as NOISE_FLOOR
from lcgnet.ofdm.covariance import colour, whitener
from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.kernels import single, stages_for
from lcgnet.ofdm.smoothing import Smoother
from lcgnet.system import power


def estimate_channel(
    frame: Frame, grid: NDArray, *, backend: str = "auto"
) -> tuple[NDArray, NDArray]:
    """Return H (used bins, antennas, users) and each antenna's RMS noise, from a frame's grid.

    H has the phase of the middle of each user's training. A dead antenna has zeros in both.
    """
    training = grid[: frame.training_symbols].astype(complex)
    counted = (
        frame.used_bins
        if frame.repeats > 1
        else np.union1d(frame.used_bins, range(1, frame.fft_size))
    )
    level = np.sqrt(power(training[:, counted]).sum(1).mean(0) / frame.fft_size)
    live = np.isfinite(level) & (level > 0)
    h = np.zeros((len(frame.used_bins), grid.shape[2], frame.users), complex)
    noise = np.zeros(grid.shape[2])
    if not live.any():
        return h, noise
    if stages := stages_for(frame, backend):
        found = h.astype(np.complex64)
        stages.estimate(single(training), found, noise)
        return found.astype(complex), noise
    training = training[:, :, live] / level[live]
    own = _own_training(frame, training[:, frame.used_bins])
    if frame.repeats > 1:
        count = (frame.repeats - 1) * np.count_nonzero(frame.training)
        variance = power(own - own.mean(0)).sum((0, 1, 3)) / count
    else:
        variance = _noise_beside_the_signal(frame, training)
    deviation = np.sqrt(np.maximum(variance, NOISE_FLOOR))
    noise[live] = deviation * level[live]
    h[:, live] = _smoothed(frame, own / deviation[:, None]) * noise[live, None]
    return h, noise


def preamble_colour(frame: Frame, training: NDArray, h: NDArray) -> float:
    """The `colour` of what differs between the repeats of (symbols, used bins, antennas), or of
    what H leaves of a single one. It is 1 if H is too rough for a channel: a tone may repeat."""
    rising = h[np.argsort(frame.frequencies)]
    adjacent = np.diff(np.sort(frame.frequencies)) == 1
    low, high = rising[:-1][adjacent], rising[1:][adjacent]
    if np.abs((high * low.conj()).sum((0, 1))).sum() < 0.35 * (power(low) + power(high)).sum():
        return 1.0
    own, sent = _own_training(frame, training), frame.training[frame.used_bins]
    rest = own - (own.mean(0) if frame.repeats > 1 else h * sent[:, None])
    return colour(_sum_of_squares(rest), max(frame.repeats - 1, 1) * np.count_nonzero(sent))


def under_interference(frame: Frame, training: NDArray) -> tuple[NDArray, NDArray] | None:
    """H anew, and the whitener of what it leaves of the training. None if that has no direction
    but the users' own, as their distortion has.

    At first that rest holds the users too, so it takes three turns.
    """
    sent = frame.training[frame.used_bins]
    count = frame.repeats * np.count_nonzero(sent)
    floor = NOISE_FLOOR * np.diag(power(training).mean((0, 1)))
    own, h = _own_training(frame, training), np.zeros((1, 1, 1))
    for _ in range(3):
        white = whitener(_sum_of_squares(own - h * sent[:, None]) / count + floor, count)
        back, own = np.linalg.inv(white), _own_training(frame, training @ white.T)
        h, own = back @ _smoothed(frame, own, keeps_rough=False), back @ own
    rest = own - h * sent[:, None]
    rest -= h * (rest * h.conj()).sum(2, keepdims=True) / (power(h).sum(1, keepdims=True) + 1e-20)
    projected = 1 / max(h.shape[1] * (h.shape[1] - 1), 1)  # the colour that this gives white noise
    is_real = colour(_sum_of_squares(rest), count) > LEAST_CORRELATION + projected
    return (h, white) if is_real else None


def _sum_of_squares(rest: NDArray) -> NDArray:
    vectors = rest.swapaxes(2, 3).reshape(-1, rest.shape[2])
    return vectors.T @ vectors.conj()


def _smoothed(frame: Frame, own: NDArray, keeps_rough: bool = True) -> NDArray:
    """H from `_own_training` in unit noise."""
    sent = frame.training[frame.used_bins]
    with np.errstate(divide="ignore"):
        errors = 1 / (frame.repeats * power(sent))
    estimates = own.mean(0) / np.where(sent != 0, sent, 1)[:, None]
    return Smoother(frame, keeps_rough)(estimates, errors, TRAINING_STEPS)


def _own_training(frame: Frame, training: NDArray) -> NDArray:
    """Each user's bins without its frequency offset, (repeats, used bins, antennas, users)."""
    is_own = frame.training[frame.used_bins, None] != 0
    own = training[frame.own_symbols].transpose(1, 2, 3, 0)
    # Each bin counts alike, so that a tone cannot outweigh the user.
    products = (own[1:] * own[:-1].conj() * is_own).sum((0, 2)) / (power(own).sum((0, 2)) + 1e-30)
    turn = np.angle(products.sum(0))
    size = frame.fft_size
    within = (np.arange(size) - (size - 1) / 2)[:, None, None] / size * (np.abs(turn) > LEAST_TURN)
    times = (np.arange(frame.repeats) - (frame.repeats - 1) / 2)[:, None, None, None] + within
    spectra = np.zeros((frame.repeats, size, *own.shape[2:]), complex)
    spectra[:, frame.used_bins] = own
    spectra = np.fft.fft(np.fft.ifft(spectra, axis=1) * np.exp(-1j * turn * times), axis=1)
    return spectra[:, frame.used_bins] * is_own


def _noise_beside_the_signal(frame: Frame, training: NDArray) -> NDArray:
    """From the empty bins, or a guess if there are none. The tracker improves on either."""
    empty = np.setdiff1d(np.arange(1, frame.fft_size), frame.used_bins)
    if len(empty) < 4:
        return np.full(training.shape[2], 0.01)
    return power(training[:, empty]).mean((0, 1))
