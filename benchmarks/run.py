# SPDX-License-Identifier: GPL-3.0-or-later
"""The speed benchmark. With no flags it runs all three parts; docs/speed.md gives the method.

python benchmarks/run.py --targets --quick
python benchmarks/run.py --targets v block
python benchmarks/run.py --survey --sizes 32x64 --vectors 1 --contenders lcgnet-v lmmse
"""

from __future__ import annotations

import os

# BLAS reads these as it loads, here and in Sionna's process.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import platform
import re
from contextlib import closing, suppress
from importlib import metadata
from pathlib import Path

import contenders
import stream
import survey
import targets
from cases import SNR_DB, VECTORS
from report import Report
from timing import Clock

from lcgnet import native
from lcgnet.atomic import atomic_write

ROOT = Path(__file__).resolve().parents[1]
SIZES = {f"{users}x{antennas}": (users, antennas) for users, antennas in SNR_DB}
FULL, QUICK = Clock(rounds=15, seconds=0.1), Clock(rounds=3, seconds=0.03)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    groups, names = ", ".join(targets.GROUPS), ", ".join(contenders.NAMES)
    add("--targets", nargs="*", choices=targets.GROUPS, metavar="NAME", help=f"all, or of {groups}")
    add("--stream", action="store_true", help="latency, memory, long batches, OFDM bandwidth")
    add("--survey", action="store_true", help="every contender at every size, with a plot")
    add("--sizes", nargs="+", choices=SIZES, metavar="SIZE", help=f"of {', '.join(SIZES)}")
    add("--vectors", nargs="+", type=int, metavar="K", help="vectors a channel (1 14 168 1024)")
    add("--contenders", nargs="+", choices=contenders.NAMES, metavar="NAME", help=f"of {names}")
    add("--quick", action="store_true", help="3 short rounds in place of 15")
    sionna = ROOT / ".venv-sionna" / "bin" / "python"
    add("--sionna", type=Path, default=sionna, metavar="PYTHON", help="(.venv-sionna/bin/python)")
    add("-o", "--output", type=Path, default=ROOT / "out", metavar="FOLDER", help="(out)")
    args = parser.parse_args()
    if args.vectors and not 1 <= min(args.vectors) <= max(args.vectors) <= 16384:
        parser.error("--vectors must be from 1 to 16384")
    if not native.available():
        parser.error(native.unavailable_reason())
    try:
        args.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {args.output}: {error.strerror}")
    args.survey = args.survey or bool(args.sizes or args.vectors or args.contenders)
    if args.targets is None and not (args.stream or args.survey):
        args.targets, args.stream, args.survey = [], True, True
    return args


def describe_machine(clock: Clock) -> str:
    processor = platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    gigaflops = 1 / clock.race({"peak": contenders.fma_peak(1e3)})["peak"].min()
    versions = []
    for package in ("numpy", "scipy", "torch", "onnxruntime"):
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    return (
        f"{processor}, {native.simd_path()} kernels, FMA peak {gigaflops:.1f} GFLOP/s on one core; "
        f"{', '.join(versions)}. Medians of {clock.rounds} rounds, with 16-QAM."
    )


def main() -> None:
    args, report = parse_arguments(), Report()
    clock = QUICK if args.quick else FULL
    report.say(f"# Speed\n\n{describe_machine(clock)}")
    saved = [args.output / "speed.md"]
    with closing(contenders.Field(args.sionna)) as field:
        if args.targets is not None:
            targets.run(args.targets or list(targets.GROUPS), field, clock, report)
        if args.stream:
            stream.run(clock, report)
        if args.survey:
            sizes = [SIZES[size] for size in args.sizes or SIZES]
            names = args.contenders or contenders.NAMES
            if times := survey.run(sizes, args.vectors or VECTORS, names, field, clock, report):
                saved.append(args.output / "speed.png")
                survey.plot(times, saved[-1])
    with atomic_write(saved[0]) as file:
        file.write("\n".join([*report.lines, ""]).encode())
    print(f"\nSaved {' and '.join(map(str, saved))}")


if __name__ == "__main__":
    main()
