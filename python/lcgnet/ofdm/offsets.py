# SPDX-License-Identifier: GPL-3.0-or-later
"""Remove each antenna's DC offset, and the frequency offset that the users have in common."""

from __future__ import annotations

import math
from numbers import Real

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.levels import levelled
from lcgnet.ofdm.modulation import symbol_samples
from lcgnet.system import power


def check_max_offset(frame: Frame, max_offset: float) -> float:
    most = min(frame.fft_size / 4, 32)
    if not (isinstance(max_offset, Real) and 0 <= max_offset <= most):
        raise ValueError(
            f"the largest frequency offset is counted in bins, from 0 to {most:g}; "
            f"got {max_offset!r}"
        )
    return float(max_offset)


def correct_offsets(
    frame: Frame, samples: NDArray, max_offset: float = 0.5
) -> tuple[NDArray[np.complex64], float]:
    """Return one frame's (samples, antennas) without the offsets, and the frequency's, in bins."""
    samples = _without_dc(frame, samples)
    level = levelled(samples.T).T
    offset = _frequency_offset(frame, level, max_offset)
    offset += _middle_of_users(frame, _training_spectra(frame, level, offset))
    return samples * _rotation(frame, frame.length, offset), offset


def _rotation(frame: Frame, count: int, offset: float) -> NDArray[np.complex64]:
    return np.exp(-2j * np.pi * offset / frame.fft_size * np.arange(count)[:, None]).astype("c8")


def _without_dc(frame: Frame, samples: NDArray) -> NDArray[np.complex64]:
    symbols = symbol_samples(frame, samples).astype(complex)
    level = symbols.mean((0, 1))
    if frame.used_bins[0] == 0:  # then the data have a mean of their own
        level *= power(level) * symbols[..., 0].size > 10 * symbols.var((0, 1))
    return samples - level.astype(np.complex64)


def _frequency_offset(frame: Frame, samples: NDArray, max_offset: float) -> float:
    """The fraction of a bin comes from all that repeats, and the whole bins from the training."""
    size, first = frame.fft_size, frame.training_symbols
    # The frame is cut early, so the first half of a prefix may belong to the symbol before.
    early = min(frame.prefix, frame.preamble_prefix) // 2
    in_slot = np.arange(early - frame.preamble_prefix, (frame.repeats - 1) * size)
    in_symbol = np.arange(early - frame.prefix, 0)
    slots = frame.windows[: first : frame.repeats, None] + in_slot
    repeated = np.concatenate([slots.ravel(), (frame.windows[first:, None] + in_symbol).ravel()])
    fraction = float(np.angle(np.vdot(samples[repeated], samples[repeated + size])) / (2 * np.pi))
    most = math.ceil(max_offset)
    offsets = [fraction + whole for whole in range(-most, most + 1)]
    offsets = [f for f in offsets if abs(f) <= max(max_offset, 0.5) + 0.25]
    if len(offsets) == 1:
        return offsets[0]
    return max(offsets, key=lambda offset: _match(frame, _training_spectra(frame, samples, offset)))


def _training_spectra(frame: Frame, samples: NDArray, offset: float) -> NDArray:
    """(training symbols, FFT bins, antennas), with this offset removed."""
    preamble = samples[: frame.preamble_length] * _rotation(frame, frame.preamble_length, offset)
    index = frame.windows[: frame.training_symbols, None] + np.arange(frame.fft_size)
    return scipy.fft.fft(preamble[index], axis=1)


def _match(frame: Frame, spectra: NDArray) -> float:
    """The power that the training gathers in a few delays."""
    total = 0.0
    for training, symbols in zip(frame.training.T, frame.own_symbols, strict=True):
        response = scipy.fft.ifft(spectra[symbols].sum(0) * training.conj()[:, None], axis=0)
        total += uniform_filter1d(power(response).sum(1), 2, mode="wrap").max()
    return total


def _middle_of_users(frame: Frame, spectra: NDArray) -> float:
    """The shift to halfway between the users that are furthest apart, if they are far apart.

    The common offset leans to the strongest user, which can leave another twice as far out.
    """
    offsets = []
    for training, symbols in zip(frame.training.T, frame.own_symbols, strict=True):
        own = spectra[symbols][:, training != 0]
        product = np.vdot(own[:-1], own[1:])
        if abs(product) ** 2 * own[1:].size > 100 * power(own[1:]).sum() ** 2:
            offsets.append(float(np.angle(product)) / (2 * np.pi))
    return (max(offsets) + min(offsets)) / 2 if offsets and np.ptp(offsets) > 0.1 else 0.0
