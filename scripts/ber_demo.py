# SPDX-License-Identifier: GPL-3.0-or-later
"""Run examples/ber_link.grc over a range of SNRs, print its bit error rates and plot them."""

import argparse
import csv
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from lcgnet import plotting
from lcgnet.constellations import NAMES

ROOT = Path(__file__).resolve().parents[1]

Results = dict[float, dict[str, dict[str, str]]]  # SNR → detector → a row of the flowgraph's CSV

# Where the curves of 32 users on 64 antennas begin to fall.
FIRST_SNR_DB = {"bpsk": -4, "qpsk": 0, "16qam": 8, "64qam": 14, "256qam": 20}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("scripts/demo", description=__doc__, allow_abbrev=False)
    parser.add_argument("--tx", type=int, default=32, help="users (default: 32)")
    parser.add_argument("--rx", type=int, default=64, help="antennas (default: 64)")
    parser.add_argument("--constellation", choices=NAMES, default="16qam", help="default: 16qam")
    parser.add_argument("--snr", type=float, nargs="+", help="dB (default: six, 2 dB apart)")
    parser.add_argument("--count", type=int, default=30_000, help="vectors an SNR (default: 30000)")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="the plot (default: out/ber.png)"
    )
    args = parser.parse_args()
    args.snr = args.snr or [FIRST_SNR_DB[args.constellation] + 2 * step for step in range(6)]
    return args


def run_python(*arguments: object) -> str:
    """Run a program with this interpreter, which can import the blocks, and return its output."""
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | {"GRC_BLOCKS_PATH": str(ROOT / "grc")},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        complaint = done.stderr.strip().splitlines()[-1:] or [done.stdout]
        raise ValueError(f"{Path(str(arguments[0])).name} failed: {complaint[0]}")
    return done.stdout


def measure(program: Path, args: argparse.Namespace) -> Results:
    """Run the flowgraph at each SNR, printing the table as it grows."""
    results: Results = {}
    for snr in sorted(args.snr):
        output = run_python(
            program,
            f"--num-tx={args.tx}",
            f"--num-rx={args.rx}",
            f"--constellation={args.constellation}",
            f"--snr-db={snr}",
            f"--count={args.count}",
        )
        lines = output[output.index("detector,") :].splitlines()
        rows = {row["detector"]: row for row in csv.DictReader(lines)}
        if not results:
            print_row("SNR, dB", *rows, "lcgnet-x escalated")
        results[snr] = rows
        escalated = float(rows["lcgnet-x"]["escalated"])
        print_row(f"{snr:g}", *map(error_rate, rows.values()), f"{escalated:18.2%}")
    return results


def error_rate(row: dict[str, str]) -> str:
    return f"{float(row['ber']):.2e}" if int(row["bit_errors"]) else "no errors"


def print_row(*cells: str) -> None:
    print("  ".join(f"{cell:>9}" for cell in cells), flush=True)


def plot(results: Results, title: str, path: Path) -> None:
    axes = plotting.new_plot(plotting.SNR_LABEL, "Bit error rate", title, log=True)
    axes.set_ylim(1e-6, 1, auto=True)  # for when there is no error to draw
    for index, name in enumerate(next(iter(results.values()))):
        rates = [float(rows[name]["ber"]) for rows in results.values()]
        plotting.draw_ber_curve(axes, index, name, list(results), rates)
    plotting.save_plot(axes, path)


def main() -> None:
    args = parse_arguments()
    path = args.output or ROOT / "out" / "ber.png"
    plotting.plot_format(path)
    symbols = args.constellation.upper().replace("QAM", "-QAM")
    title = f"{args.tx} users, {args.rx} antennas, {symbols}, Rayleigh fading"
    print(f"Bit error rates from examples/ber_link.grc: {title}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        run_python(shutil.which("grcc"), "-o", folder, ROOT / "examples" / "ber_link.grc")
        results = measure(Path(folder, "ber_link.py"), args)
    path.parent.mkdir(parents=True, exist_ok=True)
    plot(results, title, path)
    print(f"\nSaved the plot as {path}")
    print(f"For longer sweeps, with confidence intervals, see: {sys.prefix}/bin/lcgnet ber --help")
    print(f"To use the blocks in GNU Radio Companion, run: {sys.prefix}/bin/lcgnet doctor --fix")


if __name__ == "__main__":
    try:
        main()
    except (ValueError, OSError) as error:
        sys.exit(f"scripts/demo: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
