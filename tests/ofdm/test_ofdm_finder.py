# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding frames, and dropping the broken ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ofdm_tools import GAP, PERIOD, RENEW, SHORT, decode, find, noise, record, transmit
from scipy.signal import lfilter

from lcgnet.ofdm import load_frame
from lcgnet.ofdm.finder import FrameFinder
from lcgnet.ofdm.integrity import BrokenFrame
from lcgnet.ofdm.multipath import MultipathChannel

COUNT = 30_000
TIME = np.arange(COUNT)[:, None]
THREE, _ = record(frames=3)


def outcome(found, period=PERIOD, gap=GAP):
    """Each frame's number, or its fault."""
    for frame in found:
        assert frame.fault or abs((frame.start - gap + 8) % period - 8) <= 6
    return [frame.fault or round((frame.start - gap) / period) for frame in found]


@pytest.mark.parametrize(
    "make",
    [
        lambda: noise(COUNT, 4),
        lambda: np.zeros((COUNT, 4)),
        lambda: np.full((COUNT, 4), np.nan),
        lambda: lfilter([1], [1, -0.9], noise(COUNT, 1), axis=0) * noise(4),
        lambda: np.exp(0.3j * TIME) * noise(4) + 5 + 0.01 * noise(COUNT, 4),
        lambda: noise(COUNT, 1) * (TIME % 700 < 100) * noise(4),
        lambda: np.exp(1j * np.pi * TIME**2 / 64) * noise(4),
        lambda: record(load_frame(RENEW, data_symbols=300), num_rx=4)[0][600:],
    ],
    ids=["white", "zeros", "nan", "one narrow source", "tone and dc", "bursts", "chirp", "data"],
)
def test_what_is_not_a_frame_gives_none(make):
    assert find(SHORT, make()) == []


@settings(max_examples=10)
@given(cuts=st.lists(st.integers(0, len(THREE)), max_size=8))
def test_the_frames_do_not_depend_on_how_the_stream_is_cut(cuts):
    finder = FrameFinder(SHORT, 8)
    found = [f for piece in np.split(THREE, sorted(cuts)) for f in finder.push(piece)]
    found += finder.finish()
    assert outcome(found) == [0, 1, 2]
    for frame, again in zip(found, find(SHORT, THREE), strict=True):
        assert frame.start == again.start
        assert np.array_equal(frame.samples, THREE[frame.start :][: SHORT.length])


@pytest.mark.parametrize("gains", [(1, 1), (0, 1), (1, 0)])
def test_frames_with_no_gap_are_found_even_if_a_user_is_silent(gains):
    frame = load_frame(RENEW)
    samples = MultipathChannel(2, 8, 15)(transmit(frame, 4, gap=0)[0] * gains)
    assert outcome(find(frame, samples), frame.length, 0) == [0, 1, 2, 3]


def test_a_frame_is_found_below_the_noise():
    frame = load_frame(data_symbols=4)
    assert outcome(find(frame, record(frame, num_rx=32, snr_db=-5)[0]), frame.length) == [0]


def test_a_stream_may_start_and_end_with_its_frame():
    samples = transmit(gap=0)[0][: SHORT.length] @ noise(2, 4)
    assert [frame.fault for frame in find(SHORT, samples)] == [""]


def test_frames_that_the_stream_cuts_are_dropped():
    found = find(SHORT, THREE[GAP + 170 : -300])
    assert [f.fault for f in found] == [
        "the stream starts inside it",
        "",
        "the stream ends inside it",
    ]


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_a_filled_gap_drops_its_frame_alone(value):
    samples = THREE.copy()
    samples[PERIOD + 800 : PERIOD + 830] = value
    first, fault, last = outcome(find(SHORT, samples))
    assert (first, last) == (0, 2) and "NaN, infinite or filled with zeros" in fault


@pytest.mark.parametrize("lost", [25, 160, 333, 600])
def test_an_unmarked_gap_drops_its_frame_alone(lost):
    found = find(SHORT, np.delete(THREE, np.s_[PERIOD + 800 : PERIOD + 800 + lost], 0))
    assert [bool(frame.fault) for frame in found] == [False, True, False]
    assert abs(found[2].start - (2 * PERIOD + GAP - lost)) <= 6


@pytest.mark.parametrize("lost", [1, 2, 3])
def test_the_pilots_show_the_loss_of_a_few_samples(lost):
    frame = load_frame(RENEW)
    with pytest.raises(BrokenFrame, match=r"after 2[01] data symbols|pilots are wrong"):
        decode(frame, np.delete(record(frame)[0], np.s_[2060 : 2060 + lost], 0))


def test_memory_stays_bounded():
    finder = FrameFinder(SHORT, 8)
    for samples in [THREE] * 5 + [noise(COUNT, 8)]:
        finder.push(samples)
        assert len(finder._locator._buffer) < 3 * COUNT
