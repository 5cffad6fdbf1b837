# SPDX-License-Identifier: GPL-3.0-or-later
"""`Receiver` as a stream: chunks, threads, gaps, latency and settings."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from uplink_tools import GAP, band, gaussian, uplink

from lcgnet.algorithms import ALGORITHMS
from lcgnet.receiver import OUTPUTS, Receiver

LINK = uplink(8, 12, frames=12, users=2, data_symbols=10)
PERIOD = LINK.frame.length + GAP
WHOLE, _ = LINK.receive()


@settings(max_examples=15, deadline=None)
@given(cuts=st.lists(st.integers(0, len(LINK.samples)), max_size=12), threads=st.integers(1, 3))
def test_results_depend_on_neither_chunks_nor_threads(cuts, threads):
    receiver = Receiver(LINK.frame, 8, threads=threads)
    pieces = np.split(np.asfortranarray(LINK.samples), sorted(cuts))
    results = [result for piece in pieces for result in receiver.push(piece)] + receiver.flush()
    assert len(WHOLE) == 12
    for result, expected in zip(results, WHOLE, strict=True):
        assert result.start == expected.start
        for name in OUTPUTS[:5]:
            assert np.array_equal(getattr(result, name), getattr(expected, name))
        assert all(np.array_equal(v, expected.quality[k]) for k, v in result.quality.items())


def test_frames_come_within_the_stated_latency_and_memory_stays_flat():
    receiver, pushed, waits = Receiver(LINK.frame, 8, outputs="bits"), 0, []
    for _ in range(5):
        for piece in np.array_split(LINK.samples, 150):
            pushed += len(piece)
            for result in receiver.push(piece):
                waits.append(pushed - len(piece) - result.start - LINK.frame.length)
    assert len(waits) > 50 and receiver.latency / 2 < max(waits) < receiver.latency
    assert len(receiver._locator._buffer) < 3 * receiver.latency


@pytest.mark.parametrize("seed", range(6))
def test_a_frame_on_the_border_of_two_search_blocks_is_found_once(seed):
    link = uplink(8, frames=4, users=2, data_symbols=8, seed=seed)
    border = Receiver(link.frame, 8)._locator._search.step - link.frame.preamble_length
    usual = border - GAP - 3 * (link.frame.length + GAP)
    noise = 0.1 * gaussian(np.random.default_rng(0), usual + 30, 8)
    for lead in range(usual - 12, usual + 30):
        receiver = Receiver(link.frame, 8, "lmmse", rounds=0)
        results = receiver.push(np.vstack([noise[:lead], link.samples])) + receiver.flush()
        assert len(results) == 4 and not receiver.take_dropped()


def test_a_gap_drops_the_frame_that_it_cuts_and_keeps_later_starts():
    receiver, cut = Receiver(LINK.frame, 8), 3 * PERIOD + 700
    results = receiver.push(LINK.samples[:cut]) + receiver.gap(lost=PERIOD - 700)
    results += receiver.push(LINK.samples[4 * PERIOD :]) + receiver.flush()
    assert [LINK.number(result) for result in results] == [0, 1, 2, *range(4, 12)]
    (dropped,) = receiver.take_dropped()
    assert (LINK.number(dropped), dropped.reason) == (3, "samples were lost inside it")


def test_shedding_is_counted():
    receiver = Receiver(LINK.frame, 8)
    for refine, decoding in ((True, True), (False, True), (False, False)):
        receiver.refine, receiver.decoding = refine, decoding
        assert len(receiver.push(LINK.samples) + receiver.flush()) == 12 * decoding
    counts = receiver.counts()
    assert [counts[name] for name in ("frames", "unrefined", "skipped")] == [24, 12, 12]


def test_an_aligned_frame_needs_no_prefix_and_no_search():
    keys = band(128, 40) | {"prefix": 0, "pilot_bins": [], "pilots": [], "data_symbols": 1}
    link = uplink(frames=1, idle=(1, 2), offsets=0, preamble={"repeats": 1}, **keys)
    receiver = Receiver(link.frame, 16)
    result = receiver.decode(link.samples[GAP + 1 :][: link.frame.length], start=GAP)
    assert link.errors([result]) == [0] and result.quality["on_air"].tolist() == [1, 0, 0, 1]
    assert receiver.decode(np.zeros((link.frame.length, 16), complex)) is None
    assert [dropped.reason for dropped in receiver.take_dropped()] == ["no antenna has a signal"]


@pytest.mark.parametrize("algorithm", sorted(ALGORITHMS.keys() - {"detnet"}))
def test_every_algorithm_decodes(algorithm):
    assert uplink(8, frames=1, users=2, silent=(0,)).error_rate(algorithm=algorithm) == 0


def test_a_bad_change_changes_nothing():
    receiver = Receiver(LINK.frame, 8, "cg", iterations=2, outputs="bits")
    receiver.configure(algorithm="lmmse", noise_var=0.5)
    receiver.outputs = ("llrs",)
    for changes, message in [
        ({"algorithm": "zf", "noise_var": -3}, "not dB"),
        ({"algorithm": "sphere"}, "no soft output"),
        ({"threads": 2}, "cannot change"),
    ]:
        with pytest.raises(ValueError, match=message):
            receiver.configure(**changes)
    assert (receiver.detector.algorithm, receiver.noise_var) == ("lmmse", 0.5)
    result = receiver.push(LINK.samples)[0]
    assert result.bits is None and result.quality["noise_var"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (LINK.samples.T, "pass samples.T"),
        (LINK.samples[0], "count, 8"),
        (np.ones((9, 8)), "complex"),
    ],
)
def test_samples_of_the_wrong_kind_are_refused(samples, message):
    with pytest.raises(ValueError, match=message):
        Receiver(LINK.frame, 8).push(samples)


def test_the_receiver_needs_neither_gnu_radio_nor_scipy():
    code = "import sys, lcgnet.receiver as r; r.Receiver(None, 8); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"gnuradio", "scipy"} & set(modules)
