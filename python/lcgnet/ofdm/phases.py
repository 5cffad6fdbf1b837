# SPDX-License-Identifier: GPL-3.0-or-later
"""Each user's carrier phase and sampling clock over one frame."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.ofdm import (
    CLOCK_DEVIATION,
    LEAST_WALK,
    MOST_WALK,
    OFFSET_DEVIATION,
    WALK_STEPS,
)
from lcgnet.extras import require
from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.soft_symbols import posteriors
from lcgnet.system import power


class Phases:
    """User u's symbol at time t on frequency k is turned by phase[t, u] + drift[u] · k · t.

    The methods take `products`, (used bins, symbols, users): an observation with the present
    rotation removed, times the conjugate of the symbol, over the observation's variance.
    """

    def __init__(self, frame: Frame, training_products: NDArray) -> None:
        """Start from the preamble's products, summed over the bins: (users, repeats)."""
        self._frame = frame
        self._first = frame.training_symbols
        self._times = frame.windows[:, None] - frame.windows[frame.own_symbols].mean(1)
        self._period = frame.fft_size + frame.prefixes.mean()
        self.phase = np.zeros(self._times.shape)
        self.drift = np.zeros(frame.users)

        pairs = (training_products[:, 1:] * training_products[:, :-1].conj()).sum(1)
        information = np.abs(training_products).mean(1) * (frame.repeats - 1) ** 2 + 1e-9
        self._prior_rate = np.angle(pairs) / frame.fft_size
        self._prior_variance = np.minimum(1 / information, 1) / frame.fft_size**2
        self.rate = self._prior_rate
        """Radians a sample."""
        self.phase = self._times * self.rate

    @property
    def offsets(self) -> NDArray:
        """Each user's frequency offset, in bins."""
        return self.rate * self._frame.fft_size / (2 * np.pi)

    def rotation(self) -> NDArray:
        """(used bins, symbols, users)"""
        slopes = self._frame.frequencies[:, None, None] * (self.drift * self._times)
        angles = (self.phase + slopes).astype(np.float32)
        return np.cos(angles) + 1j * np.sin(angles)

    def acquire(self, observed: NDArray, variances: NDArray, pilots: NDArray) -> None:
        """Lock on to the data symbols, (used bins, data symbols, users), from which no rotation has
        been removed. `pilots` has their shape, and zeros on the other bins."""
        frame = self._frame
        rows = frame.pilot_rows
        products = (observed * pilots.conj() / variances)[rows]
        times = self._times[self._first :]
        self._search_drift(products, frame.frequencies[rows])
        slopes = frame.frequencies[rows, None, None] * (self.drift * times)
        sums = (products * np.exp(-1j * slopes)).sum(0)
        self._search_rate(sums)
        line = times * self.rate
        line += np.angle((sums * np.exp(-1j * line)).sum(0))
        information = 2 * (power(pilots) / variances).sum(0).mean(0) + 1e-9
        measured = line + _unwrapped(sums * np.exp(-1j * line), information)
        if (unaided := ~frame.pilots.any((0, 1))).any():
            rows = frame.data_rows
            followed, certainty = self._follow(observed[rows], variances[rows])
            measured[:, unaided], information[unaided] = followed[:, unaided], certainty[unaided]
        self._smooth(measured, information)
        self.phase[: self._first] = self._times[: self._first] * self.rate

    def update(self, products: NDArray, training_products: NDArray) -> None:
        """Refit to the data symbols' products, and to the preamble's, (users, repeats)."""
        frame = self._frame
        weights = 2 * np.abs(products).mean(1) + 1e-12
        information = weights.sum(0)
        times = self._times[self._first :] - self._times[self._first :].mean(0)
        centred = frame.frequencies[:, None] - frame.frequencies @ weights / information
        expected = 2 * np.pi * CLOCK_DEVIATION / frame.fft_size
        slope = 2 * np.einsum("klu,ku,lu->u", products.imag, centred, times)
        curvature = (weights * centred**2).sum(0) * (times**2).sum(0)
        step = (slope - self.drift / expected**2) / (curvature + 1 / expected**2)
        self.drift = self.drift + step

        before = self.rate
        self._smooth(self.phase[self._first :] + np.angle(products.sum(0)), information)
        change = self._times[: self._first] * (self.rate - before)
        self.phase[: self._first] += change + np.angle(training_products.sum(1))

    def _search_drift(self, products: NDArray, frequencies: NDArray) -> None:
        """Neighbouring pilots turn against each other, whatever the carrier's phase does."""
        frame = self._frame
        expected = 2 * np.pi * CLOCK_DEVIATION / frame.fft_size
        steps = min(int(4 * expected * np.ptp(frame.frequencies) * frame.length / 0.2), 200)
        candidates = np.linspace(-4, 4, 2 * steps + 1) * expected * bool(steps)
        times = frame.windows[self._first :]
        trained = frame.windows[frame.own_symbols].mean(1)
        score = np.zeros((len(candidates), frame.users)) - (candidates[:, None] / expected) ** 2 / 2
        for low, high, step in zip(products, products[1:], np.diff(frequencies), strict=False):
            pair = 2 * high * low.conj() / (np.abs(high) + np.abs(low) + 1)
            anchor = frame.repeats * np.abs(pair).mean(0)  # H was measured with no turn at all
            turns = -1j * step * candidates[:, None]
            score += np.abs(np.exp(turns * times) @ pair + np.exp(turns * trained) * anchor)
        self.drift = candidates[score.argmax(0)]

    def _search_rate(self, sums: NDArray) -> None:
        """The peak of the pilots' spectrum, near what the preamble says."""
        count = 8 << len(sums).bit_length()
        times = self._times[self._first :]
        spectrum = np.abs(np.fft.fft(sums * np.exp(-1j * times * self.rate), count, axis=0))
        changes = 2 * np.pi * np.fft.fftfreq(count, self._period)
        doubt = self._prior_variance + (2 * np.pi * OFFSET_DEVIATION / self._frame.fft_size) ** 2
        self.rate = (
            self.rate + changes[np.argmax(2 * spectrum - changes[:, None] ** 2 / doubt / 2, 0)]
        )

    def _follow(self, observed: NDArray, variances: NDArray) -> tuple[NDArray, NDArray]:
        """Without pilots, a second-order loop follows the decisions from symbol to symbol."""
        times, constellation = self._times[self._first :], self._frame.constellations
        rate = self._prior_rate.copy()
        phase = times[0] * rate
        measured = np.empty(times.shape)
        for index, values in enumerate(observed.swapaxes(0, 1)):
            predicted = phase
            for _ in range(8 if index < 2 else 2):
                turned = values * np.exp(-1j * phase)
                mean, _ = posteriors(constellation, turned, variances[:, 0])
                phase = phase + np.angle((turned * mean.conj() / variances[:, 0]).sum(0))
            measured[index] = phase
            rate += (phase - predicted) / np.minimum(times[index], 16 * self._period)
            phase = phase + rate * self._period
        return measured, 2 * (1 / variances[:, 0]).sum(0)

    def _smooth(self, measured: NDArray, information: NDArray) -> None:
        """Fit a line plus a random walk, whose step is the likeliest of a range, to each user."""
        count = len(measured)
        times = self._times[self._first :] - self._times[self._first :].mean(0)
        weight = information * (times**2).sum(0)
        moment = information * (times * measured).sum(0)
        prior = 1 / (
            self._prior_variance + (2 * np.pi * OFFSET_DEVIATION / self._frame.fft_size) ** 2
        )
        self.rate = (moment + prior * self._prior_rate) / (weight + prior)
        # The cosine transform makes a random walk's components independent.
        transforms = require("scipy.fft")
        parts = transforms.dct(measured - times * self.rate, axis=0, norm="ortho")
        walk = (2 * np.sin(np.pi * np.arange(1, count) / (2 * count))) ** -2
        ratios = np.logspace(LEAST_WALK, MOST_WALK, WALK_STEPS)[:, None] * walk
        cost = np.log1p(ratios).sum(1)[:, None] + 1 / (1 + ratios) @ parts[1:] ** 2 * information
        parts[1:] *= (ratios / (1 + ratios))[cost.argmin(0)].T
        self.phase[self._first :] = times * self.rate + transforms.idct(parts, axis=0, norm="ortho")


def _unwrapped(phasors: NDArray, information: NDArray) -> NDArray:
    """The angles of (symbols, users), unwrapped along an average that is too calm to slip."""
    angles = np.empty(phasors.shape)
    for user, values in enumerate(phasors.T):
        reach = int(min(30 / information[user], len(values))) + 1
        average = np.convolve(values, np.hanning(2 * reach + 3)[1:-1])[reach:-reach]
        guide = np.unwrap(np.angle(average))
        trust = np.minimum(np.abs(values) / (np.abs(values).mean() + 1e-30), 1)
        angles[:, user] = guide + trust * np.angle(values * np.exp(-1j * guide))
    return angles
