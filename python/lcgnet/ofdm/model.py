# SPDX-License-Identifier: GPL-3.0-or-later
"""The state of a frame's fit, and what it says of the symbols.

The model of bin k and symbol t is y = H[k, t] R[k, t] (s + a + e) + n. R turns each user's phase,
a is the distortion that its symbols predict and e the rest, and n is noise and interference. H is
a polynomial in t, with one term unless it moves.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.ofdm import LEAST_VARIANCE
from lcgnet.ofdm.amplifiers import Amplifiers
from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.noise import Noise
from lcgnet.ofdm.smoothing import Smoother
from lcgnet.ofdm.soft_symbols import posteriors, symmetry
from lcgnet.system import power


class Model:
    """Symbols have unit energy. Arrays are (used bins, symbols or 1, ...)."""

    def __init__(self, frame: Frame, grid: NDArray) -> None:
        self.whole, self.first = frame, frame.training_symbols
        self.data, self.rows = slice(self.first, None), frame.data_rows
        self.scale = np.sqrt([each.energy for each in frame.constellations])
        self.received = np.ascontiguousarray(grid[:, frame.used_bins].swapaxes(0, 1), complex)
        self.noise = Noise(frame, power(self.received).mean((0, 1)))
        self.shape: NDArray | None = None
        """Each user's delay profile, where the decisions may not change it."""

    def reset(self, terms: NDArray, basis: NDArray) -> None:
        """Know nothing but H's terms and the noise, over the symbols of this `time_basis`."""
        count, whole = basis.shape[1] - self.first, self.whole
        self.frame = frame = replace(whole, data_symbols=count, pilots=whole.pilots[:count])
        self.terms, self.basis = terms, basis
        self.y = self.received[:, : basis.shape[1]]
        """What was received, less the leakage that the decisions predict."""
        self.known = frame.known_symbols()[:, frame.used_bins].swapaxes(0, 1) / self.scale
        self.distortion = np.zeros(frame.users)
        self.amplifiers = Amplifiers(frame)
        self.smoothers: list[Smoother] = []
        self.residuals = np.zeros((count, self.y.shape[2]))
        self.on_air = np.ones(frame.users, bool)
        self.rotation = np.ones(self.known.shape, complex)
        self.forget_decisions()
        self.match()

    def forget_decisions(self) -> None:
        self.prior_mean = np.zeros_like(self.known[:, self.data])
        self.prior_variance = np.ones((len(self.known), 1, self.frame.users))
        self.prior_variance[self.rows] = np.where(self.on_air, 1, LEAST_VARIANCE)

    def channel(self, symbols: slice = slice(None)) -> NDArray:
        if len(self.terms) == 1:
            return self.terms[0][:, None]
        return np.einsum("jtu,jkau->ktau", self.basis[:, symbols], self.terms)

    def predicted(self, symbols: slice = slice(None)) -> NDArray | float:
        added = self.amplifiers.distortion
        return 0.0 if added is None else added[:, symbols]

    def match(self) -> None:
        """Hᴴ R⁻¹ H and Hᴴ R⁻¹ y for the data symbols: all that the decisions depend on."""
        h = self.channel(self.data)
        filters = adjoint(self.noise.weigh(h))
        self.gram, self.matched = filters @ h, apply(filters, self.y[:, self.data])

    def solve(self) -> tuple[NDArray, NDArray]:
        """How far the posterior of s + a + e lies from its prior mean, and its covariance."""
        covariance = np.linalg.inv(
            self.gram + diagonal(1 / (self.prior_variance + self.distortion))
        )
        rotation = self.rotation[:, self.data]
        prior = (self.prior_mean + self.predicted(self.data)) * rotation
        return apply(
            covariance, self.matched - apply(self.gram, prior)
        ) * rotation.conj(), covariance

    def observe(self) -> tuple[NDArray, NDArray]:
        """Each symbol without its own prior or any bias, and the variance of its error."""
        change, covariance = self.solve()
        gain = np.maximum(np.einsum("...ij,...ji->...i", covariance, self.gram).real, 1e-15)
        variance = np.einsum("...ii->...i", covariance).real / gain + self.distortion
        variance = np.clip(variance, LEAST_VARIANCE, 1 / LEAST_VARIANCE)
        return self.prior_mean + change / gain, np.broadcast_to(variance, change.shape)

    def lock(self, observed: NDArray, variance: NDArray) -> NDArray:
        """Whether the data bins' points are in their places: (5, symbols, users).

        In any noise, the mean of an observation's fourth power is its constellation's, unless the
        bins have turned. With v their ratio and w its weight, the first three are Σ w v, Σ w and
        Σ w² (v − 1)². Then come the decisions' mean square error, and the points' power.
        """
        constellations = self.frame.constellations
        orders, inverses = map(np.array, zip(*map(symmetry, constellations), strict=True))
        sizes = 1 / (1 + 2 * variance)
        weights = sizes**orders * (inverses != 0)
        values = ((observed * sizes) ** orders * inverses).real
        decided, _ = posteriors(constellations, observed, np.full(observed.shape, 1e-9))
        means = np.array([power(observed - decided), power(observed) - variance]) / variance
        sums = np.sum([values, weights, (values - weights) ** 2], 1)
        return np.concatenate([sums, means.sum(1) / (1 / variance).sum(0)]) * self.on_air

    def residual(self) -> tuple[NDArray, NDArray, NDArray]:
        """What neither the symbols nor their distortion explain. Also H and their posterior
        covariance, in the middle of the data."""
        change, covariance = self.solve()
        sent = (self.prior_mean + self.predicted(self.data) + change) * self.rotation[:, self.data]
        h = self.channel(self.data)
        middle = h.shape[1] // 2
        return self.y[:, self.data] - apply(h, sent), h[:, middle], covariance[:, middle]


def apply(matrices: NDArray, vectors: NDArray) -> NDArray:
    """(bins, symbols or 1, m, n) times (bins, symbols, n)."""
    if matrices.shape[1] == 1:
        return vectors @ matrices[:, 0].swapaxes(1, 2)
    return (matrices @ vectors[..., None])[..., 0]


def adjoint(matrices: NDArray) -> NDArray:
    return matrices.conj().swapaxes(-1, -2)


def diagonal(values: NDArray) -> NDArray:
    return values[..., None] * np.eye(values.shape[-1])
