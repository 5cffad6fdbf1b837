# SPDX-License-Identifier: GPL-3.0-or-later
"""Write a model's bare network as a self-contained ONNX graph, which plain onnxruntime runs.

  lcgnet export v-32x64-qam -o v.onnx
  lcgnet export x-any --tx 16 --rx 64 --constellation 16qam -o x.onnx

Every array is float32, with (real, imaginary) on the last axis of the complex ones:
  in   y (channels, vectors, antennas, 2), h (channels, antennas, users, 2), noise_var (channels)
  out  estimates and unbiased, each (channels, vectors, users, 2)

Symbols have unit energy. Decide each as the point nearest to `unbiased`.
The graph has no check: it computes what a detector does with check=False.
"""

import argparse
import os

import lcgnet
from lcgnet.algorithms.base import Settings
from lcgnet.algorithms.traceable import Traceable
from lcgnet.atomic import atomic_write
from lcgnet.constellations import NAMES
from lcgnet.graphs.runtime import make_graph
from lcgnet.limits import check_sizes

_OUTPUTS = ("estimates", "unbiased")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file or a bundled name")
    parser.add_argument("--tx", type=int, metavar="N", help="users (the model's)")
    parser.add_argument("--rx", type=int, metavar="N", help="receive antennas (the model's)")
    parser.add_argument("--constellation", choices=NAMES, help="needed for lcgnet-x")
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="the graph to write")


def run(args: argparse.Namespace) -> None:
    model = lcgnet.load_model(args.model)
    source, target = map(os.path.expanduser, (args.model, args.output))
    if os.path.exists(source) and os.path.exists(target) and os.path.samefile(source, target):
        raise ValueError(f"{args.output} is the model itself; give the graph a name of its own")
    kind = lcgnet.ALGORITHMS.get(model.kind)
    if kind is None or not issubclass(kind, Traceable):
        raise ValueError(f"this release cannot export a model of kind {model.kind}")
    num_tx = model.num_tx if args.tx is None else args.tx
    num_rx = model.num_rx if args.rx is None else args.rx
    if num_tx is None or num_rx is None:
        raise ValueError("the model serves any size, but a graph has one: give --tx and --rx")
    check_sizes(num_tx, num_rx)
    constellation = lcgnet.as_constellation(args.constellation or _usual_constellation(model))
    algorithm = kind(Settings(constellation, model, "numpy", distortion=0.0, check=False))
    algorithm.prepare(num_tx, num_rx)

    every_qam = model.kind in ("lcgnet-v", "lcgnet-s") and model.family == "complex"
    symbols = "any constellation" if every_qam else constellation.name
    graph = make_graph(
        algorithm.trace,
        model,
        (num_tx, num_rx),
        _OUTPUTS,
        algorithm=model.kind,
        constellation=symbols,
        model_checksum=model.checksum,
    )
    with atomic_write(args.output) as file:
        file.write(graph)
    print(
        f"Saved {args.output} ({len(graph):,} bytes): {model.kind}, {num_tx}x{num_rx}, {symbols}."
    )


def _usual_constellation(model: lcgnet.Model) -> str:
    if model.kind == "lcgnet-x":
        raise ValueError("an lcgnet-x graph is for one constellation: give --constellation")
    trained_for = model.recipe.get("constellation")
    return trained_for if trained_for in NAMES else "bpsk" if model.family == "real" else "qpsk"
