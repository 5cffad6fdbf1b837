# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a link for ten minutes while disturbing it, and fails on a wrong bit or growing memory.

Every second the detector's algorithm or model changes and garbage is collected. Every five the
flowgraph is locked and unlocked, and every thirty it is stopped and started. Tags and both
message ports are in use. The SNR is so high that any bit error means a mispaired item.
"""

from __future__ import annotations

import argparse
import ctypes
import gc
import itertools
import sys
import time
from typing import Any

import numpy as np
import pmt
from flowgraph import resident_mib
from gnuradio import blocks, gr, lcgnet

NUM_TX, NUM_RX, BITS_PER_SYMBOL = 32, 64, 2
CHANGES = [
    {"algorithm": "lmmse"},
    {"algorithm": "lcgnet-x"},
    {"algorithm": "ep"},
    {"algorithm": "lcgnet-v", "model": "v-32x64-qam"},
    {"algorithm": "lcgnet-s"},
    {"algorithm": "lcgnet-v", "model": None},
]
GROWTH_LIMIT_MIB = 2.0


class MessageCounter(lcgnet.basic_block):
    def __init__(self) -> None:
        super().__init__("message_counter", None, None)
        self.count = 0
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.on_message)

    def on_message(self, message: Any) -> None:
        self.count += 1


class Link(gr.top_block):
    def __init__(self, rate: float) -> None:
        super().__init__()
        source = lcgnet.symbol_source("qpsk", NUM_TX)
        throttle = blocks.throttle(gr.sizeof_gr_complex * NUM_TX, rate)
        tagger = blocks.stream_to_tagged_stream(gr.sizeof_gr_complex, NUM_TX, 100, "frame")
        channel = lcgnet.mimo_channel(NUM_TX, NUM_RX, snr_db=25)
        self.detector = lcgnet.detector(outputs="bits", noise_var_port=True)
        self.errors = lcgnet.ber_counter(NUM_TX * BITS_PER_SYMBOL)
        self.messages = MessageCounter()
        self.connect(source, throttle, tagger, channel)
        for port in range(3):
            self.connect((channel, port), (self.detector, port))
        self.connect((source, 1), (self.errors, 0))
        self.connect(self.detector, (self.errors, 1))
        for name in ("counts", "quality"):
            self.msg_connect(self.detector, name, self.messages, "in")


def soak(link: Link, seconds: int) -> list[float]:
    """Run and disturb the link. Return the resident MiB after each second."""
    resident = []
    changes = itertools.cycle(CHANGES)
    link.start()
    for second in range(1, seconds + 1):
        time.sleep(1)
        # Each restart makes new threads, and glibc would keep the pages that the old ones freed.
        ctypes.CDLL(None).malloc_trim(0)
        resident.append(resident_mib())
        link.detector.configure(**next(changes))
        gc.collect()
        if second % 30 == 0:
            print(f"{second:4} s: {link.errors.bits():,} bits, {resident[-1]:.1f} MiB", flush=True)
            link.stop()
            link.wait()
            link.start()
        elif second % 5 == 0:
            link.lock()
            link.unlock()
    link.stop()
    link.wait()
    return resident


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=10, help="3 or more")
    parser.add_argument("--rate", type=float, default=1000, help="vectors a second")
    args = parser.parse_args()
    if args.minutes < 3:
        parser.error("--minutes must be 3 or more: the second minute is compared with the last")
    link = Link(args.rate)
    by_minute = np.median(np.reshape(soak(link, 60 * args.minutes), (-1, 60)), axis=1)
    print(
        f"{link.detector.counts()['vectors']:,} vectors, {link.messages.count:,} messages, "
        f"{link.errors.bit_errors()} bit errors; {by_minute[1]:.1f} MiB in the second minute, "
        f"{by_minute[-1]:.1f} MiB in the last"
    )
    flat = by_minute[-1] - by_minute[1] < GROWTH_LIMIT_MIB
    kept_up = link.detector.counts()["vectors"] > 0.5 * args.rate * 60 * args.minutes
    return 0 if flat and kept_up and link.errors.bit_errors() == 0 else 1


if __name__ == "__main__":
    sys.exit(main())
