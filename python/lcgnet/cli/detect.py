# SPDX-License-Identifier: GPL-3.0-or-later
"""Stream received vectors y and channels h from files through the detector block.

Files are npy, npz, MAT, HDF5, CSV or raw complex64. With fewer channels than vectors, each
channel serves an equal run of vectors. Given the sent symbols, it reports error rates: they
must be points of a unit-energy constellation, and erased vectors count like any other.

Results have a row for each vector. A raw file has no header: it is complex64, float32 for llrs, and
bytes for bits and status. Without GNU Radio, the command warns and calls the library directly.

  lcgnet detect capture.npz
  lcgnet detect --y y.cf32 --h h.cf32 --tx 4 --rx 16 --constellation qpsk -o symbols.npy
"""

import argparse
import importlib.util
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import lcgnet
from lcgnet import constellations
from lcgnet.atomic import atomic_write
from lcgnet.cli._table import print_table
from lcgnet.detection import OUTPUT_TYPES, Outputs, outputs_for
from lcgnet.detector import BACKENDS
from lcgnet.files._writers import holds_several, writer_for
from lcgnet.files.side_information import load_covariances, load_prior
from lcgnet.files.vectors import Vectors, load_vectors, row_slices, sent_labels
from lcgnet.mixed_constellation import Constellations, each_user, runs

_INPUTS = {
    "y": ("the received vectors", "count,rx"),
    "h": ("the channels", "rx,tx,count"),
    "sent": ("the sent symbols, for error rates", "count,tx"),
}
_SIDE_INPUTS = {
    "noise-cov": "E[n nᴴ] of noise and interference, one for all channels or one for each",
    "prior": "a decoder's LLRs, a row for each vector; saved llrs are then extrinsic",
}


def _add_input_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="a file with y, h and maybe sent")
    group = parser.add_argument_group("input")
    for name, (meaning, axes) in _INPUTS.items():
        group.add_argument(f"--{name}", metavar="FILE", help=f"a file of {meaning}")
        group.add_argument(f"--{name}-variable", metavar="NAME", help="its variable, or REAL,IMAG")
        group.add_argument(f"--{name}-axes", metavar="AXES", help=f"its axes, such as {axes}")
    group.add_argument("--tx", type=int, help="the number of users, where the files leave it open")
    group.add_argument("--rx", type=int, help="the number of antennas, likewise")
    group.add_argument(
        "--noise-var",
        type=float,
        metavar="POWER",
        help="E|n|² on each antenna, in the scale of y (default: FILE's noise_var, or estimated)",
    )
    for name, meaning in _SIDE_INPUTS.items():
        group.add_argument(f"--{name}", metavar="FILE", help=f"a file of {meaning}")
        group.add_argument(f"--{name}-variable", metavar="NAME", help="its variable")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _add_input_arguments(parser)
    group = parser.add_argument_group("detector")
    group.add_argument(
        "--algorithm",
        choices=list(lcgnet.ALGORITHMS),
        help="default: the model's kind, or lcgnet-v",
    )
    group.add_argument(
        "--constellation",
        type=str.lower,
        metavar="NAMES",
        help=f"one of {', '.join(constellations.NAMES)}, or one for each user with commas between "
        "(default: the one that the sent symbols lie on)",
    )
    group.add_argument("--model", help="a model file or a bundled name (default: one that fits)")
    group.add_argument(
        "--no-check", dest="check", action="store_false", help="run the network, never escalating"
    )
    group.add_argument(
        "--tx-evm-db", type=float, metavar="DB", help="the transmitters' distortion, such as -25"
    )
    group.add_argument("--backend", choices=BACKENDS, default="auto", help="default: auto")
    group.add_argument("--threads", type=int, default=1, help="default: 1")

    group = parser.add_argument_group("output")
    group.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="save the results: .npz, .mat and .h5 hold several arrays; .npy, .csv and .raw, one",
    )
    group.add_argument(
        "--save",
        metavar="NAMES",
        help=f"which, of {','.join(OUTPUT_TYPES)} (default: all but llrs, or symbols if only one)",
    )


def run(args: argparse.Namespace) -> None:
    saved = _saved_names(args)
    write = args.output and writer_for(args.output, len(saved))
    if args.noise_cov and args.noise_var is not None:
        raise ValueError("--noise-cov holds the noise too, so leave out --noise-var")
    data = load_vectors(
        args.file,
        files={name: getattr(args, name) for name in _INPUTS},
        variables={name: getattr(args, f"{name}_variable") for name in _INPUTS},
        axes={name: getattr(args, f"{name}_axes") for name in _INPUTS},
        num_tx=args.tx,
        num_rx=args.rx,
        noise_var=1 if args.noise_cov else args.noise_var,
    )
    settings, labels = _settings(args, data)
    detector = lcgnet.Detector(**settings)

    bits = detector.bits_per_vector(data.h.shape[2])
    wanted = {"status", *saved, *(() if labels is None else ("bits",))}
    vectors = len(data.y), data.y.shape[1]
    # Arrays that are never written cost no memory.
    every = outputs_for(vectors, data.h.shape[2], bits, "llrs" in wanted, None)
    out = {name: array for name, array in every.items() if name in wanted}
    _detect(data, _side_information(args, data, bits), detector, settings, out)

    results = {name: array.reshape(-1, *array.shape[2:]) for name, array in out.items()}
    report = _describe_run(data, detector, results["status"], args.noise_cov)
    if labels is not None:
        report += _error_rates(results["bits"], labels, detector.constellation)
    try:
        if write:
            with atomic_write(args.output) as file:
                write(file, {name: results[name] for name in saved})
            report.append(("saved", f"{', '.join(saved)} in {args.output}"))
    finally:
        print_table(report, "<<")


