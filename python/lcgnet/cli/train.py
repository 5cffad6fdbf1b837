# SPDX-License-Identifier: GPL-3.0-or-later
"""Train a network and save it as a model file.

  lcgnet train --tx 24 --rx 96 --constellation 16qam -o v-24x96.lcg
  lcgnet train --start v-16x64-qam --channel-file site.npy -o site.lcg
  lcgnet train --algorithm lcgnet-x --tx 16 --rx 64 --channel-file site.npy -o site.lcg

An lcgnet-v or lcgnet-s model trained for one QAM size serves them all; BPSK needs its own.
Given a size, lcgnet-x specialises the bundled model; given none, it learns every size anew.
Ctrl-C stops early and saves the best model so far.
"""

from __future__ import annotations

import argparse

import lcgnet
from lcgnet.extras import require

from . import training_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--tx", type=int, metavar="N", help="users")
    parser.add_argument("--rx", type=int, metavar="N", help="receive antennas")
    parser.add_argument(
        "--algorithm",
        "--kind",
        metavar="NAME",
        help="lcgnet-v (the default), lcgnet-s, lcgnet-x or detnet",
    )
    parser.add_argument("--layers", type=int, metavar="N", help="depth (15 for lcgnet-v and -s)")
    parser.add_argument(
        "--start",
        metavar="MODEL",
        help="fine-tune this model, a file or a bundled name; it sets the defaults above",
    )
    parser.add_argument(
        "--schedule",
        default="fast",
        metavar="NAME",
        help="fast (the default), or paper: from zero, layer by layer, from high SNR to low",
    )
    training_options.add_arguments(parser)


def run(args: argparse.Namespace) -> int | None:
    start = lcgnet.load_model(args.start) if args.start else None
    kind = args.algorithm or (start and start.kind)
    any_size = kind == "lcgnet-x" and args.tx is args.rx is (start and start.num_tx) is None
    num_tx, num_rx = (32, 64) if any_size else (args.tx, args.rx)
    task = training_options.task_from_arguments(args, num_tx, num_rx, start, any_size)
    outcome = require("lcgnet_training").train(
        task,
        args.algorithm,
        layers=args.layers,
        steps=args.steps,
        schedule=args.schedule,
        start=start,
        progress=not args.quiet,
    )
    return training_options.deliver(outcome, task, args)
