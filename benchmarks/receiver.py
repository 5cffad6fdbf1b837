# SPDX-License-Identifier: GPL-3.0-or-later
"""The sample rate that `Receiver` sustains on back-to-back frames, and where its time goes.

    python benchmarks/receiver.py [--captures capture_a.mat capture_b.mat] [--released CHECKOUT]

The RENEW frame may take 15 times scipy's FFT of the same samples. Two threads must give 1.6 times
the rate, and noise must cost no more than frames. CHECKOUT is a built release 0.1.0, whose stages
must be 30 times slower at 8×32.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft
from report import Report, figure
from timing import Clock, Contender, microseconds

from lcgnet.files import load_samples
from lcgnet.ofdm import Frame, load_frame
from lcgnet.ofdm.front_end import STAGES
from lcgnet.ofdm.modulation import modulate
from lcgnet.ofdm.multipath import MultipathChannel
from lcgnet.receiver import Receiver

RENEW = Path(__file__).resolve().parents[1] / "examples" / "frames" / "renew.toml"
MOST_FFTS, LEAST_THREAD_GAIN, LEAST_SPEEDUP = 15, 1.6, 30
WIDE = {
    "fft_size": 512,
    "prefix": 36,
    "data_symbols": 14,
    "data_bins": [n for n in range(-150, 151) if n and n % 25 != 12],
    "pilot_bins": [n for n in range(-150, 151) if n % 25 == 12],
    "pilots": [1, 1, -1] * 4,
    "preamble": {"prefix": 36},
}
SIZES = {"2x8": {}, "4x16": {}, "8x32": {}, "8x32w": WIDE, "16x64w": WIDE}

RELEASED = """
import json, sys, time
import numpy as np
import lcgnet
from lcgnet.ofdm import estimation, finder, load_frame, modulation, offsets, tracking
frame, samples = load_frame(**json.loads(sys.argv[1])), np.load(sys.argv[2])
detector = lcgnet.Detector("lcgnet-x", frame.constellation)
search, start = finder.FrameFinder(frame, samples.shape[1]), time.perf_counter()
for found in search.push(samples) + search.finish():
    grid = modulation.demodulate(frame, offsets.correct_offsets(frame, found.samples)[0])
    tracked = tracking.track(frame, grid, *estimation.estimate_channel(frame, grid))
    detector.detect(tracked.y, tracked.h, 1.0)
print((time.perf_counter() - start) * 1e6 / len(samples))
"""


def simulated(frame: Frame, num_rx: int, frames: int, snr_db: float) -> np.ndarray:
    """Each user has an offset of up to 0.002 bins, over TDL-A that is drawn anew for each frame."""
    rng = np.random.default_rng(0)
    symbols = rng.choice(frame.constellation.points, (frames, frame.vectors, frame.users))
    sent = np.concatenate([np.pad(modulate(frame, each), ((0, 80), (0, 0))) for each in symbols])
    offsets = rng.uniform(-0.002, 0.002, frame.users) / frame.fft_size
    channel = {"delay_spread": frame.prefix / 16, "hold": frame.length + 80}
    return MultipathChannel(frame.users, num_rx, snr_db, frequency_offsets=offsets, **channel)(sent)


def streaming(frame: Frame, samples: np.ndarray, **options: Any) -> tuple[Contender, Receiver]:
    """Pushes the samples again and again. Its time is for one sample on all antennas."""
    receiver = Receiver(frame, samples.shape[1], outputs="bits", **options)
    for _ in range(2):
        receiver.push(samples)
    return repeating(lambda: receiver.push(samples), len(samples)), receiver


def repeating(work: Callable[[], object], count: int) -> Contender:
    return Contender(lambda seconds: microseconds(work, count, seconds))


def profile(frame: Frame, samples: np.ndarray, seconds: float) -> dict[str, float]:
    """Each stage's share of the time."""
    contender, receiver = streaming(frame, samples)
    spent = dict.fromkeys(("search", "detection"), 0.0)

    def timed(name: str, function: Callable) -> Callable:
        def call(*arguments: Any, **keywords: Any) -> Any:
            start = time.perf_counter()
            result = function(*arguments, **keywords)
            spent[name] += time.perf_counter() - start
            return result

        return call

    receiver._locator.push = timed("search", receiver._locator.push)
    receiver.detector.detect = timed("detection", receiver.detector.detect)
    stages = receiver._decoder.front_end.seconds = np.zeros(len(STAGES))
    start = time.perf_counter()
    contender.measure(seconds)
    whole = time.perf_counter() - start
    parts = {"search": spent["search"], **dict(zip(STAGES, stages, strict=True)), **spent}
    parts["other"] = whole - sum(parts.values())
    return {name: part / whole for name, part in parts.items()}


