# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks that a frame's samples are all there, and in their places."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.ofdm import LEAST_TONE, ZERO_RUN
from lcgnet.ofdm.covariance import whitened
from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.kernels import stages_for
from lcgnet.ofdm.levels import independent_antennas, levelled, spikes
from lcgnet.system import power

_MOST_PATCHED = 2
_LEAST_JUMP = 0.45  # radians from one pilot to the next


class BrokenFrame(ValueError):
    """A frame that cannot be decoded. The message says why."""


class Prefixes:
    """How well each data symbol's prefix repeats its end, at the best of a few timings.

    The samples are (antennas, frame.length + `SLACK`).
    """

    SLACK = 3

    def __init__(self, frame: Frame, samples: NDArray) -> None:
        self._frame = frame
        samples = whitened(levelled(samples).T).T
        around = np.arange(-frame.prefix - self.SLACK, self.SLACK)
        index = frame.windows[frame.training_symbols :, None] + around
        prefixes, ends = samples[:, index], samples[:, index + frame.fft_size]
        late = np.arange(len(around))[:, None] - np.arange(2 * self.SLACK + 1)
        timings = (late >= 0) & (late < frame.prefix)
        tone = _tone(frame, samples.T, index[:, self.SLACK : -self.SLACK]) if frame.prefix else 0
        products = (ends * prefixes.conj()).sum(0) @ timings - tone
        best = np.abs(products.sum(0)).argmax()
        products = products[:, best]
        self._repeated = (products * np.exp(-1j * np.angle(products.sum()))).real
        powers = (power(prefixes) + power(ends)).sum(0) @ timings[:, best] / 2 + 1e-9
        self.fits = self._repeated / powers
        """For each symbol, SNR / (1 + SNR) if it is in its place, and about 0 if not."""
        antennas = independent_antennas(samples[:, frame.preamble_length :])
        band = len(frame.used_bins) / frame.fft_size
        self._deviation = (2 * max(1.0, frame.prefix * band) * antennas) ** -0.5

    def are_present(self) -> bool:
        deviation = max(self._deviation, self.fits.std())
        return bool(self.fits.mean() > 4 * deviation / np.sqrt(len(self.fits)))

    def check(self) -> None:
        """Raise BrokenFrame if, from some symbol on, the fit is much worse than it was."""
        count = len(self.fits)
        if count < 2 or not self._frame.prefix:
            return
        before = np.arange(1, count)
        head, tail = _means_around_each_cut(self.fits)
        # Interference lowers the fit, but not the power that repeats.
        head_power, tail_power = _means_around_each_cut(self._repeated)
        deviation = self._deviation * np.sqrt(1 - np.clip(head, 0, 0.8) ** 2)
        drop = (head - tail) / (deviation * np.sqrt(1 / before + 1 / (count - before)))
        drop[(tail > 0.6 * head) | (tail_power > 0.6 * head_power)] = 0
        if drop.max() > 5.5:
            raise BrokenFrame(f"its timing is lost after {before[drop.argmax()]} data symbols")


def prefix_fits(frame: Frame, samples: NDArray, starts: NDArray, backend: str = "auto") -> NDArray:
    """The sum of `Prefixes.fits`, for a frame at each of the `starts` in (count, antennas)."""
    if stages := stages_for(frame, backend):
        fits = np.zeros(len(starts))
        if not stages.prefix_fits(samples, starts.tolist(), fits, False):
            samples = np.ascontiguousarray(levelled(samples.T).T)
            stages.prefix_fits(samples, starts.tolist(), fits, True)
        return fits
    samples = whitened(levelled(samples.T).T)
    ends = starts[:, None] + frame.windows[frame.training_symbols :]
    index = ends[..., None] + np.arange(-frame.prefix, 0)
    early, late = samples[index], samples[index + frame.fft_size]
    repeated = (late * early.conj()).sum((2, 3)) - _tone(frame, samples, index[0])
    repeated *= np.exp(-1j * np.angle(repeated.sum(1, keepdims=True)))
    return (repeated.real / ((power(early) + power(late)).sum((2, 3)) / 2 + 1e-9)).sum(1)


