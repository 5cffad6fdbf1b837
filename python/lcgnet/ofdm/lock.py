# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks that a tracked frame kept its timing, on all antennas and on each."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray

from lcgnet.constellations import Constellation
from lcgnet.ofdm.equalised import Arrays
from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.integrity import BrokenFrame, check_pilots
from lcgnet.system import power

_LAST_SYMBOLS = 4
_UNRELIABLE = 0.25  # of the error that random points have: about one symbol in 1000 is wrong


def misfits(frame: Frame, arrays: Arrays) -> NDArray:
    """The decisions' error, over that of points which lie anywhere: (..., symbols, users)."""
    return arrays["lock"][..., 3, :, :] / [_random_error(each) for each in frame.constellations]


@cache
def _random_error(constellation: Constellation) -> float:
    points = constellation.unit_points
    if constellation.grid is not None:
        return constellation.grid.step**2 / 6
    return float(np.median([np.partition(power(points - point), 1)[1] for point in points])) / 6


def are_doubtful(frame: Frame, arrays: Arrays) -> NDArray[np.bool_]:
    """Which frames of a batch need `check_lock` and `slipped_antennas`. Most need neither."""
    last = arrays["residuals"][:, -_LAST_SYMBOLS:].sum(1)
    doubtful = last.max(1) > 10 * np.where(last > 0, last, np.inf).min(1) + 0.04
    doubtful |= misfits(frame, arrays).max((1, 2)) > _UNRELIABLE
    shortfall = (0.7 * arrays["expected"] - arrays["pilots"].real).sum((1, 3))
    return doubtful | (shortfall > 0).any(1) | ~arrays["on_air"].any(1)


def check_lock(frame: Frame, arrays: Arrays) -> None:
    """Raise BrokenFrame if one frame's pilots or points leave their places, as they do when
    samples are lost. One user that is plainly intact saves the frame."""
    on_air = arrays["on_air"] > 0
    if not on_air.any():
        raise BrokenFrame("no user sends data after its preamble")
    check_pilots(arrays["pilots"][..., on_air], arrays["expected"][..., on_air])
    count = frame.data_symbols
    if count < 2:
        return
    lock = np.concatenate([arrays["lock"][:3], misfits(frame, arrays)[None]])[..., on_air]
    sums = np.cumsum(lock, 1, float)
    before = np.arange(1, count)[:, None]
    head, tail = sums[:, :-1], sums[:, -1:] - sums[:, :-1]
    head_misfit, tail_misfit = head[3] / before, tail[3] / (count - before)
    # A payload that is not scrambled moves the statistic too, but its points stay in place.
    is_worse = tail_misfit.sum(1) > 1.05 * head_misfit.sum(1)
    was_locked = head[0].sum(1) > 0.6 * head[1].sum(1)
    is_intact = (tail[0] - 0.6 * tail[1] > 3 * np.sqrt(tail[2])).any(1)
    found, due, variance = tail[:3].sum(2)
    surprise = (due - found) / np.sqrt(variance + 1e-30) * (found < 0.5 * due)
    surprise *= is_worse & was_locked & ~is_intact
    # Where noise is low, even one symbol shows it.
    is_ruined = ((tail_misfit > 0.6) & (tail_misfit > 3 * head_misfit)).all(1)
    if surprise.max() > 5 or is_ruined.any():
        ratios = tail_misfit.sum(1) / (head_misfit.sum(1) + 1e-30)
        cut = np.argmax(ratios * is_ruined if is_ruined.any() else surprise) + 1
        raise BrokenFrame(f"its timing is lost after {cut} data symbols")


def is_unreliable(frame: Frame, arrays: Arrays) -> bool:
    """Whether some user's last symbols have errors."""
    return bool(misfits(frame, arrays)[-_LAST_SYMBOLS:].mean(0).max() > _UNRELIABLE)


def slipped_antennas(frame: Frame, samples: NDArray, arrays: Arrays) -> list[int]:
    """The antennas that are out of step with the rest at the end of a frame.

    Their prefixes lie elsewhere, or show a clean signal that the channel does not explain.
    """
    count, size = min(_LAST_SYMBOLS, frame.data_symbols - 1), frame.fft_size
    if frame.prefix < 4 or count < 2:
        return []
    period, width = size + frame.prefix, frame.prefix // 2
    index = frame.windows[-count - 1 : -1, None] + np.arange(period + width) - width
    early, late = (samples[index + lag].astype(complex) for lag in (0, size))
    level = early.mean((0, 1))
    early, late = early - level, late - level

    def in_windows(values: NDArray) -> NDArray:
        sums = np.cumsum(values.sum(0), 0)
        return sums[width:] - sums[:-width]

    powers = in_windows(power(early) + power(late)) / 2 + 1e-300
    fits = np.nan_to_num(np.abs(in_windows(late * early.conj())) / powers)
    steady = np.median(fits, 0)  # A tone repeats everywhere.
    clean = fits.max(0) - np.where(steady > 3 / np.sqrt(count * width), steady, 0)
    heard = clean > 0.7
    if heard.sum() < 2:
        return []
    turns = np.exp(2j * np.pi * np.arange(period) / period)
    timings = turns @ (fits > 0.8 * fits.max(0))
    apart = np.abs(np.angle(timings * timings[heard, None].conj())) * period / (2 * np.pi)
    is_apart = apart > 0.7 * frame.prefix
    slipped = heard & is_apart[is_apart[:, heard].sum(1).argmin()]
    if not slipped.any():
        rest = arrays["residuals"][-count:].mean(0)
        slipped = heard & (rest > 4 * (1 - clean) + 0.02) & (rest > 4 * rest[heard].min())
    return np.flatnonzero(slipped).tolist()
