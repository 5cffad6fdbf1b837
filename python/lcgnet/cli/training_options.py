# SPDX-License-Identifier: GPL-3.0-or-later
"""What `lcgnet train` and `lcgnet quantize` share: their flags, and saving the result."""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import lcgnet
from lcgnet.constellations import NAMES
from lcgnet.extras import require
from lcgnet.model import Model
from lcgnet.model_file import encode

from .channel_options import add_channel_arguments, channel_is_given, channel_settings

if TYPE_CHECKING:
    from lcgnet_training import Outcome, Task

INTERRUPTED = 130


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--constellation", choices=NAMES, help="(qpsk, or the given model's)")
    parser.add_argument(
        "--snr",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="the range of SNRs to train for, in dB (0 30)",
    )
    parser.add_argument("--steps", type=int, metavar="N", help="optimiser steps (by network)")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="(0)")
    parser.add_argument("-q", "--quiet", action="store_true", help="no progress bar or report")
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="the model to write")
    add_channel_arguments(parser)
    parser.add_argument(
        "--held-out",
        type=float,
        metavar="SHARE",
        help="the last part of the channel file, kept for validation (0.2)",
    )


def task_from_arguments(
    args: argparse.Namespace,
    num_tx: int | None,
    num_rx: int | None,
    start: Model | None,
    any_size: bool = False,
) -> Task:
    """The task that the flags describe. Whatever they leave open is taken from ``start``."""
    _check_output(Path(args.output).expanduser())
    constellation = args.constellation or "qpsk"
    if start is not None:
        num_tx = start.num_tx if num_tx is None else num_tx
        num_rx = start.num_rx if num_rx is None else num_rx
        usual = "bpsk" if start.family == "real" else "qpsk"
        trained_for = start.recipe.get("constellation")
        constellation = args.constellation or (trained_for if trained_for in NAMES else usual)
    if num_tx is None or num_rx is None:
        raise ValueError("give the numbers of users and antennas, as in --tx 32 --rx 64")
    channel, options = channel_settings(args) if channel_is_given(args) else (None, {})
    if args.held_out is not None and channel != "file":
        raise ValueError("--held-out is a share of a --channel-file, and none was given")

    require("torch", "train")
    given = {"snr_db": args.snr and tuple(args.snr), "held_out": args.held_out}
    return require("lcgnet_training").Task(
        num_tx,
        num_rx,
        constellation,
        channel=channel,
        channel_options=options,
        seed=args.seed,
        any_size=any_size,
        **{name: value for name, value in given.items() if value is not None},
    )


def deliver(outcome: Outcome, task: Task, args: argparse.Namespace) -> int | None:
    """Save the model, say how it does, and return the exit status."""
    lcgnet.save_model(outcome.model, args.output)
    if outcome.interrupted:
        print(f"Interrupted: the best model so far is saved as {args.output}", file=sys.stderr)
        return INTERRUPTED
    if not args.quiet:
        print(f"Saved {args.output} ({len(encode(outcome.model)):,} bytes).")
        print(require("lcgnet_training.assessment").report(outcome.model, task))
    return None


def _check_output(path: Path) -> None:
    """Fail now, and not once the training is done."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder; give the model a file name, such as model.lcg")
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: there is no folder {path.parent}")
    if not path.is_char_device() and not os.access(path.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: no permission to write in {path.parent}")
