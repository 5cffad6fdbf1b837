"""Shrink a model's step sizes to indices into one table of at most 2^bits levels.

  lcgnet quantize v-32x64-bpsk --bits 3 -o q3.lcg

Methods:
  aware  retrain the step sizes and the levels together (the default, and the best)
  soft   learn a TanhSum staircase for the step sizes as they are, then freeze it
  hard   round to evenly spaced levels

Give the channel flags that the model was trained with. Ctrl-C saves the best table so far.
"""

from __future__ import annotations

import argparse

import lcgnet
from lcgnet.extras import require

from . import training_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", help="an lcgnet-v or lcgnet-s model: a file or a bundled name")
    parser.add_argument("--bits", type=int, default=3, metavar="N", help="2 to 8 (3)")
    parser.add_argument("--method", choices=("aware", "soft", "hard"), default="aware")
    training_options.add_arguments(parser)


def run(args: argparse.Namespace) -> int | None:
    model = lcgnet.load_model(args.model)
    if model.kind not in ("lcgnet-v", "lcgnet-s"):
        raise ValueError(f"only lcgnet-v and lcgnet-s can be quantized, not {model.kind}")
    task = training_options.task_from_arguments(args, None, None, model)
    outcome = require("lcgnet_training").quantize(
        model, task, args.bits, args.method, steps=args.steps, progress=not args.quiet
    )
    return training_options.deliver(outcome, task, args)