def _saved_names(args: argparse.Namespace) -> list[str]:
    if args.output is None:
        if args.save:
            raise ValueError("--save needs a file to save in: add -o FILE")
        return []
    output = args.output.expanduser()
    if not output.resolve().parent.is_dir():
        raise ValueError(f"cannot write {output}: there is no folder {output.parent}")
    for source in filter(
        None, (args.file, args.y, args.h, args.sent, args.model, args.noise_cov, args.prior)
    ):
        if os.path.realpath(os.path.expanduser(source)) == os.path.realpath(output):
            raise ValueError(f"-o would overwrite the input {source}; choose another name")
    if not args.save:
        return ["estimates", "symbols", "bits", "status"] if holds_several(output) else ["symbols"]
    names = list(dict.fromkeys(name.strip() for name in args.save.split(",")))
    if not set(names) <= set(OUTPUT_TYPES):
        raise ValueError(f"--save takes some of {','.join(OUTPUT_TYPES)}, not {args.save!r}")
    return names


def _settings(args: argparse.Namespace, data: Vectors) -> tuple[dict[str, Any], np.ndarray | None]:
    """The detector's arguments, and the sent symbols' labels if there are any."""
    constellation, labels = args.constellation, None
    given = constellation and lcgnet.as_constellations(constellation)
    if data.sent is not None and isinstance(given, lcgnet.MixedConstellation):
        users = enumerate(each_user(given, data.h.shape[2]))
        labels = np.hstack([sent_labels(data.sent[:, [i]], user.name)[1] for i, user in users])
    elif data.sent is not None:
        constellation, labels = sent_labels(data.sent, args.constellation)
    if constellation is None:
        raise ValueError(f"give --constellation: one of {', '.join(constellations.NAMES)}")
    kind = lcgnet.load_model(args.model).kind if args.model else "lcgnet-v"
    settings = {
        "algorithm": args.algorithm or kind,
        "constellation": constellation,
        "model": args.model,
        "backend": args.backend,
        "threads": args.threads,
        "tx_evm_db": args.tx_evm_db,
        "check": args.check,
        "num_tx": data.h.shape[2],
        "num_rx": data.h.shape[1],
    }
    return settings, labels


def _side_information(args: argparse.Namespace, data: Vectors, bits: int) -> dict[str, Any]:
    """The arguments of `Detector.detect` beside y and h, with a row for each channel."""
    channels, vectors, num_rx = data.y.shape
    side: dict[str, Any] = {"noise_var": None if args.noise_cov else data.noise_var}
    if args.noise_cov:
        side["noise_cov"] = load_covariances(
            args.noise_cov, args.noise_cov_variable, channels, num_rx
        )
    if args.prior:
        side["prior"] = load_prior(args.prior, args.prior_variable, (channels, vectors, bits))
    return side


def _detect(
    data: Vectors,
    side: dict[str, Any],
    detector: lcgnet.Detector,
    settings: dict[str, Any],
    out: Outputs,
) -> None:
    if importlib.util.find_spec("gnuradio") and importlib.util.find_spec("gnuradio.gr"):
        from gnuradio.lcgnet.flowgraphs import detect_arrays

        settings = settings | {"backend": detector.backend}
        detect_arrays(data.y, data.h, out=out, settings=settings, **side)
        return
    warnings.warn("GNU Radio is not installed, so the library runs without the block", stacklevel=1)
    for rows in row_slices(data.h):
        share = {name: array[rows] for name, array in out.items()}
        known = {name: array[rows] for name, array in side.items() if array is not None}
        detector.detect(data.y[rows], data.h[rows], out=share, **known)


def _describe_run(
    data: Vectors, detector: lcgnet.Detector, status: np.ndarray, noise_cov: str | None
) -> list[tuple[str, str]]:
    count, num_rx, num_tx = data.h.shape
    low, high = data.noise_var.min(), data.noise_var.max()
    noise = f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"
    rows = [
        ("input", f"{status.size} vectors, {count} channels, {num_tx} users x {num_rx} antennas"),
        ("noise covariance", noise_cov)
        if noise_cov
        else ("noise variance", f"{noise} ({data.noise_origin})"),
        (
            "detector",
            f"{detector.algorithm}, {detector.constellation.name}, {detector.backend} backend"
            + ("" if detector.check else ", check off"),
        ),
    ]
    for name, code in (("escalated", lcgnet.ESCALATED), ("erased", lcgnet.ERASED)):
        vectors = np.count_nonzero(status == code)
        rows.append((name, f"{vectors / status.size:.2%} ({vectors} of {status.size})"))
    return rows


def _error_rates(
    bits: np.ndarray, labels: np.ndarray, constellation: Constellations
) -> list[tuple[str, str]]:
    symbol_errors = bit_errors = 0
    for rows in row_slices(bits):
        wrong = bits[rows] != constellation.bits(labels[rows])
        bit_errors += np.count_nonzero(wrong)
        for own, _, part in runs(constellation):
            symbol_errors += np.count_nonzero(
                wrong[:, part].reshape(-1, own.bits_per_symbol).any(1)
            )
    counts = (("symbol", symbol_errors, labels.size), ("bit", bit_errors, bits.size))
    return [
        (f"{unit} error rate", f"{n / total:.3e} ({n} of {total})") for unit, n, total in counts
    ]
