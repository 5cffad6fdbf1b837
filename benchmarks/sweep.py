# SPDX-License-Identifier: GPL-3.0-or-later
"""The rate of `lcgnet ber`, beside the same sweep in plain batched numpy with LMMSE.

Both draw a new channel for each vector, and run on one core and then on two. The command is timed
whole, from its start to its saved plot. The numpy sweep is timed after its processes have started.
Run it on an idle machine. It exits with status 1 if a target is missed.
"""

import argparse
import csv
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import lcgnet
from lcgnet.channels.fading import correlation_root

SNRS_DB = (8, 12, 16)
BATCH = 128
OVER_NUMPY, OVER_ONE_WORKER = 3.0, 1.7


def numpy_sweep(args: argparse.Namespace, seed: int) -> tuple[float, float]:
    """Vectors a second, and the bit error rate at the first SNR. Single precision throughout."""
    rng, points = np.random.default_rng(seed), lcgnet.as_constellation(args.constellation)
    roots = [correlation_root(size, 0.5) for size in (args.rx, args.tx)]

    def normal(variance: float, *shape: int) -> np.ndarray:
        parts = rng.standard_normal((*shape, 2), np.float32)
        parts *= np.float32((variance / 2) ** 0.5)
        return parts.view(np.complex64)[..., 0]

    batches = max(1, args.vectors // 16 // len(SNRS_DB) // BATCH)
    errors, start = dict.fromkeys(SNRS_DB, 0), time.perf_counter()
    for snr_db in SNRS_DB * batches:
        noise_var = lcgnet.noise_variance(snr_db, args.tx, args.rx)
        bits = rng.integers(0, 2, (BATCH, args.tx * points.bits_per_symbol), np.uint8)
        h = normal(1 / args.rx, BATCH, args.rx, args.tx)
        if args.channel == "kronecker":
            h = roots[0] @ h @ roots[1]
        y = h @ points.modulate(bits)[..., None] + normal(noise_var, BATCH, args.rx, 1)
        adjoint = h.conj().transpose(0, 2, 1)
        gram = adjoint @ h + noise_var * np.eye(args.tx, dtype=np.float32)
        estimates = np.linalg.solve(gram, adjoint @ y)[..., 0]
        errors[snr_db] += np.count_nonzero(points.bits(points.decide(estimates)) != bits)
    rate = len(SNRS_DB) * batches * BATCH / (time.perf_counter() - start)
    return rate, errors[SNRS_DB[0]] / (batches * bits.size)


def time_numpy(args: argparse.Namespace, cores: int) -> tuple[float, float]:
    with multiprocessing.get_context("spawn").Pool(cores) as pool:
        results = pool.starmap(numpy_sweep, [(args, seed) for seed in range(cores)], chunksize=1)
    return sum(rate for rate, _ in results), results[0][1]


def time_command(args: argparse.Namespace, workers: int) -> tuple[float, float]:
    bits_per_vector = args.tx * lcgnet.as_constellation(args.constellation).bits_per_symbol
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ber.csv")
        flags = {name: vars(args)[name] for name in ("tx", "rx", "constellation", "channel")} | {
            "detectors": args.detector,
            "snr": ",".join(map(str, SNRS_DB)),
            "errors": 10**15,
            "bits": args.vectors // len(SNRS_DB) * bits_per_vector,
            "workers": workers,
            "output": path,
        }
        command = [sys.executable, "-m", "lcgnet", "ber", *(f"--{k}={v}" for k, v in flags.items())]
        start = time.perf_counter()
        done = subprocess.run(command, capture_output=True, text=True)
        seconds = time.perf_counter() - start
        if done.returncode:
            sys.exit(done.stderr)
        rows = list(csv.DictReader(path.read_text().splitlines()))
    vectors = sum(int(row["bits"]) for row in rows) / bits_per_vector
    return vectors / seconds, float(rows[0]["ber"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tx", type=int, default=32)
    parser.add_argument("--rx", type=int, default=64)
    parser.add_argument("--constellation", default="16qam")
    parser.add_argument("--channel", choices=["rayleigh", "kronecker"], default="rayleigh")
    parser.add_argument("--detector", default="lcgnet-v")
    parser.add_argument("--vectors", type=int, default=1_200_000, help="numpy gets a sixteenth")
    parser.add_argument("--cores", type=int, nargs="+", default=[1, 2])
    args = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

    print(f"{args.tx}x{args.rx}, {args.constellation}, {args.channel}; vectors a second")
    rates, ratios = {}, []
    for cores in args.cores:
        plain, plain_ber = time_numpy(args, cores)
        rates[cores], ber = time_command(args, cores)
        print(
            f"{cores} core(s): numpy LMMSE {plain:,.0f} (BER {plain_ber:.4f} at {SNRS_DB[0]} dB), "
            f"lcgnet ber with {args.detector} {rates[cores]:,.0f} (BER {ber:.4f})",
            flush=True,
        )
        ratios.append((f"over numpy on {cores} core(s)", rates[cores] / plain, OVER_NUMPY))
    if {1, 2} <= set(rates):
        ratios.append(("two workers over one", rates[2] / rates[1], OVER_ONE_WORKER))
    for name, ratio, target in ratios:
        print(f"{name}: {ratio:.2f} (target {target}){'' if ratio >= target else '  MISSED'}")
    return int(any(ratio < target for _, ratio, target in ratios))


if __name__ == "__main__":
    sys.exit(main())
