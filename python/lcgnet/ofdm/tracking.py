# SPDX-License-Identifier: GPL-3.0-or-later
"""Refine a frame's channel from its own data, and prepare y and H for a detector.

The model of bin k and symbol t is y = H[k] R[k, t] (s + e) + n. R turns each user's phase, e is
each transmitter's distortion, and n has its own power on each antenna. Each round takes soft
decisions on s, by one step of expectation propagation, and then refits all the rest to them.
What the decisions predict of the distortion is subtracted, and the rest is taken for noise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from lcgnet.ofdm.amplifiers import Amplifiers
from lcgnet.ofdm.estimation import NOISE_FLOOR
from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.integrity import BrokenFrame, check_pilots
from lcgnet.ofdm.phases import Phases
from lcgnet.ofdm.smoothing import Smoother
from lcgnet.ofdm.soft_symbols import posteriors
from lcgnet.system import apply, power

ROUNDS = 6

_LEAST_VARIANCE = 1e-9
_LEAST_LEAKING_OFFSET = 0.003  # bins; it leaks −45 dB


@dataclass(frozen=True, eq=False)
class Tracked:
    """y = H s + n for each data symbol and bin, whitened: with the distortion, n has variance 1."""

    y: NDArray[np.complex64]
    """(frame.vectors, antennas)"""
    h: NDArray[np.complex64]
    """(frame.vectors, antennas, users)"""
    quality: dict[str, NDArray]
    """Each user's sinr_db, evm_db, distortion_db and frequency_offset; each antenna's noise_var."""


def track(
    frame: Frame,
    grid: NDArray,
    h: NDArray,
    noise: NDArray,
    rounds: int = ROUNDS,
    noise_var: float | None = None,
) -> Tracked:
    """Take a frame's grid, and the results of `estimate_channel`.

    `noise_var`, in the grid's scale, replaces the estimate of the receiver's noise in the result.
    Raises BrokenFrame if the pilots are not where they should be.
    """
    live = (noise > 0) & np.isfinite(grid).all((0, 1)) & np.isfinite(h).all((0, 2))
    if not live.any():
        raise BrokenFrame("no antenna has a signal")
    fit = _Fit(frame, grid[:, :, live], h[:, live], noise[live])
    fit.check_pilots()
    for _ in range(rounds):
        fit.refine()
    if noise_var is not None:
        fit.set_noise(np.sqrt(noise_var) / fit.noise)
    quality = fit.quality() | {"noise_var": np.zeros(len(noise))}
    quality["noise_var"][live] = fit.noise**2
    white_y, white_h = fit.whitened()
    if live.all():
        return Tracked(white_y, white_h, quality)
    y = np.zeros((frame.vectors, len(noise)), np.complex64)
    h = np.zeros((frame.vectors, len(noise), frame.users), np.complex64)
    y[:, live], h[:, live] = white_y, white_h
    return Tracked(y, h, quality)


class _Fit:
    """Symbols have unit energy and antennas unit noise. Arrays are (used bins, symbols, ...)."""

    def __init__(self, frame: Frame, grid: NDArray, h: NDArray, noise: NDArray) -> None:
        self.frame = frame
        self.data = slice(frame.training_symbols, None)
        self.rows = frame.data_rows
        self.scale = scale = np.sqrt([each.energy for each in frame.constellations])
        self.noise = noise.astype(float)
        self.received = np.ascontiguousarray(
            grid[:, frame.used_bins].swapaxes(0, 1) / self.noise, complex
        )
        self.least_noise = self.noise * np.sqrt(NOISE_FLOOR * power(self.received).mean((0, 1)))
        self.y = self.received
        """What was received, less the distortion and leakage that the decisions predict."""
        self.h = np.ascontiguousarray(h * scale / self.noise[:, None], complex)
        self.known = frame.known_symbols()[:, frame.used_bins].swapaxes(0, 1) / scale
        self.distortion = np.zeros(frame.users)
        self.amplifiers = Amplifiers(frame)
        self.smoother = Smoother(frame)
        self.smoothing_steps = 2
        self.forget_decisions()

        self.phases = Phases(frame, self.training_products(self.known))
        self.rotation = np.ones(self.known.shape, np.complex64)
        self.phases.acquire(*self.observe(*self.system()), self.known[:, self.data])
        self.rotation = self.phases.rotation()

    def forget_decisions(self) -> None:
        self.prior_mean = np.zeros_like(self.known[:, self.data])
        self.prior_variance = np.ones((len(self.known), self.frame.users))

    def training_products(self, sent: NDArray) -> NDArray:
        first, frame = self.frame.training_symbols, self.frame
        products = (self.y[:, :first] @ self.h.conj() * sent[:, :first].conj()).sum(0)
        return products[frame.own_symbols, np.arange(frame.users)[:, None]]

    def system(self) -> tuple[NDArray, NDArray]:
        """Hᴴ C⁻¹ H and Hᴴ C⁻¹ y for the data symbols, where C covers noise and distortion."""
        gram = _adjoint(self.h) @ self.h
        shrink = np.linalg.inv(np.eye(self.frame.users) + gram * self.distortion)
        return shrink @ gram, self.y[:, self.data] @ (self.h.conj() @ shrink.swapaxes(1, 2))

    def solve(self, gram: NDArray, matched: NDArray) -> tuple[NDArray, NDArray]:
        """The gradient Σ⁻¹(posterior mean − prior mean) and the posterior covariance Σ."""
        covariance = np.linalg.inv(gram + _diagonal(1 / self.prior_variance))
        return matched - apply(gram, self.prior_mean * self.rotation[:, self.data]), covariance

    def observe(self, gram: NDArray, matched: NDArray) -> tuple[NDArray, NDArray]:
        """Each symbol without its own prior or any bias, and the variance of its error."""
        gradient, covariance = self.solve(gram, matched)
        gain = np.maximum(np.einsum("kij,kji->ki", covariance, gram).real, 1e-15)[:, None]
        change = apply(covariance, gradient) * self.rotation[:, self.data].conj()
        variance = np.einsum("kii->ki", covariance).real[:, None] / gain
        return self.prior_mean + change / gain, np.maximum(variance, _LEAST_VARIANCE)

    def refine(self) -> None:
        gram, matched = self.system()
        observed, variance = self.observe(gram, matched)
        mean, doubt = self.decide(observed, variance)
        self.set_prior(observed, variance, mean, doubt)

        gradient, covariance = self.solve(gram, matched)
        sent = self.known.copy()
        sent[:, self.data] = mean
        self.amplifiers.refit(sent, observed - mean, variance)
        change = apply(covariance, gradient) * self.rotation[:, self.data].conj()
        sent[:, self.data] = self.prior_mean + change
        training = self.training_products(self.known * self.rotation)
        self.phases.update(observed * mean.conj() / variance, training)
        self.rotation = self.phases.rotation()
        sent *= self.rotation
        self.y = self.received - self.leakage(sent)
        if self.amplifiers.distortion is not None:
            self.y -= apply(self.h, self.amplifiers.distortion * self.rotation)
        self.refit_channel(sent, covariance)
        self.refit_noise()

    def decide(self, observed: NDArray, variance: NDArray) -> tuple[NDArray, NDArray]:
        """Soft decisions, and the distortion from how far the observations lie from them."""
        mean, doubt = self.known[:, self.data].copy(), np.zeros(observed.shape)
        seen, spread = observed[self.rows], variance[self.rows]
        mean[self.rows], doubt[self.rows] = posteriors(self.frame.constellations, seen, spread)
        excess = (power(seen - mean[self.rows]) + doubt[self.rows]).mean(1) - spread[:, 0]
        weights = spread[:, 0] ** -2
        self.distortion = np.clip(
            self.distortion + (excess * weights).sum(0) / weights.sum(0), 0, 1
        )
        return mean, doubt

    def set_prior(
        self, observed: NDArray, variance: NDArray, mean: NDArray, doubt: NDArray
    ) -> None:
        """Divide the decisions by the observations. A bin's symbols share one variance."""
        doubt = np.clip(
            doubt.mean(1, keepdims=True), 1e-3 * np.minimum(variance, 1), 0.8 * variance
        )
        self.prior_mean = (mean * variance - observed * doubt) / (variance - doubt)
        self.prior_variance = (doubt * variance / (variance - doubt))[:, 0]

    def leakage(self, sent: NDArray) -> NDArray | float:
        """What each user's own frequency offset moves into other bins, to second order."""
        offsets, size = self.phases.offsets, self.frame.fft_size
        if np.abs(offsets).max() < _LEAST_LEAKING_OFFSET:
            return 0.0
        ramp = 2j * np.pi * (np.arange(size) - (size - 1) / 2) / size
        waves = np.zeros((size, *self.y.shape[1:]), np.complex64)
        spectrum = np.zeros_like(waves)
        for order in (1, 2) if np.abs(offsets).max() > 0.03 else (1,):
            spectrum[self.frame.used_bins] = apply(self.h * offsets**order, sent)
            shape = (ramp**order - np.mean(ramp**order)) / order
            waves += scipy.fft.ifft(spectrum, axis=0) * shape.astype("c8")[:, None, None]
        return scipy.fft.fft(waves, axis=0)[self.frame.used_bins]

    def refit_channel(self, sent: NDArray, covariance: NDArray) -> None:
        moments = sent.swapaxes(1, 2) @ sent.conj() + self.frame.data_symbols * covariance
        inverse = np.linalg.inv(moments + 1e-6 * np.eye(self.frame.users))
        estimates = self.h + (self.y.swapaxes(1, 2) @ sent.conj() - self.h @ moments) @ inverse
        disturbance = 1 + power(self.h).mean(1) @ self.distortion
        errors = np.einsum("kii->ki", inverse).real
        errors = np.where(errors < 1e3, errors * disturbance[:, None], np.inf)
        self.h = np.ascontiguousarray(self.smoother(estimates, errors, self.smoothing_steps))
        self.smoothing_steps = 1

    def refit_noise(self) -> None:
        """What neither the symbols nor their distortion can explain is the receiver's noise."""
        unexplained = self.y[:, self.data] - apply(
            self.h, self.prior_mean * self.rotation[:, self.data]
        )
        precision = _diagonal(1 / (self.prior_variance + self.distortion))
        filters = np.linalg.solve(_adjoint(self.h) @ self.h + precision, _adjoint(self.h))
        unexplained -= apply(self.h, apply(filters, unexplained))
        free = (1 - np.einsum("kau,kua->ka", self.h, filters).real).sum(0) * self.frame.data_symbols
        inertia = len(self.h) / 2  # for an antenna that the others cannot check
        self.set_noise(np.sqrt((power(unexplained).sum((0, 1)) + inertia) / (free + inertia)))

    def set_noise(self, factors: NDArray) -> None:
        """Multiply each antenna's RMS noise."""
        factors = np.maximum(factors, self.least_noise / self.noise)
        self.noise = self.noise * factors
        self.received, self.y = self.received * (1 / factors), self.y * (1 / factors)
        self.h = self.h / factors[:, None]

    def check_pilots(self) -> None:
        """Before any refinement, which would bend the channel to fit wrong pilots."""
        rows = self.frame.pilot_rows
        observed, variance = (values[rows] for values in self.observe(*self.system()))
        pilots = self.known[rows, self.data]
        check_pilots(observed * pilots.conj() / variance, power(pilots) / variance)

    def quality(self) -> dict[str, NDArray]:
        """SINR and EVM are those behind an LMMSE filter."""
        self.forget_decisions()
        observed, variance = (values[self.rows] for values in self.observe(*self.system()))
        decided, _ = posteriors(self.frame.constellations, observed, variance * 0 + 1e-9)
        added = self.amplifiers.distortion
        predicted = 0 if added is None else power(added[self.rows, self.data]).mean((0, 1))
        ratios = {
            "sinr_db": 1 / np.mean(variance / (1 + variance), (0, 1)) - 1,
            "evm_db": power(observed - decided).mean((0, 1)),
            "distortion_db": self.distortion + predicted,
        }
        report = {name: 10 * np.log10(np.clip(ratio, 1e-6, 1e6)) for name, ratio in ratios.items()}
        return report | {"frequency_offset": self.phases.offsets}

    def whitened(self) -> tuple[NDArray, NDArray]:
        """Multiply by C^−½, for C = I + H D Hᴴ, so that any detector's white-noise model holds."""
        h, y = self.h[self.rows], self.y[self.rows, self.data]
        spread = h * np.sqrt(self.distortion)
        values, vectors = np.linalg.eigh(_adjoint(spread) @ spread)
        root = np.sqrt(1 + np.maximum(values, 0))
        directions = spread @ vectors / np.sqrt(root * (1 + root))[:, None]
        y = y - apply(directions, y @ directions.conj())
        h = (h - directions @ (_adjoint(directions) @ h)) / self.scale
        turns = self.rotation[self.rows, self.data].swapaxes(0, 1)[:, :, None]
        y = np.ascontiguousarray(y.swapaxes(0, 1), np.complex64)
        h = np.multiply(h.astype(np.complex64), turns, order="C")
        return y.reshape(self.frame.vectors, -1), h.reshape(self.frame.vectors, *h.shape[2:])


def _adjoint(matrices: NDArray) -> NDArray:
    return matrices.conj().swapaxes(1, 2)


def _diagonal(values: NDArray) -> NDArray:
    return values[:, :, None] * np.eye(values.shape[1])
