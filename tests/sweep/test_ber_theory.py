# SPDX-License-Identifier: GPL-3.0-or-later
"""Sweeps against closed forms, and the coverage of their intervals."""

import math

import numpy as np
import pytest
from gnuradio.lcgnet.flowgraphs import measure_chunk
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from lcgnet import Detector
from lcgnet.intervals import ErrorCounts, curve_intervals, snr_at_ber
from lcgnet.sweep import report
from lcgnet.sweep.detectors import parse_detectors
from lcgnet.sweep.plan import Chunk, Sweep
from lcgnet.sweep.tally import Point, Score

# The BER of a Gray constellation is a sum of weight × Q(√(2 factor Es/N0)).
TERMS = {
    "bpsk": [(1, 1)],
    "qpsk": [(1, 1 / 2)],
    "16qam": [(3 / 4, 1 / 10), (1 / 2, 9 / 10), (-1 / 4, 25 / 10)],
}


def awgn_ber(constellation, es_n0):
    return sum(w * stats.norm.sf(np.sqrt(2 * f * es_n0)) for w, f in TERMS[constellation])


def zero_forcing_ber(constellation, num_tx, num_rx, snr_db):
    """As for maximal-ratio combining of Nr − Nt + 1 Rayleigh branches."""
    branches, total = num_rx - num_tx + 1, 0
    for weight, factor in TERMS[constellation]:
        gain = factor * 10 ** (snr_db / 10) / num_tx
        p = (1 - math.sqrt(gain / (1 + gain))) / 2
        total += weight * stats.binom.sf(branches - 1, 2 * branches - 1, p)
    return total


def plan(constellation, num_tx, num_rx, snr_db, detectors="zf", errors=200, bits=10**9, **more):
    detectors = parse_detectors(detectors, [], constellation, num_tx, num_rx)
    return Sweep(num_tx, num_rx, constellation, detectors, (snr_db,), errors, bits, **more)


def rows(sweep, measure=measure_chunk):
    point = Point(sweep, sweep.snrs_db[0])
    while not point.is_done:
        chunk = point.next_chunk(set())
        point.add(chunk.number, measure(sweep, chunk))
    return report.rows_of(sweep, [point])


@pytest.mark.parametrize(("constellation", "snr_db"), [("bpsk", 2), ("qpsk", 6), ("16qam", 13)])
@pytest.mark.parametrize("sizes", [(1, 1), (4, 4), (8, 16)])
def test_zero_forcing_on_rayleigh(constellation, snr_db, sizes):
    (row,) = rows(plan(constellation, *sizes, snr_db, errors=15_000))
    assert row["ber"] == pytest.approx(zero_forcing_ber(constellation, *sizes, snr_db), rel=0.035)


@pytest.mark.parametrize(("constellation", "snr_db"), [("bpsk", -3), ("qpsk", 0), ("16qam", 7)])
def test_one_user_on_awgn(constellation, snr_db):
    sweep = plan(constellation, 1, 4, snr_db, errors=10_000, channel="awgn", vectors_per_channel=9)
    (row,) = rows(sweep)
    es_n0 = sweep.bits_per_symbol * 10 ** (row["ebn0_db"] / 10)
    assert row["ber"] == pytest.approx(awgn_ber(constellation, es_n0), rel=0.035)
    assert row["nmse_db"] == pytest.approx(-10 * math.log10(es_n0), abs=0.05)


@pytest.mark.parametrize("channel", ["rayleigh", "kronecker", "tdl-a", "awgn"])
def test_a_noiseless_link_counts_nothing(channel):
    sweep = plan("16qam", 4, 16, math.inf, "zf,lmmse,lcgnet-v", bits=64_000, channel=channel)
    for row in rows(sweep):
        assert (row["bits"], row["bit_errors"], row["symbol_errors"]) == (64_000, 0, 0)
        assert row["ber_low"] == 0 and row["ber_high"] > 3 / 64_000


def test_injected_errors_are_counted_exactly(monkeypatch):
    flips = np.random.default_rng(0).random((20_000, 3, 2, 4)) < 0.05
    detect, unused = Detector.detect, [flips]

    def spoil(self, y, h, noise_var, soft=False, out=None, **side):
        found = detect(self, y, h, noise_var, soft, out, **side)
        if self.algorithm == "lmmse" and len(y):
            now, unused[0] = np.split(unused[0], [len(y)])
            out["bits"] ^= now.reshape(len(y), -1)
        return found

    monkeypatch.setattr(Detector, "detect", spoil)
    sweep = plan("16qam", 2, 8, math.inf, "zf,lmmse", vectors_per_channel=3)
    scores = measure_chunk(sweep, Chunk(math.inf, 0, len(flips)))
    assert scores["zf"].counts == ErrorCounts(len(flips), flips.size)
    assert scores["lmmse"].counts == ErrorCounts.of(flips.sum(axis=(1, 2, 3)), 24)
    assert scores["lmmse"].symbol_errors == flips.any(axis=3).sum()


