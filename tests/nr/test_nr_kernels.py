# SPDX-License-Identifier: GPL-3.0-or-later
"""The kernels of lib/nr against their numpy references, on every path."""

import numpy as np
import pytest
from nr_tools import delivered, described, faded, noise

from lcgnet import native, nr
from lcgnet.nr.band import Band
from lcgnet.nr.elements import gather, split
from lcgnet.nr.estimation import estimate_channel


@pytest.fixture(params=native.simd_paths())
def path(request):
    native.force_simd_path(request.param)
    yield
    native.force_simd_path(None)


def stages(uplink, grid):
    band = Band(nr.load_uplink(uplink))
    tiles, seen = band.tiles(band.symbols, 3, 4), band.observe(grid, 0)
    estimate = estimate_channel(seen)
    return (
        seen.values,
        gather(grid, tiles.sources),
        estimate,
        *estimate.at(tiles.subcarriers, tiles.times),
    )


@pytest.mark.parametrize(
    ("uplink", "antennas", "snr_db"),
    [
        (described(1, 1, dmrs={"additional_position": 0}), 1, 10),
        (described(3, 11, dmrs={"additional_position": 3}), 5, 30),
        (described(4, 6), 16, -3),
        (described(11, 8), 19, 12),
    ],
)
def test_the_estimator_matches_its_reference(path, monkeypatch, uplink, antennas, snr_db):
    (grid,), _ = faded(uplink, antennas, 1, snr_db, "tdlc300", 200, frequency_offsets_hz=150)
    values, y, estimate, h, errors = stages(uplink, grid)
    monkeypatch.setattr(native, "available", lambda: False)
    values_due, y_due, due, h_due, errors_due = stages(uplink, grid)
    np.testing.assert_allclose(values, values_due, atol=1e-6)
    np.testing.assert_array_equal(y, y_due)
    assert estimate.noise == pytest.approx(due.noise, rel=2e-3)
    np.testing.assert_allclose(estimate.measures, due.measures, rtol=2e-3, atol=1e-6)
    np.testing.assert_allclose(errors, errors_due, rtol=0.02)
    assert np.mean(abs(h - h_due) ** 2) * h.shape[-1] < 1e-3 * errors_due.mean()


@pytest.mark.filterwarnings("ignore:.*falls back")
def test_the_receiver_works_without_the_kernels(monkeypatch):
    uplink = described(2, 3, 5, cell_id=99, dmrs={"additional_position": 0})
    monkeypatch.setattr(native, "available", lambda: False)
    grid, payloads = faded(uplink, 4, 3, 3, doppler_hz=600)
    result = nr.PuschReceiver(uplink).decode(grid)
    assert result.rounds[delivered(result, payloads)].max() > 1


@pytest.mark.parametrize(("size", "antennas"), [(128, 1), (384, 19), (512, 8)])
def test_the_demodulator_matches_its_reference(path, monkeypatch, size, antennas):
    ofdm = nr.Ofdm(nr.load_uplink(described(fft_size=size, carrier_frequency_hz=3.41e9)))
    samples = noise((ofdm.length(1), antennas), 0)
    grid = ofdm.demodulate(samples, 1, 1e-3)
    monkeypatch.setattr(native, "available", lambda: False)
    np.testing.assert_allclose(grid, ofdm.demodulate(samples, 1, 1e-3), atol=1e-5)


def test_llrs_are_split_as_the_reference_does(path, monkeypatch):
    llrs, rows = np.arange(180, dtype=np.float32).reshape(3, 3, 20), np.array([8, 0, 5])
    blocks, due = ([np.empty((1, 3 * width), np.float32) for width in (2, 12, 6)] for _ in "ab")
    split(llrs, rows, blocks)
    with pytest.raises(ValueError, match="outside"):
        split(llrs, rows + 1, due)
    monkeypatch.setattr(native, "available", lambda: False)
    split(llrs, rows, due)
    np.testing.assert_array_equal(np.hstack(blocks), np.hstack(due))


def test_a_place_outside_the_grid_is_refused(path):
    with pytest.raises(ValueError, match="outside the grid"):
        gather(np.zeros((2, 14, 12), np.complex64), np.array([168], np.uint32))
