# SPDX-License-Identifier: GPL-3.0-or-later
"""The SIMD Gaussian generator: its statistics, and the same bits on every path."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from lcgnet import gaussian, native
from lcgnet.channels import make_channel
from lcgnet.gaussian import FastComplexNormal


def test_the_cipher_gives_random123s_known_answer():
    key = gaussian._key_schedule(np.zeros(4, np.uint32))
    words = np.concatenate(gaussian._threefry(key, np.zeros(1, np.uint64)))
    assert list(words) == [0x531C7E4F, 0x39491EE5, 0x2C855A92, 0x3D6ABF9A]


def test_the_numbers_are_white_circular_gaussian():
    z = FastComplexNormal(1).draw(1 << 20).astype(complex)
    assert stats.kstest(np.abs(z) ** 2, "expon").pvalue > 0.01
    assert stats.kstest(np.angle(z), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01
    assert np.mean(z.real * 2**0.5 > 3.5) == pytest.approx(stats.norm.sf(3.5), rel=0.2)
    others = [np.roll(z, lag) for lag in (1, 2, 128)]
    others += [FastComplexNormal(*seeds).draw(len(z)) for seeds in ((2, 0), (1, 1))]
    for other in others:
        assert abs(np.mean(z * other)) < 0.004 and abs(np.mean(z * other.conj())) < 0.004
        assert abs(np.corrcoef(abs(z), abs(other))[0, 1]) < 0.004


def test_the_logarithm_is_accurate_into_both_tails():
    a = np.unique(np.geomspace(1, 2**32, 5000).astype(np.int64) - 1).astype(np.uint32)
    for low in (0, 255):
        found = gaussian._exponential(a, np.full_like(a, low))
        exact = -np.log(((a >> 1) + (low + 0.5) / 256) / 2**31)
        np.testing.assert_allclose(found, exact, rtol=4e-7, atol=2e-7)
        assert found.min() >= 0


@given(st.lists(st.integers(0, 300), min_size=1, max_size=6))
def test_cuts_do_not_change_the_numbers(cuts):
    parts = FastComplexNormal(3)
    drawn = np.concatenate([parts.draw(count, 0.3) for count in cuts])
    np.testing.assert_array_equal(drawn, FastComplexNormal(3).draw(sum(cuts), 0.3))


@pytest.mark.parametrize("path", native.simd_paths())
def test_every_path_gives_the_bits_of_the_numpy_fallback(path, monkeypatch):
    def draw():
        normal = FastComplexNormal(5)
        normal._position = 2**33 - 1001  # the counter's low word overflows
        channel = make_channel("kronecker", 5, 7, fast=True, correlation=0.3 - 0.8j)
        return normal.draw(100_003, 0.7).tobytes(), channel.draw(9).tobytes()

    before = native.simd_path()
    native.force_simd_path(path)
    try:
        found = draw()
    finally:
        native.force_simd_path(before)
    monkeypatch.setattr(native, "available", lambda: False)
    assert found == draw()
