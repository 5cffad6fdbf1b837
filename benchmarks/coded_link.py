# SPDX-License-Identifier: GPL-3.0-or-later
"""The SNR at which examples/coded_link.grc reaches a bit error rate of 1e-4, for each detector.

All detectors see the same bits, channels and noise.
"""

from __future__ import annotations

import argparse
import math
import os
import runpy
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gnuradio import lcgnet

ROOT = Path(__file__).resolve().parents[1]
PUNCTURE_PATTERNS = {"1/2": "11", "3/4": "111001"}
TARGET_BER = 1e-4
STEP_DB = 0.5


def compile_link() -> Callable[..., Any]:
    """Return the class that grcc makes of the example."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            ["grcc", "-o", folder, ROOT / "examples" / "coded_link.grc"],
            env=os.environ | {"GRC_BLOCKS_PATH": str(ROOT / "grc")},
            stdout=subprocess.DEVNULL,
            check=True,
        )
        return runpy.run_path(os.path.join(folder, "coded_link.py"))["coded_link"]


def bit_error_rate(link: Callable[..., Any], errors: int, **settings: Any) -> float:
    """Run until there are ``errors`` errors, or there would have been at half the target BER."""
    bits = wrong = seed = 0
    while wrong < errors and bits < 2 * errors / TARGET_BER:
        top = link(seed=seed, frames=500, **settings)
        lcgnet.run(top)
        bits, wrong, seed = bits + top.errors.bits(), wrong + top.errors.bit_errors(), seed + 1
    print(f"  {settings}: {wrong} errors in {bits} bits", flush=True)
    return max(wrong, 1) / bits


def snr_at_target(link: Callable[..., Any], errors: int, **settings: Any) -> float:
    """Raise the SNR until the BER is below the target, and interpolate in log BER."""
    snr_db, before = 5.0, None
    while snr_db < 40:
        ber = bit_error_rate(link, errors, snr_db=snr_db, **settings)
        if ber < TARGET_BER:
            if before is None:
                raise ValueError(f"the BER is already {ber:.1e} at {snr_db} dB")
            share = math.log(TARGET_BER / ber) / math.log(before[1] / ber)
            return snr_db - share * (snr_db - before[0])
        before = snr_db, ber
        snr_db += 2 * STEP_DB if ber > 30 * TARGET_BER else STEP_DB
    return math.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--detectors", nargs="+", default=["lmmse", "lcgnet-x"])
    parser.add_argument("--rates", nargs="+", choices=PUNCTURE_PATTERNS, default=PUNCTURE_PATTERNS)
    parser.add_argument("--errors", type=int, default=1000, help="bit errors at each point")
    args = parser.parse_args()
    link, rows = compile_link(), []
    for rate in args.rates:
        needed = {
            name: snr_at_target(link, args.errors, algorithm=name, puncture=PUNCTURE_PATTERNS[rate])
            for name in args.detectors
        }
        first = needed[args.detectors[0]]
        rows += [
            f"| {rate} | {name} | {db:.2f} | {first - db:.2f} |" for name, db in needed.items()
        ]
    print(f"| Code rate | Detector | SNR, dB | Gain on {args.detectors[0]}, dB |")
    print("|---|---|---|---|", *rows, sep="\n")


if __name__ == "__main__":
    main()
