# SPDX-License-Identifier: GPL-3.0-or-later
"""The kernels of lib/nr against their numpy references, on every path."""

import numpy as np
import pytest
from nr_tools import delivered, described, faded, noise

from lcgnet import Detector, native, nr
from lcgnet.nr.band import Band
from lcgnet.nr.elements import gather
from lcgnet.nr.equalisation import Equaliser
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


def first_llrs(uplink, grid, width, count, singular=False):
    band = Band(uplink)
    tiles, estimate = (
        band.tiles(band.data_symbols, width, count),
        estimate_channel(band.observe(grid, 0)),
    )
    found = estimate.at(tiles.subcarriers, tiles.times)[0].reshape(-1, len(grid), uplink.layers)
    equaliser = Equaliser([user.bits_per_symbol for user in uplink.users for _ in user.ports])
    blocks = [np.full((1, n), np.nan, np.float32) for n in uplink.coded_bits]
    noise = estimate.noise * np.linspace(1, 2, len(found))
    if singular:
        found[3, :, 1], noise[3] = found[3, :, 0], 1e-7
    equaliser.llrs(grid, tiles, found, noise, blocks)
    return np.hstack(blocks)


MIXED = [
    {"rnti": 1, "ports": [0, 1, 6], "mcs": 3, "first_block": 2},
    {"rnti": 2, "ports": [7], "mcs": 27, "mcs_table": 2, "first_block": 2},
    {"rnti": 3, "ports": [2, 3, 8], "mcs": 20, "first_block": 2},
]
DATA_BESIDE_DMRS = {"config_type": 2, "length": 2, "cdm_groups_without_data": 2}


@pytest.mark.parametrize(
    ("keys", "antennas", "snr_db", "width", "count"),
    [
        (described(1, 1, 0), 1, 5, 12, 1),
        (described(4, 11, 14), 16, 0, 6, 2),
        (described(2, 3, 14, mapping_type="B", first_symbol=9), 3, 10, 1, 3),
        (described(blocks=13, users=MIXED, dmrs=DATA_BESIDE_DMRS), 9, 15, 3, 4),
    ],
)
def test_the_equaliser_matches_its_reference(
    path, monkeypatch, keys, antennas, snr_db, width, count
):
    uplink = nr.load_uplink(keys)
    (grid,), _ = faded(uplink, antennas, 1, snr_db)
    with monkeypatch.context() as patch:
        patch.delattr(Detector, "detect")
        llrs = first_llrs(uplink, grid, width, count)
    monkeypatch.setattr(native.kernels(), "nr_equalise", lambda *_: False)
    np.testing.assert_allclose(llrs, first_llrs(uplink, grid, width, count), rtol=2e-3, atol=0.06)


def test_a_singular_channel_is_left_to_the_reference(path, monkeypatch):
    uplink = nr.load_uplink(described(2, 2))
    (grid,), _ = faded(uplink, 4, 1, 20)
    llrs = first_llrs(uplink, grid, 2, 1, singular=True)
    monkeypatch.setattr(native.kernels(), "nr_equalise", lambda *_: False)
    assert np.array_equal(llrs, first_llrs(uplink, grid, 2, 1, singular=True))


def test_a_place_outside_the_grid_is_refused(path):
    with pytest.raises(ValueError, match="outside the grid"):
        gather(np.zeros((2, 14, 12), np.complex64), np.array([168], np.uint32))
