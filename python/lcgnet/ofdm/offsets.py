# SPDX-License-Identifier: GPL-3.0-or-later
"""Remove each antenna's DC offset, and the frequency offset that the users have in common."""

from __future__ import annotations

import math
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.ofdm import OFFSET_SYMBOLS
from lcgnet.ofdm.covariance import whitened
from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.kernels import single, stages_for
from lcgnet.ofdm.modulation import repeated_samples, symbol_samples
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
    frame: Frame, samples: NDArray, max_offset: float = 0.5, *, backend: str = "auto"
) -> tuple[NDArray[np.complex64], float]:
    """Return one frame's (samples, antennas) without the offsets, and the frequency's, in bins."""
    symbols = symbol_samples(frame, samples).astype(complex)
    dc = symbols.mean((0, 1))
    given, samples = samples, samples - dc.astype(np.complex64)
    level = np.abs(samples).max(0)
    live = np.isfinite(level) & (level > 0)
    if not live.any():
        return samples, 0.0
    if stages := stages_for(frame, backend):
        offset = stages.offset(single(given[: frame.length, live]), max_offset)
    else:
        white = whitened(samples[:, live] / level[live])
        fraction, to_middle = _fraction(frame, white)
        offset = fraction + _whole_bins(frame, white, fraction, max_offset) + to_middle
    # A used bin that falls near DC has a mean of its own.
    nearness = (np.sinc(frame.frequencies + offset) ** 2).sum()
    dc *= power(dc) * symbols[..., 0].size > 10 * nearness * symbols.var((0, 1))
    samples = given - dc.astype(np.complex64)
    return samples * _rotation(frame, np.arange(frame.length), offset), offset


def _rotation(frame: Frame, times: NDArray, offset: float) -> NDArray[np.complex64]:
    return np.exp(-2j * np.pi * offset / frame.fft_size * times[..., None]).astype("c8")


def _fraction(frame: Frame, samples: NDArray) -> tuple[float, float]:
    """The offset within a bin, from all that repeats, less what repeats everywhere: a tone.

    That leans to the strongest user, which can leave another twice as far out. So the second
    result is the shift to halfway between the slots that are furthest apart, if they are far apart.
    """
    indices = repeated_samples(frame)
    slots, prefixes, others = (
        (samples[index + frame.fft_size] * samples[index].conj()).sum(-1) for index in indices
    )
    count = slots.size + prefixes.size
    signal, steady = (
        (slots.sum() + prefixes.sum()) / max(count, 1),
        others.sum() / max(len(others), 1),
    )
    pilots = len(frame.pilot_bins) / len(frame.used_bins)  # They may be steady too.
    if not count or abs(steady) <= (0.1 + pilots) * abs(signal):
        steady = 0
    fraction = float(np.angle(signal - steady) / (2 * np.pi))

    own = (slots - steady).sum(1)
    powers = sum(power(samples[indices[0] + lag]).sum((1, 2)) for lag in (0, frame.fft_size)) / 2
    is_heard = power(own) * slots.shape[1] * samples.shape[1] > 100 * powers**2
    own = own[is_heard & (np.abs(own) > 0.1 * np.abs(own).max())]
    offsets = np.angle(own * np.exp(-2j * np.pi * fraction)) / (2 * np.pi)
    is_far = len(own) and np.ptp(offsets) > 0.1
    return fraction, float(offsets.max() + offsets.min()) / 2 if is_far else 0.0


def _whole_bins(frame: Frame, samples: NDArray, fraction: float, max_offset: float) -> int:
    """The shift that puts most training within the prefix, and most power in the used bins.

    A chirp matches at any offset, with another delay. Only the band's edges then tell.
    """
    most, size = math.ceil(max_offset), frame.fft_size
    wholes = [n for n in range(-most, most + 1) if abs(fraction + n) <= max(max_offset, 0.5) + 0.25]
    if len(wholes) < 2:
        return 0
    own = frame.own_symbols.ravel()
    starts = np.append(frame.windows[own], frame.windows[frame.training_symbols :][:OFFSET_SYMBOLS])
    index = starts[:, None] + np.arange(size)
    spectra = np.fft.fft(samples[index] * _rotation(frame, index, fraction), axis=1)
    powers = power(spectra).sum(2) + 1e-30
    training = np.repeat((frame.training / np.abs(frame.training).max(0)).T, frame.repeats, 0)
    centre, reach = min(frame.prefix, frame.preamble_prefix) // 2, frame.delay_reach // 2
    delays = np.arange(centre - reach, centre + reach + 1) % size

    def score(whole: int) -> float:
        matched = np.roll(spectra[: len(own)], -whole, 1) * training.conj()[..., None]
        gathered = power(size * np.fft.ifft(matched, axis=1)[:, delays]).sum()
        used = powers[:, (frame.used_bins + whole) % size].sum() / powers.sum()
        return gathered / powers[: len(own)].sum() / frame.delay_period + used

    return max(wholes, key=score)
