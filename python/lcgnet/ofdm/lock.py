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
from lcgnet.ofdm.soft_symbols import symmetry
from lcgnet.system import power

NO_PLACES = "has its points out of place: the preamble lost samples, or the description is wrong"

_LAST_SYMBOLS = 4
_NOISY = 8.0  # the SINR below which only QPSK can be decided
_UNRELIABLE = 0.16  # of the error that random points have: from here on, some are wrong


def misfits(frame: Frame, arrays: Arrays, name: str = "lock") -> NDArray:
    """The decisions' error, over that of points which lie anywhere: (..., symbols, users)."""
    return arrays[name][..., 3, :, :] / [_random_error(each) for each in frame.constellations]


@cache
def _random_error(constellation: Constellation) -> float:
    points = constellation.unit_points
    if constellation.grid is not None:
        return constellation.grid.step**2 / 6
    return float(np.median([np.partition(power(points - point), 1)[1] for point in points])) / 6


def forget_ghosts(batch: Arrays) -> None:
    """Take off the air the silent users whose empty training caught a trace of a strong signal.

    A user whose training was lost looks alike, but its data are left over.
    """
    sinr = batch["sinr"]
    is_faint = (sinr < np.minimum(_NOISY, sinr.max(1, keepdims=True) / 20)) & (batch["on_air"] > 0)
    if not is_faint.any():
        return
    is_explained = batch["residuals"].mean((1, 2)) < 3 * batch["preamble_noise"].mean(1)
    is_too_large = batch["first_lock"][:, 4].mean(1) > 3
    ghosts = is_faint & is_explained[:, None] & (is_too_large | (sinr < 0.25))
    for index, user in np.argwhere(ghosts):
        for name in ("on_air", "sinr", "offset", "pilots", "expected", "lock", "first_lock"):
            batch[name][index, ..., user] = 0


def timing_faults(frame: Frame, batch: Arrays) -> list[str]:
    """For each frame, why it is broken, or "". Its pilots or its points leave their places when
    samples are lost. One user that is plainly intact saves the frame."""
    faults = [""] * len(batch["lock"])
    for index, user in _never_locked(frame, batch):
        faults[index] = f"user {user} {NO_PLACES}"
    for index, cut in _lost_timing(frame, batch).items():
        faults[index] = f"its timing is lost after {cut} data symbols"
    found, due = (_tails(part.sum((1, 3))) for part in (batch["pilots"].real, batch["expected"]))
    for index in np.flatnonzero((0.9 * due - found > 2.5 * np.sqrt(due / 2)).any(1)):
        on_air = batch["on_air"][index] > 0
        try:
            check_pilots(batch["pilots"][index][..., on_air], batch["expected"][index][..., on_air])
        except BrokenFrame as fault:
            faults[index] = str(fault)
    # With users silent, a frame can be cut whole slots early, and another user gets the data.
    found, due = (part[:, :, 0].sum((1, 2)) for part in (batch["pilots"].real, batch["expected"]))
    for index in np.flatnonzero(
        (0.3 * due - found > 3 * np.sqrt(due / 2)) & (batch["on_air"] == 0).any(1)
    ):
        faults[index] = faults[index] or "its first data symbol is empty"
    for index in np.flatnonzero(~batch["on_air"].any(1)):
        faults[index] = "no user sends data after its preamble"
    for index in np.flatnonzero(~np.isfinite(batch["evm"]).all(1)):
        faults[index] = "no channel fits it"
    return faults


def _tails(values: NDArray) -> NDArray:
    """The sums from each symbol on, of (frames, symbols, ...)."""
    return np.cumsum(values[:, ::-1], 1)[:, ::-1]


def _never_locked(frame: Frame, batch: Arrays) -> NDArray[np.intp]:
    """The frames and users whose data do not fit their training, as when samples are lost between
    the two. Refinement would turn each bin to the nearest points, so this looks before it."""
    errors = misfits(frame, batch, "first_lock").mean(1)
    if errors.max() < 0.4:
        return np.zeros((0, 2), np.intp)
    # In strong noise it cannot, and the first phases may be well off.
    sums = np.where(
        batch["sinr"][:, None] < _NOISY, batch["lock"].sum(2), batch["first_lock"].sum(2)
    )
    found, due, variance, _, size = sums.swapaxes(0, 1)
    orders = np.array([symmetry(each)[0] for each in frame.constellations])
    due = due * np.clip(size / frame.data_symbols, 0, 1) ** (orders / 2)
    is_loose = (found < 0.25 * due) & (due - found > 5.5 * np.sqrt(variance)) & (errors > 0.4)
    found, due = batch["pilots"].real.sum((1, 2)), batch["expected"].sum((1, 2))
    is_loose |= (found < 0.5 * due * np.clip(size / frame.data_symbols, 0, 1)) & (due > 200)
    # Points that stay far too large had no training of their own.
    last_errors = misfits(frame, batch).mean(1)
    is_loose |= (size > 2 * frame.data_symbols) & (last_errors > 2)
    # A loss within one user's training makes its repeats differ by much more than the noise.
    unfitted = 1 - frame.users / batch["residuals"].shape[2]  # the noise's share that is left
    left = np.maximum(3 * batch["residuals"].mean((1, 2)), 0.01)
    is_torn = batch["preamble_noise"].mean(1) * unfitted > left
    is_loose |= is_torn[:, None] & (last_errors > 0.7)
    return np.argwhere(is_loose)[::-1]


