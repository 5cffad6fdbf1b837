# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nr_tools import FIXTURE, described

from lcgnet import nr
from lcgnet.nr.description_file import uplink_keys
from lcgnet.nr.schedule import Schedule
from lcgnet.ofdm.toml_file import describes_uplink


def user(**changes):
    return {"rnti": 1, "ports": [0], "mcs": 5} | changes


def test_format_1_opens_whole():
    uplink = nr.load_uplink(FIXTURE)
    assert uplink.sample_rate == 23.04e6 and uplink.groups == ((0, 1), (2,))
    assert uplink.dmrs_symbols.ravel().tolist() == [2, 6, 10]
    assert uplink.users[0] == nr.User(70, (0, 1), 9, 2, 0, 7, 300, 6, 0, 3, False)
    assert uplink.coded_bits == (96 * 7 * 8, 96 * 7 * 2, 96 * 4 * 6)
    assert uplink.payload_bits == (3104, 608, 984)
    assert nr.load_uplink(uplink_keys(uplink)) == uplink
    assert describes_uplink(FIXTURE) and not describes_uplink(None)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_from_windows_open(tmp_path, encoding):
    path = tmp_path / "uplink.toml"
    path.write_bytes(FIXTURE.read_text().replace("\n", "\r\n").encode(encoding))
    assert nr.load_uplink(path) == nr.load_uplink(FIXTURE)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"uci": True}, "UCI on PUSCH is not supported"),
        ({"users": [user(harq_ack_bits=2)]}, "UCI on PUSCH"),
        ({"transform_precoding": True}, "transform precoding is not supported"),
        ({"waveform": "DFT-s-OFDM"}, "transform precoding"),
        ({"ptrs": {"time_density": 1}}, "PT-RS is not supported"),
        ({"frequency_hopping": "intraSlot"}, "frequency hopping is not supported"),
        ({"cyclic_prefix": "extended"}, "extended cyclic prefix"),
        ({"format": 2}, "format 2"),
        ({"format": "1"}, "format must be a whole number"),
        ({"standard": "lte"}, "nr-pusch"),
        ({"resource_block": 3}, "did you mean resource_blocks"),
        ({"resource_blocks": 274}, "limit of 273"),
        ({"subcarrier_spacing_khz": 120}, "15, 30, 60"),
        ({"dmrs": {"cell_id": 3}}, "move it above"),
        ({"users": []}, "number of users"),
        ({"users": [user(), user(rnti=2)]}, "both have DM-RS port 0"),
        ({"users": [user(ports=[1, 1])]}, "clash"),
        ({"users": [user(), user(ports=[1])]}, "both have rnti"),
        ({"users": [user(ports=[4])]}, "ports 0 to 3"),
        ({"users": [user(ports=[0, 1, 2, 3, 4])]}, "1 to 4"),
        ({"users": [user(mcs=28, mcs_table=2)]}, "limit of 27"),
        ({"users": [user(first_block=4, blocks=3)]}, "blocks is 3"),
        ({"users": [user(), user(rnti=2, ports=[1], blocks=3)]}, "overlap in part"),
        ({"dmrs": {"cdm_groups_without_data": 1}}, "carries data"),
        ({"dmrs": {"cdm_groups_without_data": 3}}, "has 2 CDM groups"),
        ({"dmrs": {"length": 2, "additional_position": 2}}, "allows 0 or 1"),
        ({"dmrs": {"type_a_position": 3, "additional_position": 3}}, "type_a_position = 2"),
        ({"first_symbol": 1}, "mapping type A starts at 0"),
        ({"mapping_type": "B", "first_symbol": 8, "symbols": 7}, "runs past"),
        ({"mapping_type": "B", "symbols": 4, "dmrs": {"length": 2}}, "at least 5 symbols"),
        ({"mapping_type": "B", "symbols": 1}, "no room for data"),
    ],
)
def test_refusals_name_the_cause(changes, words):
    with pytest.raises(ValueError, match=words):
        nr.load_uplink(described() | changes)


def test_a_feature_that_is_switched_off_is_taken():
    off = {"transform_precoding": False, "frequency_hopping": "disabled"}
    assert nr.load_uplink(described(**off)) == nr.load_uplink(described())


JUNK = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 300) | st.floats() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=3,
)


@given(JUNK)
def test_any_value_is_taken_or_refused_cleanly(value):
    for key in [*nr.Uplink.__dataclass_fields__, *nr.User.__dataclass_fields__, "user", "slot"]:
        schedule = Schedule(described())
        try:
            schedule.change({key: value})
        except ValueError:
            assert schedule.at(0, 0) == nr.load_uplink(described())
        else:
            assert np.all(np.less(schedule.at(0, 0).payload_bits, schedule.current.coded_bits))


def test_changes_wait_for_their_sample_and_slot():
    schedule = Schedule(described())
    schedule.change({"mcs": 3, "user": 1, "sample": 10_000})
    schedule.change({"resource_blocks": 4, "slot": 7})
    assert schedule.at(0, 7).users[1].mcs == 10
    assert [each.mcs for each in schedule.at(10_000, 6).users] == [10, 3, 10, 10]
    assert schedule.current.resource_blocks == 6
    assert schedule.at(12_000, 7).users[0].blocks == 4
    with pytest.raises(ValueError, match="cannot change"):
        schedule.change({"subcarrier_spacing_khz": 15})
