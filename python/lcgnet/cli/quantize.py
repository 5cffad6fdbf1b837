# SPDX-License-Identifier: GPL-3.0-or-later
"""Shrink a model's step sizes to indices into one table of at most 2^bits levels.

  lcgnet quantize v-32x64-bpsk --bits 3 -o q3.lcg

Methods:
  aware  retrain the step sizes and the levels together (the default, and the best)
  soft   learn a TanhSum staircase for the step sizes as they are, then freeze it
  hard   round to evenly spaced levels

The channel and the SNR range default to those that the model was trained for. A channel file must
be given again. Ctrl-C saves the best table so far.
"""

from __future__ import annotations

import argparse
from dataclasses import replace
from typing import Any

import lcgnet
from lcgnet.channels import CHANNELS, option_names
from lcgnet.extras import require
from lcgnet.model import Model

from . import training_options
from .channel_options import channel_is_given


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
    if args.snr is None:
        task = replace(task, **_trained_snr(model))
    if not channel_is_given(args):
        task = replace(task, **_trained_channel(model))
    outcome = require("lcgnet_training").quantize(
        model, task, args.bits, args.method, steps=args.steps, progress=not args.quiet
    )
    return training_options.deliver(outcome, task, args)


def _trained_snr(model: Model) -> dict[str, Any]:
    match model.recipe.get("snr_db"):
        case [int() | float() as low, int() | float() as high]:
            return {"snr_db": (low, high)}
    return {}


def _trained_channel(model: Model) -> dict[str, Any]:
    """Levels fitted on any other channel would undo the training."""
    name = str(model.recipe.get("channel"))
    if name not in CHANNELS:
        return {}
    options = {key: model.recipe[key] for key in option_names(name) if key in model.recipe}
    if name == "file":
        raise ValueError(
            f"the model was trained on {model.recipe.get('file', 'stored matrices')}; "
            "give those channels with --channel-file, or choose others with --channel"
        )
    if not all(isinstance(value, int | float) for value in options.values()):
        raise ValueError(
            f"the model was trained on a {name} channel with settings that cannot be read back "
            f"({options}); choose the channel with --channel and its flags"
        )
    return {"channel": name, "channel_options": options}
