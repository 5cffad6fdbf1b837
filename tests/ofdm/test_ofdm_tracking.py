# SPDX-License-Identifier: GPL-3.0-or-later
"""Decoding a frame, whatever the radios do to it."""

import numpy as np
import pytest
from ofdm_tools import RENEW, SHORT, decode, error_rate, noise, record, transmit

from lcgnet.ofdm import load_frame
from lcgnet.ofdm.estimation import estimate_channel
from lcgnet.ofdm.modulation import demodulate
from lcgnet.ofdm.multipath import MultipathChannel

SAMPLES, SYMBOLS = record()
TIME = np.arange(len(SAMPLES))[:, None]
COMB = {"orthogonal": "frequency"}


def replaced(index, value):
    samples = SAMPLES.copy()
    samples[index] = value
    return samples


DAMAGED = {
    "tiny": SAMPLES * 1e-25,
    "huge": SAMPLES * 1e25,
    "unequal gains": SAMPLES * np.logspace(-4, 4, 8),
    "dc and frequency offset": SAMPLES * np.exp(2j * np.pi * 0.45 / 64 * TIME) + 5 * noise(8),
    "antennas apart": np.stack([np.roll(SAMPLES[:, a], a - 4) for a in range(8)], 1),
    "dead antenna": replaced(np.s_[:, 3], 0),
    "stuck antenna": replaced(np.s_[:, 3], 1 + 1j),
    "noisy antenna": replaced(np.s_[:, 3], 100 * noise(len(SAMPLES))),
    "antenna of nan": replaced(np.s_[:, 3], np.nan),
    "antenna with a gap": replaced(np.s_[600:900, 3], 0),
    "lone nan": replaced(([150, 700], [0, 5]), np.nan),
    "spikes": replaced(([10, 700], [0, 5]), 1e30),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", DAMAGED)
def test_a_damaged_recording_is_decoded(name):
    assert error_rate(decode(SHORT, DAMAGED[name])[0], SYMBOLS) == 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "changes",
    [
        {"users": 4, "preamble": COMB},
        {"users": 4, "preamble": COMB | {"users_per_slot": 2, "repeats": 1, "gap": 7}},
        {"users": 1, "constellation": "bpsk"},
        {"data_symbols": 1},
        {"pilot_bins": [], "pilots": []},
        {"pilots": [[1, 1, 0, 0], [0, 0, "1j", 1]], "pilot_polarity": [1, -1, 0]},
        {"data_bins": ["0..63"], "pilot_bins": [], "pilots": [], "constellation": "qpsk"},
        {"constellation": list(3 * np.exp(2j * np.pi * np.arange(8) / 8))},
        {"fft_size": 75, "prefix": 13},
        {"fft_size": 512, "prefix": 36, "data_bins": ["-150..-22", "22..150"], "data_symbols": 3},
    ],
    ids=lambda changes: ",".join(changes),
)
def test_other_frame_formats_are_decoded(changes):
    frame = load_frame(**{"users": 2, "data_symbols": 8} | changes)
    offsets = np.linspace(0.2, 0.23, frame.users) / frame.fft_size
    samples, symbols = record(frame, frequency_offsets=offsets, delay_spread=0.7)
    assert error_rate(decode(frame, samples)[0], symbols) == 0


@pytest.mark.parametrize(("offsets", "max_offset"), [([-0.15, 0.2], 0.5), ([2.3, 2.4], 3)])
def test_each_user_has_its_own_offset_and_delay(offsets, max_offset):
    samples, symbols = record(frequency_offsets=np.divide(offsets, 64), delays=[11, 0])
    found, tracked = decode(SHORT, samples, max_offset)
    assert error_rate(found, symbols) == 0
    assert tracked.quality["frequency_offset"] == pytest.approx(offsets, abs=0.003)


def test_phase_noise_and_a_fast_sampling_clock_are_followed():
    frame = load_frame(RENEW, data_symbols=100)
    sent, symbols = transmit(frame)
    sent = sent * np.exp(1j * np.cumsum(0.01 * noise(*sent.shape).real, 0))
    time = np.arange(len(sent)) * (1 + 80e-6)
    near = np.round(time).astype(int)[:, None] + np.arange(-24, 25)
    sent[:, 0] = np.sum(sent[near % len(sent), 0] * np.sinc(near - time[:, None]), 1)
    assert error_rate(decode(frame, MultipathChannel(2, 8, 25)(sent))[0], symbols) < 1e-3


def test_noise_and_distortion_are_measured_and_whitened():
    frame = load_frame(RENEW, constellation="qpsk")
    sent, symbols = transmit(frame)
    sent = sent + noise(*sent.shape) * (np.abs(sent) > 0) * 10 ** (np.array([-15, -22]) / 20)
    deviations = np.linspace(0.01, 0.04, 8)
    samples = (
        MultipathChannel(2, 8, np.inf, delay_spread=0.3)(sent)
        + noise(len(sent), 8, seed=1) * deviations
    )
    _, tracked = decode(frame, samples)
    assert tracked.quality["noise_var"] == pytest.approx(deviations**2, rel=0.2)
    assert tracked.quality["distortion_db"] == pytest.approx([-15, -22], abs=0.7)
    assert tracked.quality["sinr_db"] == pytest.approx(-tracked.quality["evm_db"], abs=0.5)
    rest = tracked.y - np.einsum("vau,vu->va", tracked.h, symbols[0])
    assert np.abs(np.cov(rest.T) - np.eye(8)).max() < 0.15


def test_an_amplifier_s_compression_is_cancelled():
    frame = load_frame(RENEW)
    sent, symbols = transmit(frame)
    samples = MultipathChannel(2, 8, 30)(sent / (1 + np.abs(sent / 0.9) ** 4) ** 0.25)
    assert error_rate(decode(frame, samples, rounds=0)[0], symbols) > 0.01
    found, tracked = decode(frame, samples)
    assert error_rate(found, symbols) < 1e-3
    assert np.all(tracked.quality["evm_db"] < tracked.quality["distortion_db"] - 2)


def test_smoothing_removes_most_of_the_estimate_s_noise():
    clean, noisy = (demodulate(SHORT, record(snr_db=snr)[0][101:]) for snr in (np.inf, 5))
    true, _ = estimate_channel(SHORT, clean)
    h, deviations = estimate_channel(SHORT, noisy)
    noise_var = MultipathChannel(2, 8, 5).noise_var
    assert np.mean(deviations**2) == pytest.approx(noise_var, rel=0.15)
    assert np.mean(np.abs(h - true) ** 2) < 0.3 * noise_var / SHORT.repeats


def test_a_user_that_falls_silent_does_not_cost_the_other_its_frame():
    sent, symbols = transmit()
    sent[800:, 1] = 0
    assert (
        error_rate(decode(SHORT, MultipathChannel(2, 8, 25)(sent))[0][:, 0], symbols[..., 0]) == 0
    )
