# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure a model through the detector, beside the exact filter that it should match."""

import numpy as np

import lcgnet
from lcgnet.channels import make_channel
from lcgnet.gaussian import ComplexNormal


def transmit(model, constellation, snr_db, channel="rayleigh", symbols=8192, **options):
    count = symbols // model.num_tx
    points = lcgnet.as_constellation(constellation).points.astype(np.complex64)
    sent = np.random.default_rng(77).choice(points, (count, model.num_tx))
    h = make_channel(channel, model.num_tx, model.num_rx, 77, **options).draw(count)
    noise_var = lcgnet.noise_variance(snr_db, model.num_tx, model.num_rx)
    noise = ComplexNormal(77).draw((count, model.num_rx)) * noise_var**0.5
    return (h @ sent[..., None])[..., 0] + noise, h, noise_var, sent


def nmse_db(model, snr_db, channel="rayleigh", algorithm=None, **options):
    constellation = "bpsk" if model.family == "real" else "qpsk"
    *inputs, sent = transmit(model, constellation, snr_db, channel, **options)
    detector = lcgnet.Detector(
        algorithm or model.kind, constellation, None if algorithm else model, check=False
    )
    return 10 * np.log10((np.abs(detector.detect(*inputs).estimates - sent) ** 2).mean(dtype=float))


def excess_db(model, snr_db, channel="rayleigh", reference=None, **options):
    widely_linear = model.kind == "lcgnet-v" and model.family == "real"
    reference = reference or ("wl-lmmse" if widely_linear else "lmmse")
    exact = nmse_db(model, snr_db, channel, reference, **options)
    return nmse_db(model, snr_db, channel, **options) - exact
