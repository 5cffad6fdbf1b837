# SPDX-License-Identifier: GPL-3.0-or-later
"""Agora's and RENEW Sounder's HDF5 recordings."""

import h5py
import numpy as np
import pytest
from trace_tools import Trace

from lcgnet.channels import Replay
from lcgnet.files import load_channels, load_samples
from lcgnet.ofdm.recording import Recording
from lcgnet.receiver import Receiver

TRACES = {
    "sounder": Trace(),
    "late slots": Trace(late=41),
    "early slots, louder data": Trace(late=-30, data_scale=1.7, users=3),
    "numbered from the carrier": Trace(centred=False),
    "wide": Trace(fft=256, used=144, prefix=32, symbols=3, data_slots=1),
    "frames that were left out": Trace(frames=(7, 9, 399)),
    "agora": Trace(agora=True, fft=128, used=96, prefix=0, padding=0, users=4, antennas=16),
    "agora with other pilots": Trace(agora=True, fft=128, used=96, first_user=5, offset=0),
    "agora on radios": Trace(agora=True, fft=128, used=96, padding=40, late=13, data_slots=5),
}


def decode(*paths):
    slotted = Recording(paths).slotted
    receiver = Receiver(slotted.frame, slotted.samples(0).shape[1])
    results = [receiver.decode(slotted.samples(index)) for index in range(len(slotted))]
    shape = (-1, len(slotted.sent_order), slotted.frame.users)
    symbols = np.concatenate([result.symbols for result in results if result]).reshape(shape)
    return symbols[:, slotted.sent_order].reshape(-1, shape[2])


@pytest.mark.parametrize("name", TRACES)
def test_a_trace_gives_what_was_sent(tmp_path, name):
    sent, _ = TRACES[name].write(tmp_path / "t.hdf5")
    np.testing.assert_allclose(decode(tmp_path / "t.hdf5"), sent, atol=1e-5)


@pytest.mark.parametrize("name", ["late slots", "numbered from the carrier", "agora"])
def test_a_trace_gives_its_channels(tmp_path, name):
    trace = TRACES[name]
    _, taps = trace.write(tmp_path / "t.hdf5")
    channels = load_channels(tmp_path / "t.hdf5", num_tx=trace.users)
    assert channels.shape == (3 * trace.used, trace.antennas, trace.users)
    true = np.fft.fftshift(np.fft.fft(taps, trace.fft, 0), 0)[(trace.fft - trace.used) // 2 :]
    found, true = channels[-trace.used :], true[: trace.used] * 1500 / 32768
    # Each user's phase is its own, and a delay is common to all antennas.
    turn = np.exp(1j * np.angle(np.sum(found * true.conj(), axis=1, keepdims=True)))
    assert np.linalg.norm(found - turn * true) < 0.06 * np.linalg.norm(true)


def test_files_of_antennas_are_joined_in_their_order(tmp_path):
    first, second = tmp_path / "t_0_2.hdf5", tmp_path / "t_3_7.hdf5"
    sent, _ = Trace().write(first, slice(0, 3))
    Trace().write(second, slice(3, 8))
    Trace().write(tmp_path / "whole.hdf5")
    joined, whole = (Recording(p).slotted for p in ([second, first], tmp_path / "whole.hdf5"))
    np.testing.assert_allclose(joined.samples(1), whole.samples(1), atol=1e-6)
    with pytest.warns(UserWarning, match="5 of the recording's 8 antennas"):
        np.testing.assert_allclose(decode(second), sent, atol=1e-5)
    with pytest.raises(ValueError, match="one recording at a time"):
        Recording([first, tmp_path / "whole.hdf5"])


def test_lost_packets_cost_an_antenna_or_a_frame(tmp_path):
    path = tmp_path / "t.hdf5"
    sent, _ = Trace(data_slots=1).write(path)
    with h5py.File(path, "r+") as file:
        file["Data/Pilot_Samples"][0, 0, 0, 0] = file["Data/UplinkData"][1, 0, 0, 5] = 0
        file["Data/UplinkData"][2] = 0
    with pytest.warns(UserWarning, match="lost packets, first in frame 0"):
        np.testing.assert_allclose(decode(path), sent[: len(sent) * 2 // 3], atol=1e-5)
    with pytest.warns(UserWarning, match="2 of the 3 frames"):
        assert len(load_channels(path)) == 2 * 52


@pytest.mark.parametrize(
    ("attribute", "value", "reason"),
    [
        ("FFT_SIZE", None, "lacks the attribute FFT_SIZE"),
        ("FFT_SIZE", [2048], "cannot hold"),
        ("CL_NUM", [4], "4 users share 2 pilot slots"),
        ("RECIPROCAL_CALIB", [1], "calibration"),
        ("OFDM_PILOT_F", None, "not a training symbol"),
        ("OFDM_DATA_SC", [70], "do not fit an FFT of 64"),
        ("CL_MODULATION", "8PSK", "8psk"),
        ("CONFIG", '{"freq_domain_channel": true}', "not samples"),
    ],
)
def test_a_trace_that_cannot_be_decoded_says_why(tmp_path, attribute, value, reason):
    Trace(frames=(0,)).write(tmp_path / "t.hdf5")
    with h5py.File(tmp_path / "t.hdf5", "r+") as file:
        attributes = file["Data"].attrs
        attributes.pop(attribute) if value is None else attributes.create(attribute, value)
    with pytest.raises(ValueError, match=reason):
        Recording(tmp_path / "t.hdf5")


def test_a_trace_is_never_taken_for_a_plain_array(tmp_path):
    path = tmp_path / "t.hdf5"
    Trace(frames=(0,)).write(path)
    with pytest.raises(ValueError, match="not one stream"):
        load_samples(path)
    with pytest.raises(ValueError, match="--tx 2 --rx 8"):
        load_channels(path, num_tx=4, num_rx=8)
    with h5py.File(path, "r+") as file:
        del file["Data/UplinkData"]
    assert load_channels(path).shape == (52, 8, 2)
    with pytest.raises(ValueError, match="--channel-file"):
        Recording(path)


def test_agora_s_recording_gives_channels_to_a_sweep(shared_data):
    path = shared_data / "agora/uplink_4x32.hdf5"
    assert load_channels(path).shape == (5 * 304, 32, 4)
    assert Replay(4, 32, path=path).draw(3).shape == (3, 32, 4)
