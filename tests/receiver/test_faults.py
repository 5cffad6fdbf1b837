# SPDX-License-Identifier: GPL-3.0-or-later
"""Wrong data are not passed as good, and a stream with no frames is explained."""

import re

import numpy as np
import pytest
from uplink_tools import GAP, band, gaussian, shared_training, uplink

from lcgnet.ofdm import load_frame
from lcgnet.ofdm.modulation import modulate
from lcgnet.receiver import Receiver

LINKS = {
    "clean": {"num_rx": 8, "users": 2},
    "noisy": {"num_rx": 8, "users": 2, "snr_db": 7},
    "64qam": {"constellation": "64qam", "snr_db": 14},
    "no pilots": {"num_rx": 4, "users": 2, "pilot_bins": [], "pilots": []},
}


@pytest.mark.parametrize("kind", LINKS)
@pytest.mark.parametrize("lost", [1, 2, 5, 9, 12])
def test_lost_samples_drop_their_frame_alone(kind, lost):
    for where in (150, -1560, -950, -280):  # between two users' training, and among the data
        link = uplink(**LINKS[kind])
        results, receiver = link.lose(GAP + where % link.frame.length, lost).receive()
        assert [link.number(result) for result in results] == [1]
        assert [link.number(dropped) for dropped in receiver.take_dropped()] == [0]


@pytest.mark.parametrize("lost", [1, 2, 3])
@pytest.mark.parametrize("symbol", [0, 2, 7])
def test_a_jump_in_timing_is_not_taken_for_a_moving_channel(symbol, lost):
    link = uplink(16, 30, users=2, constellation="qpsk", data_symbols=14, **band(256, 75))
    at = GAP + link.frame.windows[link.frame.training_symbols + symbol] - 40
    results, receiver = link.lose(at, lost).receive()
    assert link.errors(results) == [0] * len(results) and link.number(results[-1]) == 1
    assert receiver.take_warnings() == []


@pytest.mark.parametrize("lost", [5, 9, 256])
@pytest.mark.parametrize("at", [200, 330, 450])
def test_a_loss_within_a_user_s_training_spoils_no_decoded_frame(at, lost):
    link = uplink(16, 40, constellation="64qam", data_symbols=6, **band(256, 75))
    results, _ = link.lose(GAP + at, lost).receive()
    assert max(link.errors(results)) < 0.01


@pytest.mark.parametrize("snr_db", [-8, -3, 2, 7])
@pytest.mark.parametrize("constellation", ["qpsk", "64qam"])
def test_noise_alone_drops_no_frame(snr_db, constellation):
    link = uplink(frames=8, users=2, snr_db=snr_db, constellation=constellation)
    assert link.error_rate() < 0.9


def test_phases_that_noise_misleads_at_first_drop_no_frame():
    offsets = np.linspace(0.15, 0.25, 8)
    link = uplink(32, -10, 12, users=8, data_symbols=40, constellation="qpsk", offsets=offsets)
    assert link.error_rate() < 0.2


@pytest.mark.parametrize("label", [0, 1, 5])
def test_padding_that_is_not_scrambled_drops_no_frame(label):
    link = uplink(frames=1, users=2)
    link.symbols[0, 400:] = link.frame.constellation.points[label]
    rng = np.random.default_rng(0)
    sent = np.pad(modulate(link.frame, link.symbols[0]), ((GAP, GAP), (0, 0)))
    link.samples = sent @ gaussian(rng, 2, 8) + 0.05 * gaussian(rng, len(sent), 8)
    assert link.error_rate() == 0


@pytest.mark.parametrize("lost", [12, 20, 40, 80])
@pytest.mark.parametrize(("users", "antennas"), [(6, [4, 5, 6, 7]), (2, [4, 5, 6, 7]), (6, [1])])
def test_antennas_that_slip_are_named_and_spoil_no_decoded_frame(users, antennas, lost):
    link = uplink(8, 28, frames=3, users=users)
    results, receiver = link.lose(GAP + link.frame.length - 700, lost, antennas).receive()
    assert max(link.errors(results), default=0) < 3e-3
    assert len(results) + len(receiver.take_dropped()) >= 3
    named = [set(map(int, re.findall(r"\d+", text))) for text in receiver.take_warnings()]
    assert any(each <= set(antennas) or not each & set(antennas) for each in named)
    assert receiver.take_warnings() == []


@pytest.mark.parametrize(
    ("sent", "told", "finding"),
    [
        ("qpsk", "16qam", "users 0, 1 fit qpsk, not 16qam"),
        ("16qam", "qpsk", "users 0, 1 fit 16qam, not qpsk"),
        ("64qam", "16qam", "users 0, 1 fit 64qam, not 16qam"),
        ("16qam", "256qam", "users 0, 1 fit 16qam, not 256qam"),
        (["qpsk", "bpsk"], "qpsk", "user 1 fit bpsk, not qpsk"),
        (list(np.exp(2j * np.pi * np.arange(8) / 8)), "qpsk", "users 0, 1 fit 8-PSK, not qpsk"),
    ],
)
def test_a_wrong_constellation_is_named(sent, told, finding):
    link = uplink(users=2, constellation=sent)
    _, receiver = link.receive(load_frame(users=2, data_symbols=20, constellation=told))
    (warning,) = receiver.take_warnings()
    assert finding in warning


KEYS = {"users": 2, "data_symbols": 20, "preamble": shared_training()}
HEARD = uplink(4, frames=4, **KEYS).samples
CENTRED = KEYS["preamble"] | {"values": np.fft.fftshift(KEYS["preamble"]["values"])}


@pytest.mark.parametrize(
    ("samples", "changes", "cause"),
    [
        (HEARD[:0], {}, "no samples"),
        (HEARD * 0, {}, "zero, constant or NaN"),
        (HEARD[:900], {}, "less than one frame"),
        (gaussian(np.random.default_rng(0), 50_000, 4), {}, "no OFDM symbols"),
        (HEARD.conj(), {}, "I and Q swapped"),
        (HEARD * np.exp(2j * np.pi * 5 / 64 * np.arange(len(HEARD)))[:, None], {}, "--max-offset"),
        (HEARD[:2200], {"preamble": CENTRED}, "centred"),
        (HEARD, {"preamble": {}}, "not this preamble"),
        (HEARD, band(128, 50) | {"preamble": {}}, "symbols of 64 samples, but fft_size is 128"),
        (HEARD, {"prefix": 8}, "prefix has 16 samples"),
        (HEARD, {"pilots": [1, -1, 1, 1]}, "check pilots"),
        (HEARD, {"data_symbols": 40}, "data_symbols"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_stream_with_no_frame_is_explained(samples, changes, cause):
    receiver = Receiver(load_frame(**KEYS | changes), 4)
    assert receiver.push(samples) + receiver.flush() == []
    assert cause in "\n".join(receiver.diagnose())


def test_a_wrong_sign_in_the_training_is_named():
    values = KEYS["preamble"]["values"] * np.where(np.arange(64) == 12, -1, 1)
    frame = load_frame(**KEYS | {"preamble": KEYS["preamble"] | {"values": values}})
    _, receiver = uplink(4, **KEYS).receive(frame)
    assert "below bins 12, 13: check preamble.values" in receiver.take_warnings()[0]
