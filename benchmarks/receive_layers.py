# SPDX-License-Identifier: GPL-3.0-or-later
"""What `lcgnet receive` and the receiver block add to the library, on back-to-back frames.

    python benchmarks/receive_layers.py [--captures capture_a.mat capture_b.mat]

The command, from its start to its exit, may take 15 times scipy's FFT of the same samples. A
flowgraph from File Sources must reach 80% of the library's rate. With no captures of the RENEW
frame, simulated ones are used.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.fft
from gnuradio import blocks, gr, lcgnet
from report import Report, figure

from lcgnet.files import load_samples
from lcgnet.ofdm import load_frame
from lcgnet.ofdm.modulation import modulate
from lcgnet.ofdm.multipath import MultipathChannel
from lcgnet.receiver import Receiver

RENEW = Path(__file__).resolve().parents[1] / "examples" / "frames" / "renew.toml"
NUM_RX, CHUNK = 8, 1 << 16
MOST_FFTS, LEAST_SHARE = 15, 0.8
STREAMED = ("bits", "estimates")  # what GRC asks for


def simulated(frames: int) -> np.ndarray:
    """RENEW frames from two users at eight antennas, with padding around each."""
    frame = load_frame(RENEW)
    symbols = np.random.default_rng(0).choice(
        frame.constellation.points, (frames, frame.vectors, 2)
    )
    sent = [np.pad(modulate(frame, each), ((76, 90), (0, 0))) for each in symbols]
    return MultipathChannel(2, NUM_RX, 22, frequency_offsets=[2e-5, 3e-5])(np.concatenate(sent))


def fft(samples: np.ndarray) -> None:
    """A chunk at a time, since the whole would be slowed by memory."""
    for first in range(0, len(samples), CHUNK):
        flat = samples[first : first + CHUNK].ravel()
        scipy.fft.fft(flat[: len(flat) // 64 * 64].reshape(-1, 64))


def library(samples: np.ndarray, outputs: tuple[str, ...]) -> int:
    receiver = Receiver(RENEW, NUM_RX, outputs=outputs)
    for first in range(0, len(samples), CHUNK):
        receiver.push(samples[first : first + CHUNK])
    receiver.flush()
    return receiver.counts()["frames"]


def command(folder: Path, *options: str) -> int:
    arguments = ["receive", "all.cf32", "--rx", str(NUM_RX), "--frame", str(RENEW), *options]
    printed = subprocess.check_output([sys.executable, "-m", "lcgnet", *arguments], cwd=folder)
    (folder / "out.npz").unlink(missing_ok=True)
    return int(printed.split(b" decoded")[0].split()[-1])


def flowgraph(folder: Path, vector: bool) -> int:
    top, receiver = (
        gr.top_block(),
        lcgnet.ofdm_receiver(RENEW, NUM_RX, outputs=STREAMED, vector=vector),
    )
    for port, name in enumerate(["all"] if vector else range(NUM_RX)):
        size = gr.sizeof_gr_complex * (NUM_RX if vector else 1)
        top.connect(blocks.file_source(size, str(folder / f"{name}.cf32")), (receiver, port))
    sink = blocks.null_sink(1)
    for user in range(2):
        top.connect((receiver, user), (sink, user))
    top.run()
    return receiver.counts()["frames"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--captures", nargs="+", help="each with one RENEW frame")
    parser.add_argument("--frames", type=int, default=2000)
    parser.add_argument("--rounds", type=int, default=3, help="of which the fastest counts")
    args = parser.parse_args()
    one = (
        np.concatenate([load_samples(p) for p in args.captures]) if args.captures else simulated(8)
    )
    each = len(args.captures) if args.captures else 8
    samples = np.tile(np.ascontiguousarray(one, np.complex64), (args.frames // each, 1))

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        samples.tofile(folder / "all.cf32")
        for antenna, stream in enumerate(samples.T):
            stream.copy().tofile(folder / f"{antenna}.cf32")
        contenders: dict[str, Callable[[], int | None]] = {
            "scipy's FFT": partial(fft, samples),
            "library": partial(library, samples, STREAMED),
            "command": partial(command, folder),
            "command, saving": partial(command, folder, "-o", "out.npz"),
            "block, vector port": partial(flowgraph, folder, True),
            "block, wires": partial(flowgraph, folder, False),
        }
        seconds = dict.fromkeys(contenders, np.inf)
        for _ in range(args.rounds):
            for label, work in contenders.items():
                start = time.perf_counter()
                frames = work()
                seconds[label] = min(seconds[label], time.perf_counter() - start)
                if frames not in (None, args.frames // each * each):
                    sys.exit(f"{label} decoded only {frames} frames")

    report = Report()
    report.section("Over the library", "", "MS/s", "× the FFT", "Of the library's rate")
    ffts = {label: taken / seconds["scipy's FFT"] for label, taken in seconds.items()}
    shares = {label: seconds["library"] / taken for label, taken in seconds.items()}
    for label in list(seconds)[1:]:
        rate = len(samples) / seconds[label] / 1e6
        report.row(label, figure(rate), figure(ffts[label]), f"{shares[label]:.0%}")
    is_slow = min(shares["block, vector port"], shares["block, wires"]) < LEAST_SHARE
    return int(is_slow or ffts["command, saving"] > MOST_FFTS)


if __name__ == "__main__":
    sys.exit(main())
