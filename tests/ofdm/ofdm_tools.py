# SPDX-License-Identifier: GPL-3.0-or-later
"""Simulated recordings, and the receive chain without GNU Radio."""

from pathlib import Path

import numpy as np

import lcgnet
from lcgnet.ofdm import load_frame
from lcgnet.ofdm.estimation import estimate_channel
from lcgnet.ofdm.finder import FrameFinder
from lcgnet.ofdm.modulation import demodulate, modulate
from lcgnet.ofdm.multipath import MultipathChannel
from lcgnet.ofdm.offsets import correct_offsets
from lcgnet.ofdm.tracking import track

RENEW = Path(__file__).resolve().parents[2] / "examples" / "frames" / "renew.toml"
SHORT = load_frame(RENEW, data_symbols=12)
GAP = 100
PERIOD = SHORT.length + GAP


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0] / 2**0.5


def transmit(frame=SHORT, frames=1, gap=GAP, seed=0):
    """The samples, with a gap before each frame, and the symbols (frames, vectors, users)."""
    points = frame.constellation.points
    symbols = np.random.default_rng(seed).choice(points, (frames, frame.vectors, frame.users))
    waves = [np.pad(modulate(frame, each), ((gap, 0), (0, 0))) for each in symbols]
    return np.pad(np.concatenate(waves), ((0, 40), (0, 0))), symbols


def record(frame=SHORT, frames=1, gap=GAP, num_rx=8, snr_db=25, **channel):
    sent, symbols = transmit(frame, frames, gap)
    return MultipathChannel(frame.users, num_rx, snr_db, **channel)(sent), symbols


def find(frame, samples, max_offset=0.5):
    finder = FrameFinder(frame, samples.shape[1], max_offset)
    return finder.push(samples) + finder.finish()


def decode(frame, samples, max_offset=0.5, **options):
    """The symbols of a recording's only frame, and the tracker's result."""
    (found,) = find(frame, samples, max_offset)
    assert found.fault == ""
    corrected, offset = correct_offsets(frame, found.samples, max_offset)
    grid = demodulate(frame, corrected)
    tracked = track(frame, grid, *estimate_channel(frame, grid), **options)
    tracked.quality["frequency_offset"] += offset
    detector = lcgnet.Detector("lmmse", frame.constellation)
    return detector.detect(tracked.y, tracked.h, 1.0).symbols, tracked


def error_rate(found, sent):
    return np.mean(np.abs(found - sent.reshape(found.shape)) > 1e-3)
