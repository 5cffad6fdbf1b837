# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nr_tools import FIXTURE, delivered, described, sent
from scipy.special import j0

from lcgnet import nr
from lcgnet.nr.channels import PROFILES
from lcgnet.nr.mcs import MCS_TABLES, transport_block_size
from lcgnet.nr.modulation import constellation, soft_symbols
from lcgnet.nr.scrambling import gold_sequence


@pytest.mark.parametrize("number", [0, 1, 6, 10, 19, 21])
def test_reference_vectors_are_reproduced_and_decoded(shared_data, number):
    path = shared_data / "nr" / "reference" / f"pusch_{number}.toml"
    with np.load(path.with_suffix(".npz")) as vector:
        grid, payloads, slot = vector["grid"][None], [vector["payload"][None]], vector["slot"]
    np.testing.assert_allclose(nr.PuschTransmitter(path).encode(payloads, slot), grid, atol=1e-6)
    assert delivered(nr.PuschReceiver(path).decode(grid, slot), payloads).all()


@given(st.integers(0, 2**31 - 1), st.integers(1, 3000))
def test_the_gold_sequence_follows_its_recursions(seed, count):
    x1, x2 = [1] + [0] * 30, [seed >> i & 1 for i in range(31)]
    for n in range(1600 + count):
        x1.append(x1[n + 3] ^ x1[n])
        x2.append(x2[n + 3] ^ x2[n + 2] ^ x2[n + 1] ^ x2[n])
    assert gold_sequence(seed, count).tolist() == np.bitwise_xor(x1, x2)[1600:][:count].tolist()


@pytest.mark.parametrize(
    ("elements", "blocks", "table", "mcs", "layers", "size"),
    [
        (144, 6, 1, 10, 1, 1160),
        (120, 6, 1, 14, 1, 1608),
        (144, 24, 1, 2, 1, 1320),
        (144, 273, 1, 2, 1, 14856),
        (144, 273, 1, 16, 1, 100392),
        (156, 273, 2, 27, 4, 1277992),
        (12, 1, 3, 0, 1, 24),
    ],
)
def test_transport_block_sizes(elements, blocks, table, mcs, layers, size):
    assert transport_block_size(elements, blocks, *MCS_TABLES[table][mcs], layers) == size


@pytest.mark.parametrize("bits", [2, 4, 6, 8])
def test_soft_symbols_are_the_moments_over_the_points(bits):
    llrs, points = (
        np.random.default_rng(0).normal(0, 3, (50, bits)).astype("f4"),
        constellation(bits),
    )
    chances = np.exp(llrs @ points.label_bits.T)
    chances /= chances.sum(1, keepdims=True)
    mean, variance = soft_symbols(llrs, bits)
    np.testing.assert_allclose(mean, chances @ points.points, atol=1e-5)
    np.testing.assert_allclose(
        variance, chances @ abs(points.points) ** 2 - abs(mean) ** 2, atol=1e-5
    )


@pytest.mark.parametrize(
    ("spacing", "size", "long", "places"),
    [(15, 2048, 160, [0, 7]), (30, 2048, 176, [0, 14]), (60, 2048, 208, [0, 28])],
)
def test_each_half_millisecond_starts_with_a_long_prefix(spacing, size, long, places):
    uplink = nr.load_uplink(described(subcarrier_spacing_khz=spacing, fft_size=size))
    ofdm, slots = nr.Ofdm(uplink), range(spacing // 15)
    prefixes = np.concatenate([ofdm.prefixes(slot) for slot in slots])
    assert set(prefixes[places]) == {long} and set(np.delete(prefixes, places)) == {144}
    assert sum(map(ofdm.length, slots)) == uplink.sample_rate / 1000


def test_samples_follow_the_standard_formula():
    uplink = nr.load_uplink(FIXTURE)
    (transmitter, payloads), ofdm, slot, symbol = sent(uplink, 1), nr.Ofdm(uplink), 5, 4
    grid, samples = transmitter.encode(payloads, slot)[0], transmitter.samples(payloads, slot)
    start, places = ofdm.starts(slot)[symbol], np.arange(-27, 384)
    tones = np.exp(2j * np.pi * np.outer(places, np.arange(132) - 66) / 384) / np.sqrt(384)
    phase = np.exp(-2j * np.pi * 3.61e9 * (ofdm.length(0) + start) / uplink.sample_rate)
    np.testing.assert_allclose(
        samples[start + places], phase * tones @ grid[:, symbol].T, atol=1e-4
    )
    np.testing.assert_allclose(ofdm.demodulate(samples, slot), grid, atol=1e-4)


@pytest.mark.parametrize(("name", "spread"), [("tdla30", 30), ("tdlb100", 100), ("tdlc300", 300)])
def test_profiles_have_the_delay_spread_of_their_name(name, spread):
    delays, powers_db = map(np.array, PROFILES[name])
    assert np.sqrt(np.cov(delays, aweights=10 ** (powers_db / 10), ddof=0)) == pytest.approx(
        spread, rel=0.01
    )


def test_fading_has_unit_power_and_jakes_correlation():
    channel = nr.TdlChannel(described(1, 1), 256, "tdlb100", 400)
    h = channel.apply_to_grid(np.ones((30, 1, 14, 12)))[:, :, 0, 0]
    for lag in range(4):
        found = np.mean(h[lag:] * h[: len(h) - lag].conj())
        assert found == pytest.approx(j0(2 * np.pi * 400 * 5e-4 * lag), abs=0.05)


def test_the_channel_is_the_same_on_samples_and_on_grids():
    uplink = nr.load_uplink(described(2))
    transmitter, payloads = sent(uplink, 2)
    one, other = (
        nr.TdlChannel(uplink, 3, "tdlb100", 100, timing_offsets_us=[-0.3, 0.6]) for _ in "ab"
    )
    parts = np.array_split(transmitter.samples(payloads), 7)
    grid = nr.Ofdm(uplink).demodulate(np.concatenate([*map(one.apply, parts)])[one.latency :], 0)
    expected = other.apply_to_grid(transmitter.encode(payloads))[0]
    assert np.mean(abs(grid - expected) ** 2) < 1e-3 * np.mean(abs(expected) ** 2)


def test_wrong_payloads_are_refused_with_the_sizes():
    with pytest.raises(ValueError, match=r"\(1, 1160\).*\(1, 100\)"):
        nr.PuschTransmitter(described(1)).encode([np.zeros(100, int)])