def _tone(frame: Frame, samples: NDArray, index: NDArray) -> complex:
    """What a tone adds to each prefix's product with its symbol's end, where it can cancel the
    signal's. It shows alone at two lags that add up to a symbol."""
    lag = frame.fft_size // 3 + 1
    near, far = (np.vdot(samples[index], samples[index + n]) for n in (lag, frame.fft_size - lag))
    whole = (power(samples[index]) + power(samples[index + lag])).sum() / 2
    if min(abs(near), abs(far)) <= (LEAST_TONE + 2 / np.sqrt(index.size)) * whole:
        return 0
    return complex(near * far / np.sqrt(abs(near * far)) / len(index))


def patch(frame: Frame, samples: NDArray) -> NDArray[np.complex64]:
    """Mend (antennas, frame.length) samples: fill in spikes and lone NaN; zero a worse antenna.

    Raises BrokenFrame if no antenna has some instant, or if too few antennas are left.
    """
    good = np.isfinite(samples) & ~spikes(samples)
    lost, zeros = ~np.isfinite(samples), samples[:, frame.preamble_length :] == 0
    if zeros.any() and zeros.shape[1] > ZERO_RUN:
        sums = np.cumsum(np.pad(zeros, ((0, 0), (1, 0))), 1)
        runs = sums[:, ZERO_RUN:] - sums[:, :-ZERO_RUN] == ZERO_RUN
        lost[:, -runs.shape[1] :] |= runs
    if good.all() and not lost.any():
        return samples
    counts = lost.sum(1)
    kept = counts <= _MOST_PATCHED
    if lost.all(0).any() or kept.sum() < min(frame.users, np.sum(counts < frame.length // 2)):
        raise BrokenFrame("some of its samples are NaN, infinite or filled with zeros")
    level = np.where(good, samples, 0).mean(1, keepdims=True, dtype=complex)
    return (np.where(good, samples, level) * kept[:, None]).astype(np.complex64)


def check_pilots(products: NDArray, expected: NDArray) -> None:
    """Raise BrokenFrame if the pilots vanish, or jump as they do when a few samples are lost.

    Both arrays are (pilots by frequency, data symbols, users). `products` is each equalised pilot
    times the conjugate of the sent one, over its variance; `expected` is their mean if all is well.
    One user that is plainly intact saves the frame.
    """
    # So that the strongest user does not decide alone, none counts for more than 10 dB.
    weights = 1 / (1 + expected / 10)
    products, expected = products * weights, expected * weights
    found, due = (np.cumsum(part.sum(0)[::-1], 0)[::-1] for part in (products.real, expected))
    shortfall = (due / 2 - found).sum(1) / np.sqrt(due.sum(1) / 2 + 1e-9)
    shortfall[(found - 0.7 * due > 3 * np.sqrt(due / 2)).any(1)] = 0
    if shortfall.max() > 3:
        where = f" after {shortfall.argmax()} data symbols" if shortfall.argmax() else ""
        raise BrokenFrame(f"its pilots are wrong{where}")

    count = products.shape[1]
    if len(products) < 2 or count < 2:
        return
    # The turn from one pilot to the next is the timing, whatever the carrier's phase.
    variance = (expected[1:] + expected[:-1] + 1).mean(1, keepdims=True)
    size = (expected[1:] * expected[:-1]).mean(1, keepdims=True) / variance
    turns = products[1:] * products[:-1].conj() / variance
    head, tail = _means_around_each_cut(turns.swapaxes(0, 1))
    before = np.arange(1, count)
    spread = 1 / before + 1 / (count - before)
    jumps, size = tail - head, size[:, 0] + 1e-12
    own_jumps = np.sqrt((power(jumps) / size).sum(1) / size.sum(0))
    is_intact = (own_jumps + 2 * np.sqrt(spread[:, None] / size.sum(0)) < _LEAST_JUMP).any(1)
    common = (power(jumps.sum(2)) / size.sum(1)).sum(1)
    is_large = common > _LEAST_JUMP**2 * size.sum()
    surprise = np.where(is_large & ~is_intact, common / spread, 0)
    if surprise.max() > 2 * len(size) + 20:
        raise BrokenFrame(f"its timing jumps after {before[surprise.argmax()]} data symbols")


def _means_around_each_cut(values: NDArray) -> tuple[NDArray, NDArray]:
    """The means of values[:n] and of values[n:], for n from 1."""
    sums = np.cumsum(values, 0)
    before = np.arange(1, len(values)).reshape(-1, *[1] * (values.ndim - 1))
    return sums[:-1] / before, (sums[-1] - sums[:-1]) / (len(values) - before)
