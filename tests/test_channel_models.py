# SPDX-License-Identifier: GPL-3.0-or-later
"""Each channel model's statistics against theory."""

import argparse

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lcgnet.channels import make_channel
from lcgnet.channels.tdl import TDL_A_TAPS
from lcgnet.cli.channel_options import add_channel_arguments, channel_settings
from lcgnet.gaussian import ComplexNormal

STORED = ComplexNormal(9).draw((5, 3, 2)) * np.float32(3e-6) * np.float32([1, 10])
OPTIONS = {"rayleigh": {}, "kronecker": {}, "tdl-a": {}, "file": {"matrices": STORED}, "awgn": {}}


def exponential(size, r):
    return np.array(
        [
            [r ** (j - i) if i <= j else np.conj(r) ** (i - j) for j in range(size)]
            for i in range(size)
        ]
    )


def bessel_j0(x):
    angle = (np.arange(2000) + 0.5) * np.pi / 2000
    return np.cos(x * np.cos(angle)).mean()


def test_complex_normal_is_circular_gaussian():
    z = ComplexNormal(1).draw(400_000)
    assert z.dtype == np.complex64
    assert abs(z.mean()) < 0.006
    assert abs((z * z).mean()) < 0.01
    for threshold in (0.1, 1, 5):
        assert (np.abs(z) ** 2 > threshold).mean() == pytest.approx(np.exp(-threshold), rel=0.07)


def test_noise_and_fading_with_one_seed_are_independent():
    h = make_channel("rayleigh", 1, 1, seed=3).draw(40_000).ravel()
    assert abs(np.vdot(h, ComplexNormal(3).draw(40_000))) / 40_000 < 0.02


@pytest.mark.parametrize("name", OPTIONS)
@given(cuts=st.lists(st.integers(0, 21), min_size=1, max_size=5), fast=st.booleans())
def test_cuts_do_not_change_the_sequence(name, cuts, fast):
    whole, parts = (
        make_channel(name, 2, 3, 4, fast, estimation_error_db=-10, **OPTIONS[name])
        for _ in range(2)
    )
    expected, drawn = whole.draw(sum(cuts)), [parts.draw(count) for count in cuts]
    assert expected.shape == (sum(cuts), 3, 2) and expected.dtype == np.complex64
    np.testing.assert_array_equal(np.concatenate(drawn), expected)
    estimates = np.concatenate([parts.estimate(h) for h in drawn])
    np.testing.assert_array_equal(estimates, whole.estimate(expected))


@pytest.mark.parametrize("name", ["rayleigh", "kronecker", "tdl-a"])
def test_seeds_differ(name):
    assert not np.allclose(make_channel(name, 2, 3, 0).draw(2), make_channel(name, 2, 3, 1).draw(2))


@pytest.mark.parametrize(
    ("name", "options", "tx", "rx", "tolerance"),
    [
        ("rayleigh", {}, 0, 0, 0.025),
        ("kronecker", {}, 0.5, 0.5, 0.025),
        ("kronecker", {"tx_correlation": 0.9j, "rx_correlation": -0.3}, 0.9j, -0.3, 0.025),
        ("kronecker", {"correlation": 0.4 + 0.6j}, 0.4 + 0.6j, 0.4 + 0.6j, 0.025),
        ("kronecker", {"correlation": 1}, 1, 1, 0.025),
        ("tdl-a", {"sinusoids": 400}, 0.5, 0.5, 0.12),
    ],
)
@pytest.mark.parametrize("fast", [False, True])
def test_spatial_covariance(name, options, tx, rx, tolerance, fast):
    h = make_channel(name, 3, 4, fast=fast, **options).draw(32_000).reshape(-1, 12) * 2
    expected = np.kron(exponential(4, rx), exponential(3, tx).T)
    np.testing.assert_allclose(h.T @ h.conj() / len(h), expected, atol=tolerance)
    assert (np.abs(h) ** 4).mean() == pytest.approx(2, rel=0.08)


def test_rayleigh_spectrum_ends_where_marchenko_pastur_says():
    h = make_channel("rayleigh", 128, 512).draw(1)[0]
    values = np.linalg.eigvalsh(h.conj().T @ h)
    np.testing.assert_allclose(values[[0, -1]], [0.25, 2.25], rtol=0.1)


def test_tdl_a_table_has_unit_delay_spread():
    delay, power = TDL_A_TAPS[:, 0], 10 ** (TDL_A_TAPS[:, 1] / 10)
    assert np.sqrt(np.cov(delay, aweights=power, bias=True)) == pytest.approx(1, abs=1e-3)


