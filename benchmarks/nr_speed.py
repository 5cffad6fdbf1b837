# SPDX-License-Identifier: GPL-3.0-or-later
"""Slots a second of the PUSCH receiver: 51 resource blocks at MCS 14, over TDLB100 at 35 Hz.

  python benchmarks/nr_speed.py --sionna .venv-sionna/bin/python

Real time is 2,000 slots a second. With --sionna, the command fails below 500 times Sionna's rate.
"""

import os

# BLAS reads these as it loads, here and in Sionna's process.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from nr_sionna import sionna
from report import Report, figure
from timing import microseconds

from lcgnet import nr
from lcgnet.nr.description_file import default_keys

REAL_TIME, TARGET = 2000, 500
SLOTS, SNR_DB, WEAK_DB = 8, 5.0, -3.5


def link(
    layers: int, antennas: int, snr_db: float
) -> tuple[nr.PuschTransmitter, list[np.ndarray], nr.TdlChannel]:
    keys = default_keys(layers)
    users = [user | {"mcs": 14} for user in keys["users"]]
    transmitter = nr.PuschTransmitter(keys | {"resource_blocks": 51, "users": users})
    payloads = transmitter.random_payloads(SLOTS, np.random.default_rng(0))
    return transmitter, payloads, nr.TdlChannel(transmitter.uplink, antennas, "tdlb100", 35, snr_db)


def rate(work: Callable[[], object], slots: int = SLOTS) -> float:
    """The best of several tries, as Sionna's is."""
    return 1e6 / min(microseconds(work, slots, 0.03) for _ in range(15))


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--sionna", type=Path, metavar="PYTHON")
    parser.add_argument("--threads", type=int, default=os.cpu_count(), help="(one a core)")
    args, report = parser.parse_args(), Report()
    report.section("PUSCH", "Case", "Passed", "Rounds", "Slots a second", "Over real time")

    def measure(name: str, uplink: nr.Uplink, grid: np.ndarray, threads: int = 1) -> float:
        receiver = nr.PuschReceiver(uplink, threads=threads)
        result, found = receiver.decode(grid), rate(lambda: receiver.decode(grid))
        cells = f"{result.crc_ok.mean():.0%}", f"{result.rounds.mean():.1f}", figure(found)
        report.row(name, *cells, f"{REAL_TIME / found:.1f}")
        return found

    def grids(*sizes: float) -> tuple[nr.Uplink, np.ndarray]:
        transmitter, payloads, channel = link(*sizes)
        return transmitter.uplink, channel.apply_to_grid(transmitter.encode(payloads))

    uplink, grid = grids(4, 16, SNR_DB)
    ours = measure(f"4×16, {SNR_DB:g} dB", uplink, grid)
    measure(f"4×16, {args.threads} threads", uplink, grid, args.threads)
    measure(f"4×16, {WEAK_DB:g} dB", *grids(4, 16, WEAK_DB))
    measure("4×16, noise alone", *grids(4, 16, -100))
    measure("12×64, 0 dB", *grids(12, 64, 0))

    transmitter, payloads, channel = link(4, 16, SNR_DB)
    samples = channel.apply(transmitter.samples([np.resize(p, (20, p.shape[1])) for p in payloads]))
    stream = nr.PuschStream(uplink, 16)
    results = [slot.result for slot in stream.push(samples)]
    found = rate(lambda: stream.push(samples), 20)
    passed, rounds = (np.mean([getattr(r, name) for r in results]) for name in ("crc_ok", "rounds"))
    report.row(
        "4×16, from samples",
        f"{passed:.0%}",
        f"{rounds:.1f}",
        figure(found),
        f"{REAL_TIME / found:.1f}",
    )
    if not args.sionna:
        return 0
    with sionna(args.sionna) as ask:
        theirs = 1 / ask(uplink, 0, [p[:1] for p in payloads], grid[:3], SNR_DB)["seconds"].min()
    report.say(f"\nSionna's default receiver: {figure(theirs)} slots a second.")
    report.say(f"One thread is {figure(ours / theirs)} times as fast; the target is {TARGET}.")
    return int(ours < TARGET * theirs)


if __name__ == "__main__":
    sys.exit(main())
