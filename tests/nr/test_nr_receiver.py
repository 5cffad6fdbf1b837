# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from nr_tools import FIXTURE, delivered, described, faded, noise, sent

from lcgnet import nr
from lcgnet.nr.link import simulate
from lcgnet.nr.slot_channel import SlotChannel


@pytest.mark.parametrize("name", ["umi_4x4", "umi_8x16"])
def test_no_errors_where_sionna_needs_the_true_channel_for_none(shared_data, name):
    with np.load(shared_data / "nr" / f"{name}.npz") as case:
        grid = case["grid"].astype(np.float32) @ [1, 1j]
        grid, payloads = grid + noise(grid.shape, case["snr_db"]), case["payloads"].swapaxes(0, 1)
    result = nr.PuschReceiver(shared_data / "nr" / f"{name}.toml").decode(grid)
    assert delivered(result, payloads).all()


@st.composite
def uplinks(draw):
    kind, length = draw(st.integers(1, 2)), draw(st.integers(1, 2))
    groups, mapping = draw(st.integers(1, kind + 1)), draw(st.sampled_from("AB"))
    first = 0 if mapping == "A" else draw(st.integers(0, 9))
    ports = [p for p in range(2 * (kind + 1) * length) if p // 2 % (kind + 1) < groups]
    ports, users = draw(st.permutations(ports))[: draw(st.integers(1, 12))], []
    while ports:
        layers, table = draw(st.integers(1, 4)), draw(st.integers(1, 3))
        mcs = draw(st.integers(0, 22))
        users.append({"rnti": len(users), "ports": ports[:layers], "mcs": mcs, "mcs_table": table})
        ports = ports[layers:]
    dmrs = {"config_type": kind, "length": length, "cdm_groups_without_data": groups}
    dmrs["additional_position"] = draw(st.integers(0, 3 if length == 1 else 1))
    return {
        "subcarrier_spacing_khz": draw(st.sampled_from([15, 30, 60])),
        "resource_blocks": draw(st.integers(1, 17)),
        "mapping_type": mapping,
        "first_symbol": first,
        "symbols": draw(st.integers(5, 14 - first)),
        "dmrs": dmrs,
        "users": users,
    }


@given(uplinks())
def test_any_allocation_decodes(keys):
    try:
        uplink = nr.load_uplink(keys)
    except ValueError:
        assume(False)
    grid, payloads = faded(uplink, 2 * uplink.layers + 2, 1, 32, doppler_hz=10)
    assert delivered(nr.PuschReceiver(uplink).decode(grid), payloads).all()


def test_the_largest_carrier_with_256_qam():
    users = [{"rnti": 1, "ports": [0, 1], "mcs": 27, "mcs_table": 2}]
    uplink = described(blocks=273, users=users)
    grid, payloads = faded(uplink, 4, 1, 32, "tdlc300")
    assert delivered(nr.PuschReceiver(uplink).decode(grid), payloads).all()


def test_users_on_separate_blocks_with_a_slot_number_each():
    (transmitter, payloads), slots = sent(FIXTURE, 3), [39, 0, 7]
    grid = nr.TdlChannel(FIXTURE, 6, "tdla30", 50, 22).apply_to_grid(
        transmitter.encode(payloads, slots)
    )
    assert delivered(nr.PuschReceiver(FIXTURE, threads=2).decode(grid, slots), payloads).all()
    assert not nr.PuschReceiver(FIXTURE).decode(grid, 1).crc_ok.any()


def test_each_users_snr_and_offsets_are_measured():
    hertz, late = [-600, 0, 250, 900], [-0.5, 0.0, 0.7, 1.5]
    options = {"frequency_offsets_hz": hertz, "timing_offsets_us": late}
    grid, payloads = faded(described(blocks=12, mcs=16), 32, 2, 10, "tdla30", 5, **options)
    result = nr.PuschReceiver(described(blocks=12, mcs=16)).decode(grid, symbols=True)
    assert delivered(result, payloads).all() and result.rounds.max() == 1
    assert abs(result.frequency_offsets_hz - hertz).max() < 15
    assert abs(result.timing_offsets_us - late - 0.03).max() < 0.05
    for user, alone in enumerate(np.eye(4)):
        channel = nr.TdlChannel(described(blocks=12), 32, "tdla30", 5)
        h = channel.apply_to_grid(np.ones((1, 4, 14, 144)) * alone[:, None, None])
        assert abs(result.snr_db[0, user] - 10 - 10 * np.log10(np.mean(abs(h) ** 2))) < 0.3
    clean = nr.PuschTransmitter(described(blocks=12, mcs=16)).encode(payloads)[:, 3]
    assert np.mean(abs(result.symbols[3] - np.delete(clean, [2, 11], 1).reshape(2, -1)) ** 2) < 0.02


def test_data_aided_rounds_follow_fading_that_one_dmrs_cannot():
    uplink = described(2, 12, 14, dmrs={"additional_position": 0})
    grid, payloads = faded(uplink, 8, 6, 12, doppler_hz=650)
    assert delivered(nr.PuschReceiver(uplink, rounds=1).decode(grid), payloads).mean() < 0.5
    assert delivered(nr.PuschReceiver(uplink).decode(grid), payloads).all()


@pytest.mark.parametrize(("mcs", "snr_db"), [(4, 0), (24, 16)])
def test_frequency_offsets_are_found_with_one_dmrs(mcs, snr_db):
    uplink = described(2, 12, mcs, dmrs={"additional_position": 0})
    grid, payloads = faded(uplink, 8, 3, snr_db, doppler_hz=20, frequency_offsets_hz=[-900, 500])
    assert delivered(nr.PuschReceiver(uplink).decode(grid), payloads).all()


@pytest.mark.parametrize("where", [np.s_[:, :], np.s_[:, 24:60], np.s_[:, 30:31], np.s_[6:7, :]])
def test_a_strong_interferer_is_suppressed(where):
    uplink = described(2, 13, 12)
    grid, payloads = faded(uplink, 8, 4, 8)
    signal = np.zeros((4, 1, 14, 156), np.complex64)
    signal[:, 0][(slice(None), *where)] = noise(signal[0, 0][where].shape, -30)
    grid += nr.TdlChannel(described(1, 13), 8, "tdla30", 30, seed=9).apply_to_grid(signal)
    assert delivered(nr.PuschReceiver(uplink).decode(grid), payloads).all()


@pytest.mark.parametrize("scale", [1e-30, 1e-5, 3e4, 1e25])
def test_the_scale_is_no_matter(scale):
    grid, payloads = faded(described(), 8, 1, 15)
    assert delivered(nr.PuschReceiver(described()).decode(grid * scale), payloads).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fill", [0, np.nan, np.inf, 1, "noise"])
def test_no_signal_fails_without_decoding(fill):
    shape = (8, 8, 14, 72)
    grid = noise(shape, 0) if fill == "noise" else np.full(shape, fill, np.complex64)
    result = nr.PuschReceiver(described()).decode(grid, harq=nr.HarqBuffers())
    assert not result.crc_ok.any() and result.rounds.max() == 0


def test_another_cells_users_are_given_up_at_once():
    grid, _ = faded(described(mcs=14, cell_id=7), 16, 4, 20)
    result = nr.PuschReceiver(described(mcs=14)).decode(grid)
    assert not result.crc_ok.any() and result.rounds.max() <= 1


@pytest.mark.parametrize("snr_db", [15, None])
def test_a_silent_user_fails_alone_in_one_round(snr_db):
    transmitter, payloads = sent(described(), 4)
    grid = transmitter.encode(payloads)
    grid[:, 1] = 0
    result = nr.PuschReceiver(described()).decode(
        nr.TdlChannel(described(), 8, snr_db=snr_db).apply_to_grid(grid)
    )
    assert (delivered(result, payloads) == [True, False, True, True]).all()
    assert result.rounds.max() == 1


@pytest.mark.parametrize(("antennas", "snr_db"), [(4, -7), (64, -19)])
def test_no_user_with_a_chance_is_given_up(monkeypatch, antennas, snr_db):
    grid, payloads = faded(described(1, 6, 0), antennas, 12, snr_db, "tdlc300", 400)
    passed = delivered(nr.PuschReceiver(described(1, 6, 0)).decode(grid), payloads)
    monkeypatch.setattr(SlotChannel, "capacities", lambda _: np.array([99.0]))
    assert (
        passed.any() and (nr.PuschReceiver(described(1, 6, 0)).decode(grid).crc_ok == passed).all()
    )


def test_a_bad_slot_or_antenna_harms_no_other():
    grid, payloads = faded(described(), 8, 3, 15)
    grid[0], grid[1, 2] = np.nan, np.nan
    passed = delivered(nr.PuschReceiver(described()).decode(grid), payloads)
    assert not passed[0].any() and passed[1:].all()


def test_harq_combines_until_the_block_passes():
    uplink, harq = described(2, mcs=16), nr.HarqBuffers()
    (transmitter, payloads), receiver = sent(uplink, 3), nr.PuschReceiver(uplink)
    channel, passed = nr.TdlChannel(uplink, 4, doppler_hz=400, snr_db=-2), np.zeros((3, 2), bool)
    for rv in (0, 2, 3, 1):
        grid = channel.apply_to_grid(transmitter.encode(payloads, rv=rv))
        assert not receiver.decode(grid, rv=rv).crc_ok.any()
        now = delivered(receiver.decode(grid, rv=rv, harq=harq), payloads)
        assert len(harq) == (~now).sum()
        passed |= now
    assert passed.all()
    receiver.decode(grid, harq=harq)
    with pytest.raises(ValueError, match="clear the buffer"):
        nr.PuschReceiver(described(2, mcs=5)).decode(grid, harq=harq)


def test_a_row_of_ts_38_104_with_a_margin():
    receiver = nr.PuschReceiver(described(1, 24, 2))
    channel = nr.TdlChannel(receiver.uplink, 2, "tdlb100", 400, -2.3 - 1.5)
    assert simulate(receiver, channel, 30, transmissions=4).throughput > 0.7


@pytest.mark.parametrize(
    ("shape", "options", "words"),
    [
        ((8, 14, 72), {}, r"\(slots, antennas, 14, 72\)"),
        ((1, 8, 14, 60), {}, "6 resource blocks"),
        ((1, 3, 14, 72), {}, "4 layers.*not 3"),
        ((2, 8, 14, 72), {"slot": [1, 2, 3]}, "one for each slot"),
        ((1, 8, 14, 72), {"slot": 0.5}, "whole numbers"),
        ((1, 8, 14, 72), {"rv": 4}, "0 to 3"),
    ],
)
def test_bad_input_is_refused(shape, options, words):
    with pytest.raises(ValueError, match=words):
        nr.PuschReceiver(described()).decode(np.zeros(shape, complex), **options)


def test_an_empty_batch():
    assert nr.PuschReceiver(described()).decode(np.zeros((0, 4, 14, 72))).crc_ok.shape == (0, 4)
