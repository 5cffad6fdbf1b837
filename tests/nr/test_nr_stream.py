# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from nr_tools import FIXTURE, described, noise, sent

from lcgnet import nr


def on_air(uplink, slots, first_slot=0, lead=0, antennas=8, snr_db=15, **options):
    transmitter, payloads = sent(uplink, slots)
    channel = nr.TdlChannel(uplink, antennas, "tdla30", 20, snr_db, **options)
    samples = np.pad(transmitter.samples(payloads, first_slot), ((lead, channel.latency), (0, 0)))
    return channel.apply(samples)[channel.latency :], payloads


def received(stream, samples, pieces=5):
    return [
        slot for part in np.array_split(samples, pieces) for slot in stream.push(part)
    ] + stream.flush()


def rows_of(slots, payloads):
    """Which of the sent slots each is, if all its users passed."""
    assert all(slot.result.crc_ok.all() for slot in slots)
    return [int(np.flatnonzero((payloads[-1] == s.result.payloads[-1]).all(1))[0]) for s in slots]


@pytest.mark.parametrize(
    ("uplink", "lead", "threads"),
    [
        (described(), 0, 1),
        (described(blocks=24), 9001, 3),
        (described(12, 9, subcarrier_spacing_khz=15), 777, 1),
        (described(1, 2), 1900, 1),
        (FIXTURE, 3000, 2),
    ],
)
def test_slots_are_found_and_numbered(uplink, lead, threads):
    count = nr.load_uplink(uplink).slots_per_frame
    samples, payloads = on_air(uplink, 5, count - 2, lead, 16)
    slots = received(nr.PuschStream(uplink, 16, threads=threads), samples)
    assert rows_of(slots, payloads) == [0, 1, 2, 3, 4]
    assert [slot.number for slot in slots] == [count - 2, count - 1, 0, 1, 2]
    assert abs(slots[0].start - lead) <= 2


def test_a_common_offset_and_each_users_own():
    uplink, hertz, late = (
        described(blocks=24, mcs=16),
        9000 + np.array([0, 400, -500, 150]),
        [0, 0.9, -0.4, 0.3],
    )
    options = {"frequency_offsets_hz": hertz, "timing_offsets_us": late}
    samples, payloads = on_air(uplink, 4, 3, 5000, **options)
    slots = received(nr.PuschStream(uplink, 8), samples)
    assert rows_of(slots, payloads) == [0, 1, 2, 3]
    last = slots[-1]
    assert abs(last.result.frequency_offsets_hz - hertz).max() < 30
    arrivals = last.result.timing_offsets_us + (last.start - 5000 - 3 * 7680) / 15.36
    assert abs(arrivals - late).max() < 0.08


def test_slots_are_found_below_the_noise():
    samples, payloads = on_air(described(1, 24, 0), 4, 11, 4321, antennas=4, snr_db=-6)
    assert rows_of(received(nr.PuschStream(described(1, 24, 0), 4), samples), payloads) == [
        0,
        1,
        2,
        3,
    ]


def test_a_drifting_clock_is_followed():
    samples, payloads = on_air(described(2, 12, 4), 40, antennas=4)
    slots = received(
        nr.PuschStream(described(2, 12, 4), 4), np.delete(samples, np.s_[3839:-9:3840], 0)
    )
    assert rows_of(slots[:39], payloads) == list(range(39))


@pytest.mark.parametrize("lost", [11, 32, 700, 2500])
def test_lost_samples_cost_only_their_slots(lost):
    samples, payloads = on_air(described(), 8)
    slots = received(
        nr.PuschStream(described(), 8), np.delete(samples, np.s_[5000 : 5000 + lost], 0)
    )
    assert {0, 1, 4, 5, 6, 7} <= set(rows_of([s for s in slots if s.result.crc_ok.all()], payloads))


def test_pauses_and_nan_are_passed_over():
    samples, payloads = on_air(described(), 7)
    samples[1920 : 3 * 1920] = noise((2 * 1920, 8), 15)
    samples[4 * 1920 : 5 * 1920] = np.nan
    assert rows_of(received(nr.PuschStream(described(), 8), samples), payloads) == [0, 3, 5, 6]


def test_noise_gives_no_slots_unless_the_timing_is_given():
    samples = noise((20 * 1920, 4), 0)
    assert received(nr.PuschStream(described(), 4), samples) == []
    slots = received(nr.PuschStream(described(), 4, first_sample=100, first_slot=5), samples)
    assert [(s.start, s.number) for s in slots[:2]] == [(100, 5), (2020, 6)]
    assert len(slots) == 19 and not any(slot.result.crc_ok.any() for slot in slots)


def test_a_retransmission_is_combined():
    uplink = described(1, 24, 16)
    transmitter, payloads = sent(uplink, 1)
    clean = np.concatenate(
        [transmitter.samples(payloads, slot, rv) for slot, rv in ((0, 0), (1, 2))]
    )
    for combined in (False, True):
        stream = nr.PuschStream(uplink, 1)
        stream.allocate({"rv": 2, "retransmission": combined, "sample": 7680})
        slots = received(stream, clean + noise(clean.shape, 5.5))
        assert [bool(slot.result.crc_ok[0, 0]) for slot in slots] == [False, combined]
