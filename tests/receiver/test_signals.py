# SPDX-License-Identifier: GPL-3.0-or-later
"""What testbeds send is decoded with the default settings."""

import numpy as np
import pytest
from uplink_tools import band, gaussian, shared_training, uplink

from lcgnet.files import load_samples
from lcgnet.receiver import Receiver

ONCE, COMB = {"repeats": 1}, {"orthogonal": "frequency"}
WIDE = band(256, 75) | {"data_symbols": 8}


def name(settings):
    return ",".join(f"{key}={value!s:.12}" for key, value in settings.items() if "bins" not in key)


@pytest.mark.parametrize(
    "settings",
    [
        {"tone_db": 0},
        {"tone_db": 10, "preamble": ONCE},
        {"tone_db": 20, "tone_bin": 5},
        {"tone_db": 10, "tone_bin": 7},
        {"tone_db": 40, "tone_bin": 0.3},
        {"tone_db": 10, "users": 2, "num_rx": 4, "snr_db": 25},
        {"tone_db": 30, "snr_db": 35, "num_rx": 32},
        {"tone_db": 30, "snr_db": 40, "num_rx": 64, "users": 8, **WIDE},
        {"tone_db": 10, "tone_bin": 11.5, "users": 1, "num_rx": 4, "frames": 6},
        {"tone_db": 0, "tone_bin": 23.04, "users": 8, "num_rx": 64, "snr_db": 30, **WIDE},
        {"tone_db": 5, "snr_db": 30, "num_rx": 32, "frames": 4, **band(128, 36)},
        {"jammer_db": 0, "snr_db": 30, "num_rx": 64, "prefix": 8, "frames": 6},
        {"jammer_db": -10},
        {"jammer_db": 30},
        {"jammer_db": 10, "preamble": ONCE},
        {"jammer_db": 10, "preamble": COMB},
        {"jammer_db": 10, "users": 1, "num_rx": 64},
        {"jammer_db": 15, "users": 8, "num_rx": 32, **WIDE},
        {"jammer_db": 10, "doppler": 0.005},
        {"doppler": 0.002, "constellation": "64qam"},
        {"doppler": 0.005, "users": 8, "num_rx": 32},
        {"doppler": 0.005, "users": 2, "num_rx": 8, "data_symbols": 100},
        {"doppler": 0.01},
        {"doppler": 0.01, "constellation": "qpsk", "snr_db": 5},
        {"doppler": 0.008, **WIDE},
        {"prefix": [20, 16, 16, 16], "offsets": [0.1, 0.12, 0.08, 0.1]},
        {
            "constellation": ["bpsk", "256qam", [-3 - 3j, -3 + 3j, 3 - 3j, 3 + 3j], "16qam"],
            "snr_db": 25,
        },
    ],
    ids=name,
)
def test_interference_motion_and_mixed_frames(settings):
    assert uplink(**settings).error_rate() < 1e-3


@pytest.mark.parametrize(("snr_db", "jammer_db"), [(20, 0), (35, -5)])
def test_a_jammer_that_starts_after_the_preamble_is_nulled(snr_db, jammer_db):
    link, jammed = uplink(16, snr_db, 1), uplink(16, snr_db, 1, jammer_db=jammer_db)
    link.samples[800:] = jammed.samples[800:]
    assert link.error_rate() < 1e-3


@pytest.mark.parametrize(
    "settings",
    [
        {"silent": (0, 1, 2)},
        {"silent": (1, 2, 3), "snr_db": 8},
        {"silent": (0, 2), "snr_db": 40},
        {"silent": (0, 1, 2), "data_symbols": 2},
        {"silent": (0, 1, 3), "jammer_db": 15},
        {"silent": (0, 1, 3), "tone_db": 15, "offsets": 0.1},
        {"silent": [*range(7), *range(8, 16)], "users": 16, "num_rx": 32},
        {"silent": (0,), "preamble": COMB, "offsets": [0, 0.02, -0.02, 0.01]},
        {"idle": (0, 2)},
    ],
    ids=name,
)
def test_users_that_are_off_the_air_cost_no_frame_and_give_zeros(settings):
    link = uplink(frames=4, **{"preamble": shared_training()} | settings)
    assert link.error_rate() < 1e-4
    on_air = link.symbols.any((0, 1))
    for result in link.receive()[0]:
        assert np.array_equal(result.quality["on_air"], on_air)
        assert np.array_equal(result.llrs.any(0), np.repeat(on_air, 4))


