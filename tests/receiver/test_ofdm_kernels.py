# SPDX-License-Identifier: GPL-3.0-or-later
"""The OFDM kernels, on every SIMD path, against their numpy references."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from uplink_tools import GAP, band, gaussian, shared_training, uplink

from lcgnet import native
from lcgnet.ofdm.delay_grid import DelayGrid
from lcgnet.ofdm.estimation import estimate_channel
from lcgnet.ofdm.modulation import demodulate
from lcgnet.ofdm.offsets import correct_offsets
from lcgnet.ofdm.smoothing import smooth
from lcgnet.ofdm.tracking import track
from lcgnet.receiver import OUTPUTS

pytestmark = pytest.mark.skipif(not native.available(), reason=native.unavailable_reason())

CASES = {
    "awkward sizes": {"users": 3, "num_rx": 19, "snr_db": 8, "fft_size": 75, "prefix": 13},
    "offsets": {"users": 2, "num_rx": 5, "offsets": [1.1, 1.3]},
    "no pilots": {"users": 1, "num_rx": 1, "pilot_bins": [], "pilots": [], "snr_db": 25},
    "comb": {"preamble": {"orthogonal": "frequency", "repeats": 1}, "prefix": [20, 16]},
    "segments": {"users": 2, "num_rx": 24, **band(512, 150), "data_symbols": 3},
    "jammer": {"jammer_db": 10},
    "tone": {"tone_db": 10, "silent": (0, 3), "preamble": shared_training(root=1)},
    "tone against the prefixes": {"tone_db": 10, "tone_bin": 11.5, "users": 1, "num_rx": 4},
    "doppler": {"doppler": 0.006, "users": 2, "num_rx": 8},
    "mixed": {"users": 3, "constellation": ["bpsk", "64qam", [2, 2j, -2, -2j]], "snr_db": 5},
    "amplifier": {"users": 1, "num_rx": 4, "snr_db": 30},
}


@pytest.fixture(params=native.simd_paths())
def path(request):
    native.force_simd_path(request.param)
    yield
    native.force_simd_path(None)


@cache
def reference(name):
    link = uplink(frames=1, **{"data_symbols": 12} | CASES[name])
    if name == "amplifier":
        heard = link.samples[:, :1] / np.abs(link.samples[:, 0]).std()
        link.samples[:] += link.samples[:, :1] * -0.01 * np.abs(heard) ** 2
    return link, receive(link, "numpy")


def receive(link, backend):
    (result,), _ = link.receive(
        algorithm="lmmse", outputs=OUTPUTS[:6], max_offset=2, backend=backend
    )
    return result


def assert_close(found, expected, tolerance=3e-3):
    assert np.linalg.norm(found - expected) <= tolerance * np.linalg.norm(expected)


@pytest.mark.parametrize("name", CASES)
def test_the_receiver_follows_its_reference(path, name):
    link, expected = reference(name)
    result = receive(link, "native")
    assert result.start == expected.start
    for output in ("estimates", "llrs", "channel", "white_channels"):
        assert_close(getattr(result, output), getattr(expected, output))
    for figure in ("sinr_db", "frequency_offset", "level_db", "noise_var"):
        assert_close(result.quality[figure], expected.quality[figure])


def test_the_stages_follow_their_references(path):
    link, found = uplink(6, 10, frames=1, users=2, offsets=0.3), []
    link.samples[:, 2] = 0
    for backend in ("native", "numpy"):
        samples = link.samples[GAP - 7 :][: link.frame.length]
        samples, offset = correct_offsets(link.frame, samples, backend=backend)
        grid = demodulate(link.frame, samples)
        h, noise = estimate_channel(link.frame, grid, backend=backend)
        tracked = track(link.frame, grid, h, noise, backend=backend)
        found.append((offset, h, noise, tracked.y, tracked.h))
    for pair in zip(*found, strict=True):
        assert_close(*pair)


@settings(max_examples=15, deadline=None)
@given(bins=st.integers(12, 200), antennas=st.integers(1, 20), step=st.integers(1, 3))
def test_smoothing_follows_its_reference_and_removes_noise(bins, antennas, step):
    rng, frequencies = np.random.default_rng(bins), np.arange(bins) - 40
    grid = DelayGrid.around(frequencies, 256, 3, 20, 256 / step)
    true = np.exp(-2j * np.pi / 256 * np.outer(frequencies, [1.5, 4])) @ gaussian(rng, 2, antennas)
    noisy = (true + 0.2 * gaussian(rng, bins, antennas))[..., None]
    variances = np.where(frequencies % step, np.inf, 0.04)[:, None]
    found = smooth(grid, noisy, variances)
    assert_close(found, smooth(grid, noisy, variances, backend="numpy"))
    assert bins * antennas < 200 or np.mean(np.abs(found[..., 0] - true) ** 2) < 0.03
