# SPDX-License-Identifier: GPL-3.0-or-later
"""The memory that reading a CSV takes, over the larger of the file and its array. The limit is 3.

python benchmarks/text_memory.py [--mib 255] [SHAPE ...]
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from report import Report

LIMIT = 3.0

# The header, a cell, the cells of a line (or 0 for eight long lines), and how it is read.
SHAPES = {
    "matrices": ("", "{:.15g}{:+.15g}i", 8, "load_channels(p, axes='count*rx,tx', num_rx=8)"),
    "short-cells": ("", "{:.0f}{:+.0f}i", 8, "load_channels(p, axes='count*rx,tx', num_rx=8)"),
    "parts": ("I0,Q0,I1,Q1\n", "{:.4f},{:.4f}", 2, "load_samples(p)"),
    "long-lines": ("", "{:.6f}{:+.6f}j", 0, "load_samples(p)"),
}
READER = """
import re, sys, time
from lcgnet.files import load_channels, load_samples
peak = lambda: 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
p, before, start = sys.argv[1], peak(), time.process_time()
array = {}
print(peak() - before, array.nbytes, time.process_time() - start)
"""


def write(path: Path, header: str, cell: str, width: int, size: int) -> None:
    cells = [cell.format(*pair) for pair in np.random.default_rng(0).normal(0, 2, (4096, 2))]
    if width:
        block = "".join(",".join(cells[n : n + width]) + "\n" for n in range(0, len(cells), width))
    else:
        block = ",".join(cells * (size // 8 // len(",".join([*cells, ""])))) + "\n"
    with path.open("w") as file:
        file.write(header)
        for _ in range(size // len(block)):
            file.write(block)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shapes", nargs="*", help=f"of {', '.join(SHAPES)}")
    parser.add_argument("--mib", type=int, default=255, help="each file's size")
    args = parser.parse_args()
    report, worst = Report(), 0.0
    report.section(
        "Reading a CSV", "Shape", "File, MiB", "Array, MiB", "Peak, MiB", "Ratio", "CPU, s"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name in args.shapes or SHAPES:
            header, cell, width, call = SHAPES[name]
            write(path, header, cell, width, args.mib << 20)
            printed = subprocess.check_output([sys.executable, "-c", READER.format(call), path])
            peak, array, seconds = map(float, printed.split())
            sizes = path.stat().st_size, array, peak
            ratio = peak / max(sizes[:2])
            worst = max(worst, ratio)
            report.row(name, *(f"{n / 2**20:.0f}" for n in sizes), f"{ratio:.2f}", f"{seconds:.0f}")
    return int(worst > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