def test_a_lone_user_is_known_wherever_the_search_s_blocks_are_cut():
    keys = {"preamble": shared_training(), "data_symbols": 8, "constellation": "qpsk"}
    link = uplink(snr_db=10, frames=4, silent=(0, 2, 3), **keys)
    noise = 0.3 * gaussian(np.random.default_rng(0), 5200, 16).astype(np.complex64)
    for lead in range(0, len(noise), 80):
        receiver = Receiver(link.frame, 16, "lmmse", rounds=0)
        results = receiver.push(np.vstack([noise[:lead], link.samples])) + receiver.flush()
        assert [result.quality["on_air"].tolist() for result in results] == [[0, 1, 0, 0]] * 4


def test_a_trace_of_a_jammer_is_not_taken_for_a_silent_user():
    keys = {"users": 2, "silent": (1,), "preamble": shared_training(), "data_symbols": 40}
    link = uplink(8, frames=12, jammer_db=0, **keys)
    assert link.error_rate() < 1e-3


@pytest.mark.parametrize(
    ("root", "offset", "max_offset", "settings"),
    [
        (1, 0.0, 1, {}),
        (1, 0.4, 0.5, {}),
        (1, 2.3, 3, {}),
        (25, -0.5, 1, {}),
        (3, 1.45, 2, {"silent": (0, 1, 3), "frames": 8}),
        (2, 1.2, 2, {"tone_db": 10}),
        (5, -3.6, 4, WIDE),
        (29, 0.0, 3, band(128, 36) | {"users": 8, "num_rx": 32, "prefix": 9, "data_symbols": 8}),
    ],
)
def test_a_chirp_s_offset_is_not_taken_for_a_delay(root, offset, max_offset, settings):
    half = max(settings.get("data_bins", [26]))
    training = shared_training(settings.get("fft_size", 64), half, root)
    link = uplink(**{"frames": 3} | settings, preamble=training, offsets=offset)
    assert link.error_rate(max_offset=max_offset) < 1e-3
    quality = link.receive(max_offset=max_offset)[0][0].quality
    assert quality["frequency_offset"][quality["on_air"]] == pytest.approx(offset, abs=0.002)


def test_the_channel_is_in_the_scale_of_the_samples_and_the_llrs_are_honest():
    link = uplink(8, 6, frames=6, users=2)
    link.samples *= 1e-3
    results, _ = link.receive()
    assert np.mean([np.abs(r.channel) ** 2 for r in results]) == pytest.approx(1e-6, rel=0.2)
    assert np.mean([r.quality["noise_var"] for r in results]) == pytest.approx(2.5e-7, rel=0.1)
    points = link.frame.constellation
    wrong = np.array([r.bits for r in results]) != points.bits(points.decide(link.symbols))
    expected = 1 / (1 + np.exp(np.minimum(np.abs([r.llrs for r in results]), 50)))
    assert wrong.mean() > 2e-3 and expected.mean() == pytest.approx(wrong.mean(), rel=0.25)


@pytest.mark.parametrize("capture", "ab")
def test_the_over_the_air_captures_have_no_errors(shared_data, capture, request):
    path = shared_data / "over-the-air" / f"capture_{capture}"
    receiver = Receiver(request.config.rootpath / "examples" / "frames" / "renew.toml", 8)
    (result,) = receiver.push(load_samples(f"{path}.mat")) + receiver.flush()
    assert np.abs(result.symbols - np.load(f"{path}_vectors.npz")["sent"]).max() < 0.01
    assert receiver.take_warnings() == []
