# SPDX-License-Identifier: GPL-3.0-or-later
"""Seeded links and small models for the detector tests."""

from typing import NamedTuple

import numpy as np

import lcgnet


class Link(NamedTuple):
    y: np.ndarray
    h: np.ndarray
    noise_var: float
    sent: np.ndarray
    bits: np.ndarray

    def detect(self, algorithm, constellation, soft=False, **settings):
        detector = lcgnet.Detector(algorithm, constellation, **settings)
        return detector.detect(self.y, self.h, self.noise_var, soft=soft)

    def symbol_errors(self, algorithm, constellation, **settings):
        symbols = self.detect(algorithm, constellation, **settings).symbols
        return np.count_nonzero(symbols != self.sent)


def normal(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


def rayleigh(num_tx, num_rx, count, seed=0, correlation=0.0):
    h = normal(np.random.default_rng([seed, 1]), count, num_rx, num_tx) / num_rx**0.5
    if correlation:
        left, right = (
            np.linalg.cholesky(correlation ** np.abs(np.arange(n)[:, None] - np.arange(n)))
            for n in (num_rx, num_tx)
        )
        h = left.astype(np.complex64) @ h @ right.T.astype(np.complex64)
    return h


def send(h, constellation, snr_db, vectors=1, seed=0, evm_db=None):
    """Random symbols through `h`, with the SNR taken on the channels' mean power."""
    rng = np.random.default_rng([seed, 2])
    points = lcgnet.as_constellation(constellation)
    count, num_rx, num_tx = h.shape
    bits = rng.integers(0, 2, (count, vectors, num_tx * points.bits_per_symbol), np.uint8)
    sent = points.modulate(bits)
    radiated = sent
    if evm_db is not None:
        radiated = sent + normal(rng, *sent.shape) * (points.energy * 10 ** (evm_db / 10)) ** 0.5
    power = float(np.mean(np.abs(h.astype(complex)) ** 2)) * num_tx * points.energy
    noise_var = power * 10 ** (-snr_db / 10)
    y = radiated @ h.swapaxes(1, 2) + normal(rng, count, vectors, num_rx) * noise_var**0.5
    return Link(y, h, noise_var, sent, bits)


def link(num_tx, num_rx, constellation, snr_db, count, vectors=1, seed=0):
    return send(rayleigh(num_tx, num_rx, count, seed), constellation, snr_db, vectors, seed)


def plain_model(algorithm, num_tx, num_rx, family="complex", tied=False, layers=24):
    """Heavy-ball steps with a little scatter: they converge while Nt is at most about Nr/2."""
    rng = np.random.default_rng(num_tx)
    width = 1 if algorithm == "lcgnet-s" else num_tx if tied else 2 * num_tx
    scatter = 1 + 0.002 * rng.standard_normal((2, layers, width))
    if tied and algorithm == "lcgnet-v":
        scatter = np.tile(scatter, 2)
    tensors = {"alpha": 0.8 * scatter[0], "beta": 0.5 * scatter[1]}
    weight = 1.0
    if family == "real" and algorithm == "lcgnet-v":
        tensors["alpha"][:, num_tx:], weight = 0, 0.5
    return lcgnet.Model(algorithm, num_tx, num_rx, family, tensors, noise_weight=weight)


def model_for(algorithm, num_tx, num_rx, constellation, **options):
    """A model at any size, for the algorithms whose bundled ones have fixed sizes."""
    if algorithm not in ("lcgnet-v", "lcgnet-s"):
        return None
    family = "real" if lcgnet.as_constellation(constellation).is_real else "complex"
    return plain_model(algorithm, num_tx, num_rx, family, **options)
