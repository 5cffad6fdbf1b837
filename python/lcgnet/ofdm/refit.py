# SPDX-License-Identifier: GPL-3.0-or-later
"""Refit the channel and the noise to the symbols that were sent.

`sent` is (used bins, all symbols, users), turned and with its predicted distortion.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants import ofdm
from lcgnet.ofdm.covariance import colour
from lcgnet.ofdm.model import Model, adjoint, apply
from lcgnet.ofdm.smoothing import Smoother
from lcgnet.system import power


def leakage(model: Model, sent: NDArray, offsets: NDArray) -> NDArray:
    """What each user's own frequency offset moves into other bins, to second order."""
    size = model.frame.fft_size
    ramp = 2j * np.pi * (np.arange(size) - (size - 1) / 2) / size
    waves = np.zeros((size, *model.y.shape[1:]), complex)
    spectrum = np.zeros_like(waves)
    for order in (1, 2) if np.abs(offsets).max() > ofdm.SECOND_ORDER_OFFSET else (1,):
        spectrum[model.frame.used_bins] = apply(model.channel(), sent * offsets**order)
        shape = (ramp**order - np.mean(ramp**order)) / order
        waves += np.fft.ifft(spectrum, axis=0) * shape[:, None, None]
    return np.fft.fft(waves, axis=0)[model.frame.used_bins]


def refit_channel(model: Model, sent: NDArray, doubt: NDArray) -> None:
    """One term at a time, by least squares and then smoothing over frequency."""
    white = model.noise.flat
    steps = 0 if model.smoothers and not model.noise.is_coloured else 1
    if steps:
        is_free = model.shape is None
        model.smoothers = [
            Smoother(model.frame, is_free and j == 0, model.shape) for j in range(len(model.terms))
        ]
    disturbance = 1 + power(white @ model.terms[0]).mean(1) @ model.distortion
    model.terms = model.terms.copy()
    for term, weights, smoother in zip(model.terms, model.basis, model.smoothers, strict=True):
        term[:] = 0
        rest, scaled = model.y - apply(model.channel(), sent), sent * weights
        moments = scaled.swapaxes(1, 2) @ scaled.conj() + doubt
        inverse = np.linalg.inv(moments + 1e-6 * np.eye(model.frame.users))
        errors = np.einsum("kii->ki", inverse).real
        errors = np.where(errors < 1e3, errors * disturbance[:, None], np.inf)
        estimates = white @ rest.swapaxes(1, 2) @ scaled.conj() @ inverse
        term[:] = np.linalg.inv(white) @ smoother(estimates, errors, steps)


def is_moving(model: Model, sent: NDArray) -> bool:
    """Whether a term that is linear in time explains more of the residual than chance does."""
    if model.frame.data_symbols <= ofdm.FIRST_HORIZON:
        return False
    rest = model.noise.whiten((model.y - apply(model.channel(), sent))[:, model.data])
    times = model.frame.windows[model.data]
    sent = sent[:, model.data] * (times - times.mean())[:, None] * model.on_air
    sent /= np.sqrt(power(sent).sum(1, keepdims=True)) + 1e-15
    explained = power(rest.swapaxes(1, 2) @ sent.conj()).sum()
    chance = (power(rest).sum(2) * power(sent).sum(2)).sum()
    spread = 5 * chance / np.sqrt(len(rest) * model.frame.users**2)
    return bool(explained - chance > max(ofdm.LEAST_MOTION * power(rest).sum(), spread))


def refit_noise(model: Model, sent: NDArray, is_suspect: bool) -> None:
    """Interference is looked for if the preamble had some, or if the noise has grown since."""
    noise, symbols = model.noise, model.frame.data_symbols
    model.match()
    rest, h, covariance = model.residual()
    model.residuals = power(rest).mean(0)
    filters = noise.weigh(h[:, None])[:, 0].conj()
    free = (1 - ((h @ covariance) * filters).sum(2).real).sum(0) * symbols
    inertia = len(h) / 2  # for an antenna that the others cannot check
    variances = (power(rest).sum((0, 1)) + inertia * noise.variances) / (
        np.maximum(free, 0) + inertia
    )
    is_coloured, count = noise.is_coloured, model.y.shape[1]
    if not is_coloured and (is_suspect or variances.mean() > 2):
        found = colour(_covariances(model, sent).sum(0), len(h) * count)
        is_coloured = found >= ofdm.LEAST_CORRELATION
    if is_coloured:
        # The covariance takes in the distortion, which else would take the interference's part.
        model.distortion = 0 * model.distortion
        is_coloured = noise.set_covariances(_covariances(model, sent), count)
    if not is_coloured:
        noise.set_variances(variances)
    model.match()


def _covariances(model: Model, sent: NDArray) -> NDArray:
    """Each bin's Σ n nᴴ over all symbols."""
    rest, h, covariance = model.residual()
    training = slice(model.first)
    early = model.y[:, training] - apply(model.channel(training), sent[:, training])
    rest = np.concatenate([early, rest], 1)
    sums = rest.swapaxes(1, 2) @ rest.conj()
    return sums + model.frame.data_symbols * h @ covariance @ adjoint(h)