def test_detectors_see_the_same_data_whatever_their_company():
    (alone,) = rows(plan("qpsk", 4, 8, 3, "lmmse", errors=10**6, bits=10**5))
    for row in rows(plan("qpsk", 4, 8, 3, "zf,lmmse,lmmse:backend=auto", 10**6, 10**5))[1:]:
        assert row | {"detector": "lmmse"} == alone


def test_the_interval_covers_real_flowgraphs_with_168_vectors_a_channel():
    true, covered, binomial = zero_forcing_ber("qpsk", 2, 3, 15), 0, 0
    for seed in range(60):
        (row,) = rows(plan("qpsk", 2, 3, 15, seed=seed, vectors_per_channel=168))
        covered += row["ber_low"] <= true <= row["ber_high"]
        binomial += abs(row["ber"] - true) <= 1.96 * math.sqrt(row["ber"] / row["bits"])
    assert covered >= 54 and binomial < 30


@pytest.mark.parametrize("vectors", [1, 168])
@pytest.mark.parametrize(("num_rx", "snr_db"), [(1, 10), (1, 40), (2, 20), (8, 0)])
@pytest.mark.parametrize("bits", [3000, 300_000])
def test_the_interval_covers_under_the_stopping_rule(vectors, num_rx, snr_db, bits):
    """One user's errors, given its fade, are binomial. So many more seeds are affordable."""
    rng = np.random.default_rng(0)
    sweep = plan("bpsk", 1, num_rx, snr_db, bits=bits, vectors_per_channel=vectors)
    rates = awgn_ber("bpsk", rng.gamma(num_rx, size=300_000) * 10 ** (snr_db / 10))
    population = rng.binomial(vectors, rates)

    def simulate(sweep, chunk):
        counts = ErrorCounts.of(rng.choice(population, chunk.groups), vectors)
        return {"zf": Score(counts, symbol_energy=1)}

    results = [rows(sweep, simulate)[0] for _ in range(150)]
    true = population.mean() / vectors
    assert np.mean([row["ber_low"] <= true <= row["ber_high"] for row in results]) >= 0.9


def test_independent_errors_get_about_the_binomial_interval():
    counts = ErrorCounts.of(np.random.default_rng(0).binomial(128, 1e-3, 4000), 128)
    exact = stats.binomtest(counts.errors, counts.bits).proportion_ci()
    assert counts.interval() == pytest.approx((exact.low, exact.high), rel=0.005)


def test_no_errors_borrow_the_burst_size_from_a_lower_snr():
    single, none = ErrorCounts.of([1] * 500 + [0] * 99_500, 100), ErrorCounts(10**5, 10**7)
    alone, _, borrowed = curve_intervals([none, single, none])
    assert alone == (0, pytest.approx(3.69 * 50 / 10**7, rel=0.01))
    assert borrowed == (0, pytest.approx(3.69 / 10**7, rel=0.01))


@given(st.integers(1, 50).flatmap(lambda n: st.tuples(st.just(n), st.lists(st.integers(0, n)))))
def test_counts_add_up_and_their_interval_holds_the_rate(case):
    bits, errors = case
    counts = ErrorCounts.of(errors, bits)
    assert ErrorCounts.of(errors[:3], bits) + ErrorCounts.of(errors[3:], bits) == counts
    low, high = counts.interval()
    assert 0 <= low <= (counts.ber if errors else 0) <= high <= 1 and low < high


def test_the_snr_at_a_target_is_never_extrapolated():
    snrs, rates = [4, 0, 2, 6, math.inf], [1e-5, 1e-1, 1e-3, 0, 0]
    assert snr_at_ber(snrs, rates, 1e-4) == pytest.approx(3)
    assert snr_at_ber(snrs, rates, 1e-3) == pytest.approx(2)
    assert snr_at_ber(snrs, rates, 1e-6) is snr_at_ber(snrs, rates, 0.3) is None
    assert snr_at_ber([0, 1, 2], [1e-1, 1e-4, 1e-2], 1e-3) is None
