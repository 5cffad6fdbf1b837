# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio import digital
from hypothesis import given
from hypothesis import strategies as st
from links import link

import lcgnet
from lcgnet.constellations import NAMES, as_constellation


@pytest.mark.parametrize("name", NAMES)
def test_named_constellations_have_gnu_radios_labels(name):
    ours = as_constellation(name)
    stock = {"bpsk": digital.constellation_bpsk, "qpsk": digital.constellation_qpsk}.get(
        name, lambda: digital.qam_constellation(len(ours.points), False, "gray")
    )()
    points = np.array(stock.points())
    assert ours.energy == pytest.approx(1)
    np.testing.assert_allclose(ours.points, points / np.sqrt(np.mean(abs(points) ** 2)), atol=1e-6)


@given(st.sampled_from(NAMES), st.lists(st.integers(0, 1), min_size=24, max_size=24))
def test_bits_survive_modulation(name, bits):
    points = as_constellation(name)
    assert points.bits(points.decide(points.modulate(bits))).tolist() == bits


@given(st.sampled_from(NAMES), st.complex_numbers(max_magnitude=3))
def test_the_decision_is_the_nearest_point(name, value):
    points = as_constellation(name)
    distances = np.abs(points.points - value)
    assert distances[points.decide(value)] <= distances.min() + 1e-6


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize(
    "points",
    [
        np.exp(2j * np.pi * np.arange(8) / 8) * 3,
        digital.constellation_16qam().points(),
        [3, -3, 1, -1],
        (np.arange(32)[:, None] - 15.5 + 1j * (np.arange(32) - 15.5)).ravel(),
    ],
    ids=["8psk", "16qam, not gray", "4pam", "1024qam"],
)
def test_any_points_keep_their_scale_and_labels(points, backend):
    data = link(3, 12, points, 45, 30, vectors=2)
    data.y[4, 1, 0] = np.nan
    out = data.detect("lmmse", points, soft=True, backend=backend)
    kept = out.status == lcgnet.DETECTED
    assert np.argwhere(~kept).tolist() == [[4, 1]]
    np.testing.assert_array_equal(out.symbols[kept], data.sent[kept])
    np.testing.assert_array_equal(out.bits[kept], data.bits[kept])
    np.testing.assert_array_equal(out.llrs[kept] > 0, data.bits[kept])
    np.testing.assert_allclose(out.estimates[kept], data.sent[kept], atol=0.3)


@pytest.mark.parametrize(
    ("given_", "message"),
    [
        ("8psk", "unknown constellation '8psk'"),
        ([1, -1, 1j], "power of two"),
        ([1, 1], "same point"),
        ([1, np.nan], "NaN"),
        (None, "flat array of points"),
    ],
)
def test_bad_constellations_are_refused(given_, message):
    with pytest.raises(ValueError, match=message):
        as_constellation(given_)
