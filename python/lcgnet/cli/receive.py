# SPDX-License-Identifier: GPL-3.0-or-later
"""Decode a multi-antenna OFDM recording with the receiver block.

The recording is SigMF, MAT, npy, npz, HDF5, or one raw complex64 file for each antenna. Results
have a row for each frame, OFDM symbol and ascending FFT bin, and a column for each user.

  lcgnet receive capture.sigmf-meta --frame frame.toml -o out.npz
  lcgnet receive ant*.cf32 --frame frame.toml --plot constellations.png
"""

import argparse
import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import lcgnet
from lcgnet.atomic import atomic_write
from lcgnet.cli._table import print_table
from lcgnet.files._writers import holds_several, writer_for
from lcgnet.ofdm import load_frame
from lcgnet.ofdm.results import Results, plot_constellations
from lcgnet.ofdm.tracking import ROUNDS
from lcgnet.plotting import plot_format

_SAVED = ("symbols", "bits", "estimates", "llrs")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("input")
    group.add_argument("capture", nargs="+", help="one file, or one for each antenna")
    group.add_argument(
        "--frame", metavar="TOML", help="the frame's description (default: built in)"
    )
    group.add_argument("--data-symbols", type=int, metavar="N", help="in place of the frame's")
    group.add_argument("--tx", type=int, metavar="N", help="users, in place of the frame's")
    group.add_argument("--rx", type=int, metavar="N", help="antennas, if the file leaves it open")
    group.add_argument("--variable", metavar="NAME", help="the array in a MAT, npz or HDF5 file")
    group.add_argument("--axes", metavar="ORDER", help="the array's axes, such as rx,count")

    group = parser.add_argument_group("receiver")
    group.add_argument(
        "--algorithm", choices=list(lcgnet.ALGORITHMS), help="default: the model's, or lcgnet-x"
    )
    group.add_argument("--model", help="a model file or a bundled name (default: one that fits)")
    group.add_argument(
        "--max-offset",
        type=float,
        default=0.5,
        metavar="BINS",
        help="the largest frequency offset to search (default: 0.5)",
    )
    group.add_argument(
        "--rounds",
        type=int,
        default=ROUNDS,
        metavar="N",
        help=f"of decision-directed refinement (default: {ROUNDS})",
    )
    group.add_argument(
        "--noise-var", type=float, metavar="POWER", help="in one sample (default: estimated)"
    )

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
        help=f"which, of {','.join(_SAVED)} (default: all but llrs, or symbols if only one)",
    )
    group.add_argument("--plot", type=Path, metavar="FILE", help="draw each user's constellation")
    group.add_argument(
        "--record-channels", type=Path, metavar="NPY", help="add channels to a file, for training"
    )


def run(args: argparse.Namespace) -> None:
    changes = {"data_symbols": args.data_symbols, "users": args.tx}
    frame = load_frame(args.frame, **{key: n for key, n in changes.items() if n is not None})
    _check_destinations(args)
    saved = _saved_names(args)
    write = args.output and writer_for(args.output, len(saved))

    from gnuradio.lcgnet.flowgraphs import receive_recording

    folder = args.output and args.output.expanduser().resolve().parent
    with Results(
        frame, saved, folder if folder and os.access(folder, os.W_OK) else None
    ) as results:
        with _blocks_warning_as_the_command():
            recording, receiver = receive_recording(
                args.capture,
                results,
                num_rx=args.rx,
                variable=args.variable,
                axes=args.axes,
                algorithm=args.algorithm,
                model=args.model,
                record_channels=args.record_channels,
                noise_var=args.noise_var,
                max_offset=args.max_offset,
                rounds=args.rounds,
            )
        counts = receiver.counts()
        if not counts["frames"] and not counts["dropped"]:
            warnings.warn(
                "found no frames: check the frame's preamble, or try a larger --max-offset",
                stacklevel=1,
            )
        report = [
            ("input", f"{len(recording)} samples, {recording.num_rx} antennas"),
            ("frames", f"{counts['frames']} decoded, {counts['dropped']} dropped"),
            ("symbols", f"{counts['vectors']} {frame.constellation.name} from each user"),
            ("detector", f"{receiver.algorithm()}, {counts['escalated']} vectors escalated"),
        ]
        try:
            if write:
                with atomic_write(args.output) as file:
                    results.save(file, write, holds_several(args.output))
                report.append(("saved", f"{', '.join(saved)} in {args.output}"))
            if args.plot and counts["frames"]:
                plot_constellations(results, args.plot)
                report.append(("plot", str(args.plot)))
        finally:
            print_table(report, "<<")
            if counts["frames"]:
                print()
                _print_users(results, recording.sample_rate)


@contextmanager
def _blocks_warning_as_the_command() -> Iterator[None]:
    log, handler = logging.getLogger("gnuradio.lcgnet"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("lcgnet: warning: %(message)s"))
    handler.addFilter(lambda record: record.levelno == logging.WARNING)  # errors are raised
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


def _check_destinations(args: argparse.Namespace) -> None:
    """Refuse now what could not be written after a long run."""
    taken = [name for name in (*args.capture, args.frame, args.model) if name]
    for path in filter(None, (args.output, args.plot, args.record_channels)):
        target = path.expanduser().resolve()
        if target.is_dir():
            raise ValueError(f"cannot write {path}: it is a folder; give a file name")
        if not target.parent.is_dir():
            raise ValueError(f"cannot write {path}: there is no folder {target.parent}")
        if any(Path(name).expanduser().resolve() == target for name in taken):
            raise ValueError(
                f"{path} is named twice, and would be overwritten; choose another name"
            )
        taken.append(path)
    if args.plot:
        plot_format(args.plot)


def _saved_names(args: argparse.Namespace) -> list[str]:
    if args.output is None:
        if args.save:
            raise ValueError("--save needs a file to save in: add -o FILE")
        return []
    default = ",".join(_SAVED[:3]) if holds_several(args.output) else "symbols"
    names = list(dict.fromkeys(name.strip() for name in (args.save or default).split(",")))
    if not set(names) <= set(_SAVED):
        raise ValueError(f"--save takes some of {','.join(_SAVED)}, not {args.save!r}")
    return names


def _print_users(results: Results, sample_rate: float | None) -> None:
    means = results.means()
    columns: dict[str, Any] = {
        "user": range(results.frame.users),
        "SINR, dB": np.char.mod("%.1f", means["sinr_db"]),
        "EVM, dB": np.char.mod("%.1f", means["evm_db"]),
        "distortion, dB": np.char.mod("%.1f", means["distortion_db"]),
        "offset, bins": np.char.mod("%+.4f", means["frequency_offset"]),
    }
    if sample_rate:
        hertz = means["frequency_offset"] * sample_rate / results.frame.fft_size
        columns["offset, Hz"] = np.char.mod("%+.0f", hertz)
    print_table([list(columns), *zip(*columns.values(), strict=True)], ">" * len(columns))