def test_tdl_a_table_is_the_standards(shared_data):
    table = np.loadtxt(shared_data / "tdl_a.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(TDL_A_TAPS, table[:, 1:])


@pytest.mark.parametrize("doppler", [5, 40])
def test_tdl_a_fades_in_time_as_jakes(doppler):
    channel = make_channel(
        "tdl-a", 4, 8, doppler=doppler, interval=0.01, subcarriers=1, correlation=0
    )
    h = channel.draw(3000)
    for lag in (1, 3, 8, 12, 20):
        measured = np.vdot(h[:-lag], h[lag:]) / np.vdot(h[lag:], h[lag:])
        assert measured == pytest.approx(bessel_j0(2 * np.pi * doppler * 0.01 * lag), abs=0.03)


@pytest.mark.parametrize("spread", [30e-9, 300e-9])
def test_tdl_a_frequency_correlation_is_the_transform_of_its_profile(spread):
    h = make_channel("tdl-a", 4, 8, delay_spread=spread).draw(16 * 400).reshape(400, 16, -1)
    power = 10 ** (TDL_A_TAPS[:, 1] / 10)
    for lag in (1, 4, 11):
        turns = lag * 30.72e6 / 16 * TDL_A_TAPS[:, 0] * spread
        expected = np.average(np.exp(-2j * np.pi * turns), weights=power)
        assert (h[:, lag:] * h[:, :-lag].conj()).mean() * 8 == pytest.approx(expected, abs=0.04)


def test_replay_wraps_round_and_keeps_the_spread_between_users(tmp_path):
    np.save(tmp_path / "h.npy", STORED)
    h = make_channel("file", 2, 3, path=tmp_path / "h.npy").draw(7)
    scale = np.sqrt(2) / np.linalg.norm(STORED, axis=(1, 2), keepdims=True)
    np.testing.assert_allclose(h, (STORED * scale)[[0, 1, 2, 3, 4, 0, 1]], rtol=1e-5)
    unscaled = make_channel("file", 2, 3, matrices=STORED, normalise=False)
    np.testing.assert_array_equal(unscaled.draw(5), STORED)


@pytest.mark.parametrize(
    ("name", "options"), [("rayleigh", {}), ("file", {"matrices": STORED, "normalise": False})]
)
def test_estimation_error_is_relative_to_the_channel(name, options):
    channel = make_channel(name, 2, 3, estimation_error_db=-20, **options)
    h = channel.draw(5000)
    np.testing.assert_array_equal(h, make_channel(name, 2, 3, **options).draw(5000))
    error = channel.estimate(h) - h
    assert (np.linalg.norm(error) / np.linalg.norm(h)) ** 2 == pytest.approx(0.01, rel=0.04)
    assert abs(np.vdot(h, error)) < 0.03 * np.linalg.norm(h) * np.linalg.norm(error)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("rice", {}, "choose from rayleigh"),
        ("rayleigh", {"doppler": 1}, "no option 'doppler'"),
        ("rayleigh", {"seed": -1}, "seed"),
        ("rayleigh", {"estimation_error_db": np.nan}, "estimation error"),
        ("kronecker", {"correlation": 1.1}, "at most 1"),
        ("kronecker", {"rx_correlation": np.nan}, "at most 1"),
        ("tdl-a", {"doppler": -1}, "doppler"),
        ("tdl-a", {"subcarriers": 0}, "subcarriers"),
        ("tdl-a", {"sinusoids": 10**8}, "GiB"),
        ("file", {}, "path"),
        ("file", {"matrices": np.ones((4, 2, 3))}, r"\(4, 2, 3\).*\(count, 3, 2\)"),
        ("file", {"matrices": np.zeros((4, 3, 2))}, "matrix 0 .* all zero"),
        ("file", {"matrices": np.full((4, 3, 2), np.nan)}, "NaN"),
    ],
)
def test_bad_settings_are_named(name, options, message):
    with pytest.raises(ValueError, match=message):
        make_channel(name, 2, 3, **options)


def test_awgn_keeps_the_users_apart():
    first, second = make_channel("awgn", 3, 7).draw(2)
    np.testing.assert_array_equal(first, second)
    np.testing.assert_allclose(first.conj().T @ first, np.eye(3), atol=1e-6)
    np.testing.assert_allclose(np.abs(first) ** 2, 1 / 7, rtol=1e-6)


def test_shuffled_replay_picks_each_matrix_equally_often():
    whole, parts = (
        make_channel("file", 2, 3, matrices=STORED, normalise=False, shuffle=True) for _ in range(2)
    )
    h = whole.draw(5000)
    np.testing.assert_array_equal(np.concatenate([parts.draw(7), parts.draw(4993)]), h)
    picked = (h[:, None] == STORED).all(axis=(2, 3))
    assert picked.mean(axis=0) == pytest.approx([0.2] * 5, abs=0.02)
    assert (picked[1:] & picked[:-1]).sum() == pytest.approx(1000, abs=100)


def settings(flags):
    parser = argparse.ArgumentParser()
    add_channel_arguments(parser)
    return channel_settings(parser.parse_args(flags.split()))


def test_flags_imply_their_channel():
    assert settings("") == ("rayleigh", {})
    assert settings("--correlation 0.7") == ("kronecker", {"correlation": 0.7})
    assert settings("--doppler 9") == ("tdl-a", {"doppler": 9})
    assert settings("--channel-file h.npy") == ("file", {"path": "h.npy"})
    with pytest.raises(ValueError, match="--doppler is for the tdl-a channel"):
        settings("--channel rayleigh --doppler 9")
    with pytest.raises(ValueError, match="needs --channel-file"):
        settings("--channel file")
