"""The detector block in a flowgraph: its rate beside the library's, its latency and its memory.

Run it alone, or import `throughput`, `latency` and `memory`.
"""

from __future__ import annotations

import argparse
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr
from gnuradio import lcgnet as gr_lcgnet

import lcgnet
from lcgnet.channels import make_channel
from lcgnet.gaussian import ComplexNormal

POOL_BYTES = 4 << 20  # of distinct input, which the sources repeat


@dataclass(frozen=True)
class Case:
    """A detection job. The default SNR gives LMMSE about 1e-3 symbol errors."""

    algorithm: str = "lcgnet-v"
    num_tx: int = 32
    num_rx: int = 64
    vectors_per_channel: int = 1
    constellation: str = "16qam"
    snr_db: float = 17.5

    @property
    def noise_var(self) -> float:
        return lcgnet.noise_variance(self.snr_db, self.num_tx, self.num_rx)

    def data(self) -> tuple[np.ndarray, np.ndarray]:
        """Return y (items, K, Nr) and H (items, Nr, Nt)."""
        items = max(2, POOL_BYTES // (8 * self.num_rx * (self.num_tx + self.vectors_per_channel)))
        points = lcgnet.as_constellation(self.constellation).points
        sent = np.random.default_rng(0).choice(
            points, (items, self.vectors_per_channel, self.num_tx)
        )
        h = make_channel("rayleigh", self.num_tx, self.num_rx).draw(items)
        y = sent @ h.swapaxes(1, 2)
        return y + np.float32(self.noise_var**0.5) * ComplexNormal().draw(y.shape), h

    def block(self) -> gr_lcgnet.detector:
        sizes = self.num_tx, self.num_rx
        return gr_lcgnet.detector(
            self.algorithm, self.constellation, *sizes, self.noise_var, self.vectors_per_channel
        )


class StockLink(gr.top_block):
    """Vector Source → Head → detector → Null Sink, for y and for H, with default buffers."""

    def __init__(self, case: Case, y: np.ndarray, h: np.ndarray) -> None:
        super().__init__()
        self.detector = case.block()
        self.heads = [blocks.head(array[0].nbytes, 0) for array in (y, h)]
        self.sources = [blocks.vector_source_c(a.ravel().tolist(), True, a[0].size) for a in (y, h)]
        for port in range(2):
            self.connect(self.sources[port], self.heads[port], (self.detector, port))
        self.connect(self.detector, blocks.null_sink(8 * y.shape[1] * case.num_tx))

    def send(self, items: int) -> float:
        """Run so many items through the link, and return the seconds that it took."""
        for source, head in zip(self.sources, self.heads, strict=True):
            source.rewind()
            head.reset()
            head.set_length(items)
        start = time.perf_counter()
        self.run()
        return time.perf_counter() - start


def throughput(case: Case, seconds: float = 0.5, rounds: int = 5) -> dict[str, float]:
    """Time the library and the flowgraph in turn, for about ``seconds`` each in each round.

    Returns the median µs a vector of each, and the median "ratio" of the block's rate to the
    library's. The flowgraph's time includes starting and stopping it.
    """
    y, h = case.data()
    library = lcgnet.Detector(case.algorithm, case.constellation)
    out = {"symbols": np.empty((*y.shape[:2], case.num_tx), np.complex64)}
    link = StockLink(case, y, h)
    times = []
    for _ in range(rounds):
        items, start = 0, time.perf_counter()
        while (elapsed := time.perf_counter() - start) < seconds:
            library.detect(y, h, case.noise_var, out=out)
            items += len(y)
        times.append(np.array([elapsed, link.send(items)]) * 1e6 / (items * y.shape[1]))
    library_us, block_us = np.transpose(times)
    return {
        "library_us": float(np.median(library_us)),
        "block_us": float(np.median(block_us)),
        "ratio": float(np.median(library_us / block_us)),
    }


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


def latency(case: Case, items: int = 1000, period: float = 1e-3) -> dict[str, float]:
    """The µs from an item leaving the block before the detector to reaching the block after it.

    Items come ``period`` seconds apart, so that none queues. Both of the scheduler's hand-overs
    count. Returns "median_us" and "p99_us".
    """
    y, h = case.data()
    source = _PacedSource(y, h, items, period)
    top, detector, sink = gr.top_block(), case.block(), _TimedSink(y.shape[1] * case.num_tx)
    top.connect(source, detector, sink)
    top.connect((source, 1), (detector, 1))
    top.run()
    median, p99 = np.percentile(np.subtract(sink.times, source.times) * 1e6, [50, 99])
    return {"median_us": float(median), "p99_us": float(p99)}


def resident_mib() -> float:
    """This process's resident memory now. It needs Linux."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmRSS:")[1].split()[0]) / 1024


def memory(case: Case, vectors: int = 20_000) -> dict[str, float]:
    """Resident MiB at the end of a stream, at the end of one ten times as long, and their ratio."""
    link = StockLink(case, *case.data())
    items = max(1, vectors // case.vectors_per_channel)
    link.send(items)
    short = resident_mib()
    link.send(10 * items)
    long = resident_mib()
    return {"short_mib": short, "long_mib": long, "ratio": long / short}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithm", default="lcgnet-v")
    parser.add_argument("--tx", type=int, default=32, help="users")
    parser.add_argument("--rx", type=int, default=64, help="antennas")
    parser.add_argument("--vectors-per-channel", type=int, nargs="+", default=[1, 168])
    args = parser.parse_args()
    print("| K | Library, µs | Block, µs | Rate ratio | Latency, µs | 99%, µs | Memory at 10× |")
    print("|---|---|---|---|---|---|---|")
    for vectors in args.vectors_per_channel:
        case = Case(args.algorithm, args.tx, args.rx, vectors)
        rate, delay, resident = throughput(case), latency(case), memory(case)
        print(
            f"| {vectors} | {rate['library_us']:.2f} | {rate['block_us']:.2f} "
            f"| {rate['ratio']:.0%} | {delay['median_us']:.0f} | {delay['p99_us']:.0f} "
            f"| {resident['ratio']:.3f}× |"
        )


if __name__ == "__main__":
    main()