def over_release(checkout: str, keys: dict[str, Any], samples: np.ndarray) -> float:
    """How many times the release's rate ours is. They take turns, with two frames for it."""
    frame = load_frame(**keys)
    with tempfile.TemporaryDirectory() as folder:
        np.save(name := f"{folder}/samples.npy", samples[: 2 * (frame.length + 80)])
        command = [sys.executable, "-c", RELEASED, json.dumps(keys), name]
        environment = os.environ | {"PYTHONPATH": str(Path(checkout) / "python")}
        theirs = Contender(lambda _: float(subprocess.check_output(command, env=environment)))
        times = Clock(3, 0.5).race({"ours": streaming(frame, samples)[0], "theirs": theirs})
    return float(np.median(times["theirs"] / times["ours"]))


def measure(frame: Frame, samples: np.ndarray, clock: Clock) -> dict[str, float]:
    """The median µs a sample of each way to run."""
    noise = np.random.default_rng(0).standard_normal(samples.view("f4").shape, "f4").view("c8")
    rows = np.ascontiguousarray(samples[: len(samples) // frame.fft_size * frame.fft_size].T)
    rows = rows.reshape(-1, frame.fft_size)[: (1 << 19) // frame.fft_size]
    default, receiver = streaming(frame, samples)
    times = clock.race(
        {
            "default": default,
            "lmmse": streaming(frame, samples, algorithm="lmmse")[0],
            "unrefined": streaming(frame, samples, algorithm="lmmse", rounds=0)[0],
            "threads": streaming(frame, samples, threads=2)[0],
            "noise": streaming(frame, noise)[0],
            "fft": repeating(lambda: scipy.fft.fft(rows), rows.size // samples.shape[1]),
        }
    )
    if receiver.counts()["dropped"] or not receiver.counts()["frames"]:
        sys.exit(f"frames were lost: {receiver.counts()}")
    return {name: float(np.median(each)) for name, each in times.items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--captures", nargs="+", help="each with one RENEW frame")
    parser.add_argument("--released", help="a built checkout of release 0.1.0")
    parser.add_argument("--sizes", nargs="*", choices=list(SIZES), default=list(SIZES))
    parser.add_argument("--snr", type=float, default=15, help="dB, all users at one antenna")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=0.3, help="of each turn")
    args = parser.parse_args()

    cases: dict[str, tuple[Frame, np.ndarray, dict[str, Any]]] = {}
    if args.captures:
        one = np.concatenate([load_samples(path) for path in args.captures], dtype=np.complex64)
        samples = np.tile(one, (64 // len(args.captures), 1))
        cases["RENEW 2×8"] = load_frame(RENEW), np.ascontiguousarray(samples), {}
    for name in args.sizes:
        users, num_rx = map(int, name.rstrip("w").split("x"))
        frame = load_frame(**(keys := SIZES[name] | {"users": users}))
        samples = simulated(frame, num_rx, max(12, (1 << 21) // (frame.length * num_rx)), args.snr)
        cases[f"{users}×{num_rx}, FFT {frame.fft_size}"] = frame, samples, keys

    report, misses = Report(), []
    columns = ("MS/s", "× the FFT", "LMMSE, MS/s", "Unrefined LMMSE, MS/s", "Two threads", "Noise")
    report.section("One thread, unless stated", "Frame", *columns, "× release 0.1.0")
    for label, (frame, samples, keys) in cases.items():
        times = measure(frame, samples, Clock(args.rounds, args.seconds))
        own, speedup = times["default"], None
        if args.released and label == "8×32, FFT 512":
            speedup = over_release(args.released, keys, samples)
        report.row(
            label,
            *map(figure, (1 / own, own / times["fft"], 1 / times["lmmse"], 1 / times["unrefined"])),
            f"{own / times['threads']:.2f}×",
            f"{times['noise'] / own:.0%}",
            figure(speedup) if speedup else "",
        )
        checks = {
            "the FFT": keys.get("users", 2) == 2 and own / times["fft"] > MOST_FFTS,
            "two threads": own / times["threads"] < LEAST_THREAD_GAIN,
            "noise": times["noise"] > own,
            "the release": speedup is not None and speedup < LEAST_SPEEDUP,
        }
        misses += [f"{label} against {name}" for name, is_missed in checks.items() if is_missed]

    report.section("Share of the time", "Frame", "search", *STAGES, "detection", "other")
    for label, (frame, samples, _) in cases.items():
        report.row(label, *(f"{share:.0%}" for share in profile(frame, samples, 0.2).values()))
    for miss in misses:
        report.say(f"MISSED: {miss}")
    return int(bool(misses))


if __name__ == "__main__":
    sys.exit(main())
