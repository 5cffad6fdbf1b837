# SPDX-License-Identifier: GPL-3.0-or-later
"""The detector block in a flowgraph: its rate, its latency and its memory."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np
from cases import CONSTELLATION, Case
from gnuradio import blocks, gr
from gnuradio import lcgnet as gr_lcgnet
from timing import Contender

# Starting a flowgraph takes some 10 ms, which count, so its turn is this many times as long.
LONGER = 8
SHORT_STREAM_BYTES = 32 << 20  # Enough to have used every page of every buffer.


def _detector(case: Case, algorithm: str) -> gr_lcgnet.detector:
    sizes = case.num_tx, case.num_rx
    return gr_lcgnet.detector(
        algorithm, CONSTELLATION, *sizes, case.noise_var, case.vectors_per_channel
    )


class StockLink(gr.top_block):
    """Vector Source → Head → detector → Null Sink, for y and for H, with default buffers."""

    def __init__(self, case: Case, algorithm: str) -> None:
        super().__init__()
        arrays, self.detector = (case.y, case.h), _detector(case, algorithm)
        self.heads = [blocks.head(array[0].nbytes, 0) for array in arrays]
        self.sources = [blocks.vector_source_c(a.ravel().tolist(), True, a[0].size) for a in arrays]
        for port in range(2):
            self.connect(self.sources[port], self.heads[port], (self.detector, port))
        self.connect(self.detector, blocks.null_sink(case.sent[0].nbytes))

    def send(self, items: int) -> float:
        """Run so many items through the link, and return the seconds that it took."""
        for source, head in zip(self.sources, self.heads, strict=True):
            source.rewind()
            head.reset()
            head.set_length(items)
        start = time.perf_counter()
        self.run()
        return time.perf_counter() - start


def block(case: Case, algorithm: str) -> Contender:
    """The block between stock blocks, whose sources repeat the case."""
    link = StockLink(case, algorithm)
    each = link.send(16 * len(case.h)) / (16 * len(case.h))

    def measure(seconds: float) -> float:
        nonlocal each
        items = 1 + int(LONGER * seconds / each)
        each = link.send(items) / items
        return each * 1e6 / case.vectors_per_channel

    return Contender(measure)


class _PacedSource(gr_lcgnet.sync_block):
    """Sends y and H one item at a time, and notes when."""

    def __init__(self, y: np.ndarray, h: np.ndarray, items: int, period: float) -> None:
        super().__init__("paced_source", None, [(np.complex64, (a[0].size,)) for a in (y, h)])
        self._arrays, self._items, self._period = (y, h), items, period
        self.times: list[float] = []

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if len(self.times) == self._items:
            return -1
        for output, array in zip(output_items, self._arrays, strict=True):
            output[0] = array[len(self.times) % len(array)].ravel()
        time.sleep(self._period)
        self.times.append(time.perf_counter())
        return 1


class _TimedSink(gr_lcgnet.sync_block):
    def __init__(self, length: int) -> None:
        super().__init__("timed_sink", [(np.complex64, (length,))], None)
        self.times: list[float] = []

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        self.times += [time.perf_counter()] * len(input_items[0])
        return len(input_items[0])


def latencies(case: Case, algorithm: str, items: int) -> np.ndarray:
    """Each item's µs from leaving the block before the detector to reaching the block after it.

    Items come far enough apart that none queues. Both of the scheduler's hand-overs count.
    """
    period = 1e-3 + 2e-5 * case.vectors_per_channel
    source = _PacedSource(case.y, case.h, items, period)
    top, detector, sink = gr.top_block(), _detector(case, algorithm), _TimedSink(case.sent[0].size)
    top.connect(source, detector, sink)
    top.connect((source, 1), (detector, 1))
    top.run()
    return np.subtract(sink.times, source.times) * 1e6


def resident_mib() -> float:
    """This process's resident memory now. It needs Linux."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmRSS:")[1].split()[0]) / 1024


def memory(case: Case, algorithm: str) -> tuple[float, float]:
    """Resident MiB at the end of a stream, and at the end of one ten times as long."""
    link = StockLink(case, algorithm)
    items = SHORT_STREAM_BYTES // (case.y[0].nbytes + case.h[0].nbytes)
    link.send(items)
    short = resident_mib()
    link.send(10 * items)
    return short, resident_mib()
