# SPDX-License-Identifier: GPL-3.0-or-later
"""Frame descriptions, and the samples that they stand for."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ofdm_tools import RENEW, noise

from lcgnet.ofdm import load_frame
from lcgnet.ofdm.modulation import demodulate, modulate
from lcgnet.ofdm.multipath import MultipathChannel


def test_renew_has_the_long_training_field_of_802_11a():
    frame = load_frame(RENEW)
    assert (frame.length, frame.vectors, frame.bits) == (3680, 2016, 8064)
    samples = modulate(frame, np.zeros((2016, 2))) / 8
    # The standard's table of the field's samples, which is scaled by 1/64 and not by 1/8.
    assert np.allclose(samples[32:35, 0], [0.156, -0.005 - 0.120j, 0.040 - 0.111j], atol=1e-3)
    assert np.array_equal(samples[:160, 0], samples[160:320, 1])
    assert not samples[:160, 1].any() and not samples[160:320, 0].any()


def test_format_1_is_still_read():
    frame = load_frame(Path(__file__).parents[1] / "fixtures" / "frame-format-1.toml")
    assert frame.windows.tolist() == [12, 44, 76, 124, 156, 188, 232, 272, 312, 352, 392]
    assert frame.slots.tolist() == [0, 0, 1]
    assert frame.data_bins.tolist() == [1, 2, 3, 4, *range(6, 11), *range(22, 27), 28, 29, 30, 31]
    assert frame.known_symbols()[7, [5, 27]].tolist() == [[-1, -1j, -1], [1, -1, 0]]
    training = [
        [0, 0, 1, 0, 1, 0, -1, 0, -1, 0, -1],
        [0, 1, 0, -1, 0, 1, 0, 1, 0, 1, 0],
        [0, 0, 1, 0, -1, 0, 1, 0, 1, 0, -1],
    ]
    assert np.allclose(frame.training[:11].T, training)


@given(
    size=st.integers(32, 80),
    prefix=st.integers(0, 16),
    users=st.integers(1, 4),
    sharing=st.integers(1, 3),
    repeats=st.integers(1, 3),
    long_prefix=st.integers(0, 100),
    gap=st.integers(0, 9),
)
def test_demodulating_undoes_modulating(size, prefix, users, sharing, repeats, long_prefix, gap):
    preamble = {"orthogonal": "frequency", "users_per_slot": sharing, "repeats": repeats}
    frame = load_frame(
        users=users,
        fft_size=size,
        prefix=prefix,
        data_symbols=2,
        data_bins=["-9..-2", "2..9"],
        pilot_bins=[1],
        pilots=["1j"],
        preamble=preamble | {"prefix": long_prefix, "gap": gap},
    )
    symbols = noise(frame.vectors, users)
    samples = modulate(frame, symbols)
    expected = frame.known_symbols()
    expected[frame.training_symbols :, frame.data_bins] = symbols.reshape(2, -1, users)
    assert len(samples) == frame.length
    assert np.allclose(demodulate(frame, samples), expected, atol=1e-5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_is_read(tmp_path, encoding):
    text = "# Zürich\n" + RENEW.read_text()
    (tmp_path / "f.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert np.array_equal(load_frame(tmp_path / "f.toml").training, load_frame(RENEW).training)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 3}, "has format 3"),
        ({"prefix": []}, "prefix is empty"),
        ({"prefix": [16, 65]}, "over the limit"),
        ({"constellation": ["qpsk", "16qam"]}, "2 constellations for 8 users"),
        ({"fftsize": 64}, "did you mean fft_size"),
        ({"users": 0}, "users must be at least 1"),
        ({"prefix": 16.5}, "whole number"),
        ({"data_symbols": 10**9}, "over the limit"),
        ({"data_bins": ["1..64"]}, "from 0 .the carrier. to 63"),
        ({"data_bins": ["1-6"]}, "ranges like"),
        ({"data_bins": [-1, 63]}, "bin 63 twice"),
        ({"data_bins": ["1..8"]}, "bin 7 is in both"),
        ({"pilots": [1, 1]}, "needs 4 values"),
        ({"pilots": [1, 1, 1, "nan"]}, "takes numbers"),
        ({"constellation": "8qam"}, "unknown constellation"),
        ({"preamble": {"users": 2}}, "move it above"),
        ({"preamble": {"orthogonal": "code"}}, '"time" or "frequency"'),
        ({"preamble": {"values": [1] * 52}}, "needs 64 values"),
        ({"users": 2, "preamble": {"orthogonal": "frequency", "values": [[1] * 64] * 2}}, "bin 0"),
        ({"users": 32, "preamble": {"orthogonal": "frequency"}}, "needs at least 4"),
    ],
)
def test_a_bad_description_is_refused_with_its_cause(changes, message):
    with pytest.raises(ValueError, match=message):
        load_frame(**changes)


def test_no_break_spaces_are_spaces(tmp_path):
    text = (Path(__file__).parents[1] / "fixtures" / "frame-format-2.toml").read_text("utf-8")
    (tmp_path / "pasted.toml").write_text(text.replace(" ", "\u00a0"), "utf-8")
    (tmp_path / "plain.toml").write_text(text, "utf-8")
    assert repr(load_frame(tmp_path / "pasted.toml")) == repr(load_frame(tmp_path / "plain.toml"))


def test_bad_toml_names_the_file_and_the_line(tmp_path):
    (tmp_path / "f.toml").write_text("users = 2\nconstellation = 16qam\n")
    with pytest.raises(ValueError, match=r"f\.toml.*line 2"):
        load_frame(tmp_path / "f.toml")


@given(cut=st.integers(0, 700))
def test_the_air_does_not_depend_on_how_the_samples_are_cut(cut):
    sent = noise(700, 2)
    whole, parts = (
        MultipathChannel(2, 3, frequency_offsets=[0.01, -0.02], hold=300) for _ in range(2)
    )
    assert np.allclose(whole(sent), np.vstack([parts(sent[:cut]), parts(sent[cut:])]), atol=1e-5)


def test_the_air_convolves_with_its_taps_at_the_given_snr():
    sent, air = noise(1000, 32), MultipathChannel(32, 64, 10, delays=np.arange(32) / 10)
    received = air(sent)
    clean = sum(np.pad(sent, ((d, 0), (0, 0)))[:1000] @ tap.T for d, tap in enumerate(air.taps))
    assert np.var(clean) / np.var(received - clean) == pytest.approx(10, rel=0.15)


def test_format_2_has_a_list_of_prefixes_and_a_constellation_for_each_user():
    frame = load_frame(Path(__file__).parents[1] / "fixtures" / "frame-format-2.toml")
    assert np.diff(frame.windows[-8:]).tolist() == [80, 80, 84, 80, 80, 84, 80]
    assert (frame.windows[-8], frame.length) == (3 * 144 + 20, 3 * 144 + 8 * 80 + 12)
    assert frame.bit_columns == (slice(0, 2), slice(2, 8), slice(8, 9))
    assert frame.user_bits == (800, 2400, 400)
    assert np.abs(frame.training[1]) == pytest.approx([1, 1, 2])
    samples = modulate(frame, noise(frame.vectors, 3))
    for start, prefix in zip(frame.windows[-8:], frame.prefixes, strict=True):
        assert np.array_equal(
            samples[start - prefix : start], samples[start + 64 - prefix :][:prefix]
        )
