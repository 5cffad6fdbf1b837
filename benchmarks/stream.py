# SPDX-License-Identifier: GPL-3.0-or-later
"""What a running receiver sees: latency, memory, longer batches and real-time bandwidth."""

from __future__ import annotations

import numpy as np
from cases import Case
from contenders import ours
from report import Report, figure
from timing import Clock

from lcgnet.extras import require

ALGORITHMS = ("lcgnet-x", "lcgnet-v", "lmmse")
OFDM_SIZES = ((4, 16), (8, 32), (16, 64))
# With LTE's and NR's usual prefix, a subcarrier has 14 symbols in 15 periods of its spacing.
HERTZ_A_VECTOR = 15 / 14


def run(clock: Clock, report: Report) -> None:
    _bandwidth(clock, report)
    _longer_batch(clock, report)
    try:
        require("gnuradio.gr")
    except ImportError as error:
        report.say(f"\nLatency and memory were not measured: {error}")
    else:
        _through_the_block(clock, report)


def _bandwidth(clock: Clock, report: Report) -> None:
    report.section("Widest OFDM band that one core detects in real time", "Case", *ALGORITHMS)
    for size in OFDM_SIZES:
        for vectors in (1, 14, 168):
            case = Case(*size, vectors)
            times = clock.race({name: ours(case, name) for name in ALGORITHMS})
            widths = (HERTZ_A_VECTOR / np.median(times[name]) for name in ALGORITHMS)
            report.row(case, *(f"{figure(width)} MHz" for width in widths))


def _longer_batch(clock: Clock, report: Report) -> None:
    report.section("Time a vector at ten times the batch", "Case", "Channels", *ALGORITHMS)
    for vectors, channels in [(1, 256), (168, 16)]:
        short, long = (Case(32, 64, vectors, channels=n * channels) for n in (1, 10))
        ratios = []
        for name in ALGORITHMS:
            times = clock.race({"short": ours(short, name), "long": ours(long, name)})
            ratios.append(f"{np.median(times['long'] / times['short']):.2f}×")
        report.row(short, f"{channels} to {10 * channels}", *ratios)


def _through_the_block(clock: Clock, report: Report) -> None:
    import flowgraph

    columns = ("Median latency", "99th percentile", "Memory", "After ten times the stream")
    report.section("An item through the block", "Case", *columns)
    for algorithm in ALGORITHMS[:2]:
        for vectors in (1, 168):
            case = Case(32, 64, vectors, linear=algorithm == "lcgnet-v", channels=32)
            delays = flowgraph.latencies(case, algorithm, items=60 * clock.rounds)
            sizes = flowgraph.memory(case, algorithm)
            report.row(
                f"{algorithm}, {case}",
                *(f"{figure(delay)} µs" for delay in np.percentile(delays, [50, 99])),
                *(f"{size:.1f} MiB" for size in sizes),
            )
