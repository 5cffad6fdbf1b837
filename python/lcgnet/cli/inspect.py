# SPDX-License-Identifier: GPL-3.0-or-later
"""Describe a model file or a bundled model. With no argument, list the bundled models.

A name such as v-4x8-qam or s-4x8-bpsk shows what LcgNetV or LcgNetS uses at that size: a trained
model, or computed step sizes.
"""

import argparse

import lcgnet
from lcgnet import model_file
from lcgnet.cli._table import print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", nargs="?", metavar="MODEL", help="a model file or a bundled name")


def run(args: argparse.Namespace) -> None:
    if args.model is not None:
        print(lcgnet.load_model(args.model).describe())
        return
    models = {name: lcgnet.load_model(name) for name in lcgnet.bundled_models()}
    order = sorted(models, key=lambda name: _place(models[name]))
    header = ("name", "kind", "users x antennas", "symbols", "layers", "bytes")
    print_table([header, *((name, *_facts(models[name])) for name in order)], "<<<<>>")


def _place(model: lcgnet.Model) -> tuple[str, int, int]:
    return model.kind, model.num_tx or 0, model.num_rx or 0


def _facts(model: lcgnet.Model) -> tuple[object, ...]:
    symbols = "BPSK" if model.family == "real" else "QPSK, QAM"
    return model.kind, model.size, symbols, model.layers, len(model_file.encode(model))