def _lost_timing(frame: Frame, batch: Arrays) -> dict[int, int]:
    """The frames whose points lose their places, each with the symbols before that."""
    count, errors = frame.data_symbols, misfits(frame, batch)
    suspects = np.flatnonzero(errors.max((1, 2)) > 0.4)
    if count < 2 or not len(suspects):
        return {}
    parts = [*batch["lock"][suspects, :3].swapaxes(0, 1), errors[suspects]]
    sums = np.cumsum(parts, 2, float)
    head, tail = sums[:, :, :-1], sums[:, :, -1:] - sums[:, :, :-1]
    before = np.arange(1, count)[:, None]
    head[3], tail[3] = head[3] / before, tail[3] / (count - before)
    is_intact = (tail[0] - 0.6 * tail[1] > 3 * np.sqrt(tail[2])).any(2)
    # Where noise is low, even one symbol shows it.
    is_ruined = ((tail[3] > np.maximum(0.6, 3 * head[3])) | (sums[3, :, -1:] == 0)).all(2)
    (had, was_due, _, misfit), (found, due, variance, later_misfit) = head.sum(3), tail.sum(3)
    surprise = (due - found) / np.sqrt(variance + 1e-30) * (found < 0.5 * due)
    # A payload that is not scrambled moves the statistic too, but its points stay in place.
    surprise *= (had > 0.6 * was_due) & (later_misfit > 1.05 * misfit) & ~is_intact
    scores = np.where(is_ruined, 1e3 * later_misfit / (misfit + 1e-30), surprise)
    broken = np.flatnonzero(scores.max(1) > 5)
    return dict(zip(suspects[broken], scores[broken].argmax(1) + 1, strict=True))


def may_hide_a_jump(frame: Frame, batch: Arrays) -> NDArray[np.intp]:
    """The frames that give some user less SINR than the preamble had on one antenna, and whose fit
    leaves much more than the preamble's noise, or points that lie anywhere in some symbols."""
    noise = batch["preamble_noise"].mean(1)
    is_loose = batch["residuals"].mean((1, 2)) > 4 * noise + 0.002
    errors = misfits(frame, batch)
    is_uneven = errors.max(1) > np.maximum(0.4, 4 * errors.min(1))
    is_loose = is_loose[:, None] | is_uneven | (errors.mean(1) > 1)
    return np.flatnonzero((is_loose & (batch["sinr"] * noise[:, None] < batch["on_air"])).any(1))


def may_have_slipped(frame: Frame, batch: Arrays) -> NDArray[np.intp]:
    """The frames for `slipped_antennas`: more is left at their end than noise explains."""
    last = batch["residuals"][:, -_LAST_SYMBOLS:].mean(1)
    has_grown = (last > 2.5 * batch["preamble_noise"] + 0.02).any(1)
    is_uneven = (last.max(1) > 0.5) & ((last > 0) & (last < 0.1)).any(1)
    has_errors = misfits(frame, batch)[:, -_LAST_SYMBOLS:].mean(1) > _UNRELIABLE
    is_distorted = (has_errors & (batch["rest"] * batch["sinr"] > 0.3)).any(1)
    return np.flatnonzero(has_grown | is_uneven | is_distorted)


def is_spoiled(frame: Frame, arrays: Arrays, slipped: list[int]) -> bool:
    """Whether these antennas slipped within the frame, or leave some user with errors."""
    rest = arrays["residuals"][:, slipped].mean(1)
    if rest[-2:].mean() > 3 * rest[:2].mean():
        return True
    whole = arrays["evm"] * arrays["on_air"] / list(map(_random_error, frame.constellations))
    return bool(max(*whole, misfits(frame, arrays).max()) > _UNRELIABLE)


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
    fits = np.nan_to_num(in_windows(late * early.conj()) / powers)
    steady = np.median(fits.real, 0) + 1j * np.median(fits.imag, 0)  # A tone repeats everywhere.
    fits = np.abs(fits)
    heard = (fits.max(0) > 0.7) & (np.abs(steady) < 0.25)
    if heard.sum() < 2:
        return []
    turns = np.exp(2j * np.pi * np.arange(period) / period)
    timings = turns @ (fits > 0.8 * fits.max(0))
    apart = np.abs(np.angle(timings * timings[heard, None].conj())) * period / (2 * np.pi)
    is_apart = apart > 0.7 * frame.prefix
    slipped = heard & is_apart[is_apart[:, heard].sum(1).argmin()]
    # Over so few samples, noise reaches a fair fit at some timing or other.
    own, usual = fits.max(0), fits[fits[:, heard & ~slipped].sum(1).argmax()]
    chance = 3.5 / np.sqrt(count * width * len(frame.used_bins) / size)
    is_better = np.arctanh(0.999 * own) - np.arctanh(0.999 * usual) > chance
    slipped &= is_better
    if not slipped.any():
        first, rest = arrays["residuals"][0], arrays["residuals"][-count:].mean(0)
        unclean = 1 - np.where(is_better, own, usual) + np.abs(steady) / 2
        slipped = heard & (rest > 4 * unclean + 0.02) & (rest > 4 * np.quantile(rest[heard], 0.2))
        # A tone is as clean, but it leaves as much from the start.
        slipped &= is_better | (rest > 2 * first) | (rest > 0.5 + 2 * np.abs(steady))
    return np.flatnonzero(slipped).tolist()
