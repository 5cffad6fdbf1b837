# SPDX-License-Identifier: GPL-3.0-or-later
"""Fit a frame's `Model` to its own data.

Each round takes soft decisions on the symbols, by one step of expectation propagation, and then
refits the phases, the distortion, the channel and the noise to them.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants import ofdm
from lcgnet.ofdm import motion, refit
from lcgnet.ofdm.estimation import preamble_colour, under_interference
from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.model import Model, adjoint, apply, diagonal
from lcgnet.ofdm.phases import Phases
from lcgnet.ofdm.smoothing import Smoother
from lcgnet.ofdm.soft_symbols import posteriors
from lcgnet.system import power


class Fit(Model):
    def __init__(self, frame: Frame, grid: NDArray, h: NDArray) -> None:
        """Start from the grid and H of `estimate_channel`, both divided by its noise."""
        super().__init__(frame, grid)
        training = self.received[:, : self.first].swapaxes(0, 1)
        self.colour = preamble_colour(frame, training, h)
        if self.colour > ofdm.PLAIN_CORRELATION:
            if found := under_interference(frame, training):
                h = found[0]
                self.noise.set_whitener(found[1])
            else:
                self.colour = 0.0
        self.trained = h * self.scale
        self.start(self.trained[None], motion.time_basis(frame, frame.data_symbols, 1))

    def run(self, rounds: int) -> None:
        """Refine until the decisions are sure or have settled, and so has the noise."""
        is_steady = False
        for index in range(rounds):
            doubt, change = self.decide()
            if is_steady and (doubt < ofdm.SURE or change < ofdm.SETTLED):
                return
            self.refit(with_amplifiers=doubt >= ofdm.SURE)
            if index == 0 and refit.is_moving(self, self.sent):
                self.follow()
                is_steady = True
            else:
                before = self.noise.variances
                self.refit_noise()
                step = np.abs(np.log(self.noise.variances / before)).max()
                is_steady = step < ofdm.STEADY_NOISE * (1 if index else 3)

    def follow(self) -> None:
        """Start again, and let the decisions carry the channel from one horizon to the next."""
        frame = self.whole
        # A few bins whose decisions are wrong would bend a free profile, and so confirm them.
        smoother, sent = Smoother(frame, False), frame.training[frame.used_bins] / self.scale
        with np.errstate(divide="ignore"):
            smoother(
                self.noise.flat @ self.trained, 1 / (frame.repeats * power(sent)), ofdm.SHAPE_STEPS
            )
        profile = np.asarray(smoother.profile)
        self.shape = profile / (profile.sum(1, keepdims=True) + 1e-30) + ofdm.LEAST_SHAPE
        terms = np.stack([self.trained, 0 * self.trained])
        basis = motion.time_basis(frame, ofdm.FIRST_HORIZON, 2)
        while True:
            self.start(terms, basis)
            for index in range(ofdm.HORIZON_ROUNDS):
                doubt, change = self.decide()
                if index and (doubt < 2 * ofdm.SURE or change < 10 * ofdm.SETTLED):
                    break
                self.refit(with_amplifiers=False)
                self.refit_noise()
            if self.frame.data_symbols == frame.data_symbols:
                self.shape, self.smoothers = None, []
                return
            horizon = motion.next_horizon(frame, self.noise.flat @ self.terms, basis)
            basis = motion.time_basis(frame, *horizon)
            terms = motion.extended(frame, self.terms, self.basis, basis)

    def start(self, terms: NDArray, basis: NDArray) -> None:
        """See who is on the air and lock on to their phases, over the symbols of this basis."""
        self.reset(terms, basis)
        frame, self.mean = self.frame, np.zeros_like(self.prior_mean)
        observed, variance = self.observe()
        self.on_air = self.sends_data(observed[self.rows], variance[self.rows])
        if not self.on_air.all():
            self.known[:, self.data] *= self.on_air
            self.forget_decisions()
            observed, variance = self.observe()

        self.phases = Phases(frame, self.training_products())
        self.phases.acquire(observed, variance.mean(1, keepdims=True), self.known[:, self.data])
        self.rotation = self.phases.rotation()
        pilots = self.known[:, self.data]
        products = observed * (pilots * self.rotation[:, self.data]).conj() / variance
        self.pilots = products[frame.pilot_rows], (power(pilots) / variance)[frame.pilot_rows]
        """For the checks, before refinement can bend the channel to fit wrong ones."""
        turned = observed * self.rotation[:, self.data].conj()
        self.first_lock = self.lock(turned[self.rows], variance[self.rows])

    def sends_data(self, observed: NDArray, variance: NDArray) -> NDArray[np.bool_]:
        """A user is off the air if it shows no power, and either would have or did not train."""
        weights = 1 / (1 + variance) ** 2
        total = weights.sum((0, 1)) + 1e-30
        found = (weights * (power(observed) - variance)).sum((0, 1)) / total
        noise = (weights * variance).sum((0, 1)) / total
        spread = 3 * np.sqrt(((weights * variance) ** 2).sum((0, 1))) / total
        antennas = self.y.shape[2]
        trained = np.count_nonzero(self.frame.training, axis=0) * self.frame.repeats
        is_weak = noise * np.maximum(0.05, 8 * antennas / trained) > 1
        # The preamble's covariance is right on average, and may be three times too low in a bin.
        margin = (3 if self.noise.is_coloured else 0.5) * noise
        # Nor does it know what a strong user's imperfections spread over the antennas.
        margin += noise * ofdm.STRAY_SHARE / noise.min() * is_weak
        is_shown = (found - spread > 0.1 + margin) & (noise < 4)
        return is_shown | (found + spread > 0.6) & ~is_weak

    def training_products(self) -> NDArray:
        training, frame = slice(self.first), self.frame
        matched = apply(adjoint(self.noise.weigh(self.channel(training))), self.y[:, training])
        products = (matched * (self.known * self.rotation)[:, training].conj()).sum(0)
        return products[frame.own_symbols, np.arange(frame.users)[:, None]]

    def decide(self) -> tuple[float, float]:
        """Take soft decisions and measure the distortion.

        Return the worst user's doubt, and the decisions' change, each beside the noise.
        """
        before = self.mean[self.rows]
        self.observed, self.variance = self.observe()
        self.mean, self.doubt = self.known[:, self.data].copy(), np.zeros(self.observed.shape)
        seen, spread = self.observed[self.rows], self.variance[self.rows]
        mean, doubt = (v * self.on_air for v in posteriors(self.frame.constellations, seen, spread))
        self.mean[self.rows], self.doubt[self.rows] = mean, doubt
        spread = spread.mean(1)
        excess, weights = (power(seen - mean) + doubt).mean(1) - spread, spread**-2
        step = (excess * weights).sum(0) / weights.sum(0)
        self.distortion = np.clip(self.distortion + step, 0, 1) * self.on_air
        self.typical_variance = len(spread) / (1 / spread).sum(0)
        worst = (np.mean([doubt, power(mean - before)], 2) / spread).mean(1).max(1)
        return worst[0], worst[1]

    def is_distorted(self) -> bool:
        return bool(np.any(self.distortion > self.typical_variance / 2))

    def set_prior(self) -> None:
        """Divide the decisions by the observations. A bin's symbols share one variance."""
        variance = self.variance.mean(1, keepdims=True)
        share = self.doubt.mean(1, keepdims=True) / variance
        share = np.clip(share, 1e-3 / np.maximum(variance, 1), 0.8)
        self.forget_decisions()
        mean, on = (self.mean - share * self.observed) / (1 - share), self.on_air
        self.prior_mean[..., on] = mean[..., on]
        self.prior_variance[..., on] = (share * variance / (1 - share))[..., on]

    def refit(self, with_amplifiers: bool) -> None:
        self.set_prior()
        change, covariance = self.solve()
        own = self.prior_variance / (self.prior_variance + self.distortion)
        covariance = own[..., None] * covariance * own[..., None, :] + diagonal(
            own * self.distortion
        )
        self.sent = self.known.copy()
        self.sent[:, self.data] = self.mean
        is_distorted = self.is_distorted() or self.noise.is_coloured  # A covariance hides it.
        if (with_amplifiers and is_distorted) or self.amplifiers.distortion is not None:
            errors = (self.observed - self.mean) * self.on_air
            self.amplifiers.refit(self.sent, errors, self.variance)
        self.sent[:, self.data] = self.prior_mean + own * change
        products = self.observed * self.mean.conj() / self.variance
        self.phases.update(products, self.training_products())
        self.rotation = self.phases.rotation()
        self.sent = (self.sent + self.predicted()) * self.rotation
        self.y, offsets = self.received[:, : self.y.shape[1]], self.phases.offsets * self.on_air
        if np.any((np.pi * offsets) ** 2 / 3 >= ofdm.NEGLIGIBLE * self.typical_variance):
            self.y = self.y - refit.leakage(self, self.sent, offsets)
        refit.refit_channel(self, self.sent, covariance.mean(1) * self.frame.data_symbols)

    def refit_noise(self) -> None:
        is_suspect = self.colour > ofdm.LEAST_CORRELATION and not self.is_distorted()
        refit.refit_noise(self, self.sent, is_suspect)
