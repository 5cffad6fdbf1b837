# SPDX-License-Identifier: GPL-3.0-or-later
"""Run the experiments of the LcgNet paper, and print each claim beside our figure.

  lcgnet reproduce --quick
  lcgnet reproduce sizes quantizers -o results

Experiments:
  layers      NMSE against the number of layers
  nmse        NMSE against SNR, for the bundled models
  ml          10x10 against maximum likelihood
  sizes       32x32, 32x64 and 32x128
  qam         QPSK and 16-QAM
  channels    Kronecker and TDL-A channels
  mismatch    training on one channel and testing on another, then fine-tuning
  detnet      LcgNetV against DetNet
  quantizers  hard against soft quantizers, and their staircases
  costs       operations and memory

Each writes its plots, a CSV file for each plot, and one of its claims as soon as it ends.
Brackets hold 95% confidence intervals.
"""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path

from lcgnet.extras import require
from lcgnet.plotting import FORMATS

from ._table import print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("experiments", nargs="*", metavar="EXPERIMENT", help="(all of them)")
    parser.add_argument("--quick", action="store_true", help="less data and training")
    parser.add_argument(
        "-o", "--output", default="reproduction", metavar="FOLDER", help="(reproduction)"
    )
    parser.add_argument("--format", choices=FORMATS, default="png", help="of the plots (png)")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="(0)")


def run(args: argparse.Namespace) -> None:
    require("torch", "train")
    require("matplotlib")
    paper = require("lcgnet_training.paper")
    names = list(dict.fromkeys(args.experiments or paper.EXPERIMENTS))
    for name in names:
        if name not in paper.EXPERIMENTS:
            known = ", ".join(paper.EXPERIMENTS)
            raise ValueError(f"there is no experiment {name!r}; choose from {known}")
    folder = Path(args.output).expanduser()
    effort = paper.QUICK if args.quick else paper.FULL
    testbench = paper.Testbench(folder / "models", effort, args.seed, _show_activity)
    testbench.task()  # Refuses a bad seed before anything is written.
    _make_folder(folder)

    for number, name in enumerate(names, 1):
        print(f"== {name} ({number} of {len(names)})", flush=True)
        try:
            result = paper.EXPERIMENTS[name](testbench)
        finally:
            _show_activity("")
        result.save(folder, name, args.format)
        rows = [(claim.quantity, claim.paper, claim.ours()) for claim in result.claims]
        print_table([("", "paper", "ours"), *rows], "<<<")
        print(flush=True)
    print(f"The plots and CSV files are in {folder}")


def _make_folder(folder: Path) -> None:
    """Fail now, and not after the first experiment."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; give a folder for the results")
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise ValueError(f"no permission to write in {folder}")


def _show_activity(text: str) -> None:
    if sys.stderr.isatty():
        print(f"\r\033[K{text}", end="", file=sys.stderr, flush=True)
