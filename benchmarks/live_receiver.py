# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver block behind a radio that cannot wait.

    python benchmarks/live_receiver.py overload   # what is shed, at loads from 0.5 to 4
    python benchmarks/live_receiver.py soak       # ten minutes; fails if memory grows

The soak uses every message port, loses samples twice a second, and changes the detector every
second. Both fail on a frame that is unaccounted for, or that comes out with many wrong bits.
"""

from __future__ import annotations

import argparse
import itertools
import logging
import sys
import time
from typing import Any

import numpy as np
import pmt
from flowgraph import resident_mib
from gnuradio import blocks, gr, lcgnet
from paced_radio import PacedRadio
from receive_layers import NUM_RX, RENEW, library, simulated
from report import Report, figure

from lcgnet.receiver import Receiver

GROWTH_LIMIT_MIB = 2.0
MOST_WRONG_BITS = 0.02


class Checker(lcgnet.sync_block):
    """Compares user 0's bits with the one frame that is sent, and counts the messages."""

    def __init__(self, bits: np.ndarray) -> None:
        super().__init__("checker", [np.uint8], None)
        self.set_output_multiple(len(bits))
        self._bits, self.worst, self.messages = bits, 0.0, 0
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.on_message)

    def on_message(self, message: Any) -> None:
        self.messages += 1

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        wrong = input_items[0].reshape(-1, len(self._bits)) != self._bits
        self.worst = max(self.worst, wrong.mean(axis=1).max())
        return wrong.size


class Link(gr.top_block):
    def __init__(self, rate: float, messages: tuple[str, ...] = ()) -> None:
        super().__init__()
        self.samples = simulated(1)
        reference = Receiver(RENEW, NUM_RX)
        (result,) = reference.push(self.samples) + reference.flush()
        self.radio = PacedRadio(np.tile(self.samples, (32, 1)), rate, fifo=max(1 << 16, rate / 20))
        self.receiver = lcgnet.ofdm_receiver(RENEW, NUM_RX, vector=True)
        self.checker = Checker(result.bits[:, :4].ravel())
        self.connect(self.radio, self.receiver, self.checker)
        self.connect((self.receiver, 1), blocks.null_sink(1))
        for name in messages:
            self.msg_connect(self.receiver, name, self.checker, "in")

    def finish(self) -> tuple[dict[str, int], bool]:
        """Stop. Return the counts, and whether they explain all that the radio sent."""
        self.stop()
        self.wait()
        counts, period = self.receiver.counts(), len(self.samples)
        told = period * sum(counts[name] for name in ("frames", "dropped", "skipped"))
        # A frame that loses its preamble is among the lost samples, and cannot be found.
        slack = 2 * self.receiver.latency() + period * counts["overflows"]
        missing = self.radio.position - told - self.radio.lost
        is_told = missing < slack and self.radio.lost - counts["lost_samples"] < slack
        return counts, is_told and self.checker.worst < MOST_WRONG_BITS


def overload(seconds: float) -> bool:
    samples, start = np.tile(simulated(1), (300, 1)), time.perf_counter()
    library(samples, ("bits",))
    most = len(samples) / (time.perf_counter() - start)
    report, is_right = Report(), True
    names = ("frames", "unrefined", "skipped", "dropped", "lost_samples")
    report.section("Behind a radio", "Load", "MS/s", *names, "Worst frame's BER")
    for load in (0.5, 1.1, 2, 4):
        link = Link(load * most)
        link.start()
        time.sleep(seconds)
        counts, is_told = link.finish()
        is_right &= is_told
        worst = f"{link.checker.worst:.1e}"
        report.row(load, figure(load * most / 1e6), *(counts[name] for name in names), worst)
    return is_right


def soak(seconds: float, rate: float) -> bool:
    link = Link(rate, ("counts", "quality", "pdus", "status"))
    algorithms = itertools.cycle(["lmmse", "lcgnet-v", "lcgnet-x"])
    link.start()
    sizes = []
    for tick in range(round(2 * seconds)):
        time.sleep(0.5)
        link.radio.lose(100 + tick % 997)
        if tick % 2:
            link.receiver.configure(algorithm=next(algorithms))
        sizes.append(resident_mib())
        if tick % 120 == 119:
            print(f"{(tick + 1) // 120} min: {sizes[-1]:.1f} MiB", flush=True)
    counts, is_told = link.finish()
    settled = sizes[len(sizes) // 5 :]
    growth = np.median(settled[-len(settled) // 8 :]) - np.median(settled[: len(settled) // 8])
    print(f"{counts}, {link.checker.messages} messages, worst BER {link.checker.worst:.1e}")
    print(f"memory grew by {growth:.2f} MiB after the first fifth; the limit is {GROWTH_LIMIT_MIB}")
    return is_told and growth < GROWTH_LIMIT_MIB


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("mode", choices=["overload", "soak"])
    parser.add_argument("--seconds", type=float, help="default: 2 for each load, and 600")
    parser.add_argument("--rate", type=float, default=200e3, help="the soak's, in S/s")
    args = parser.parse_args()
    logging.getLogger("gnuradio.lcgnet").addHandler(logging.NullHandler())
    if args.mode == "soak":
        return int(not soak(args.seconds or 600, args.rate))
    return int(not overload(args.seconds or 2))


if __name__ == "__main__":
    sys.exit(main())
