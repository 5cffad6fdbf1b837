"""Train a network and save it as a model file.

  lcgnet train --tx 24 --rx 96 --constellation 16qam -o v-24x96.lcg
  lcgnet train --start v-16x64-qam --channel-file site.npy -o site.lcg

An lcgnet-v or lcgnet-s model trained for one QAM size serves them all; BPSK needs its own.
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
    task = training_options.task_from_arguments(args, args.tx, args.rx, start)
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
