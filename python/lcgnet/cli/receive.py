# SPDX-License-Identifier: GPL-3.0-or-later
"""Decode a multi-antenna OFDM recording, or samples from a pipe.

The recording is SigMF, MAT, npy, npz, HDF5 or raw, in one file or one for each antenna. An Agora or
Sounder recording needs no --frame. Results have a row for each frame, OFDM symbol and ascending
FFT bin, and a column for each user. With no frame decoded, the exit status is 1.

  lcgnet receive capture.sigmf-meta --frame frame.toml -o out.npz
  lcgnet receive ant*.sc16 --frame frame.toml --plot constellations.png
  lcgnet receive ant*.sc16 --frame nr_uplink.toml -o blocks.npz
  radio | lcgnet receive - --rx 8 --live --frame frame.toml -o out.npz
"""

import argparse
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import lcgnet
from lcgnet.atomic import atomic_write
from lcgnet.cli._table import print_table
from lcgnet.files._raw import SAMPLE_TYPES
from lcgnet.files._writers import holds_several, writer_for
from lcgnet.ofdm import Frame, load_frame
from lcgnet.ofdm.channel_log import ChannelLog, record_channels
from lcgnet.ofdm.pipe import Pipe, is_pipe
from lcgnet.ofdm.recording import Recording
from lcgnet.ofdm.results import Results, plot_constellations
from lcgnet.ofdm.slotted import SlottedFrames
from lcgnet.ofdm.toml_file import describes_uplink
from lcgnet.ofdm.tracking import ROUNDS
from lcgnet.plotting import plot_format
from lcgnet.receiver import Receiver
from lcgnet.receiver.sources import Reception

_SAVED = ("symbols", "bits", "estimates", "llrs", "payloads")
_NO_FRAME = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("input")
    group.add_argument("capture", nargs="+", help="one file, one for each antenna, or - for a pipe")
    group.add_argument(
        "--frame", metavar="TOML", help="an OFDM frame or a 5G NR uplink (default: built in)"
    )
    group.add_argument("--data-symbols", type=int, metavar="N", help="in place of the frame's")
    group.add_argument("--tx", type=int, metavar="N", help="users, in place of the frame's")
    group.add_argument("--rx", type=int, metavar="N", help="antennas, if the file leaves it open")
    group.add_argument("--variable", metavar="NAME", help="the array in a MAT, npz or HDF5 file")
    group.add_argument("--axes", metavar="ORDER", help="the array's axes, such as rx,count")
    group.add_argument(
        "--sample-type",
        metavar="TYPE",
        help=f"of a raw file or a pipe: {', '.join(SAMPLE_TYPES)} (default: its suffix, or fc32)",
    )
    group.add_argument(
        "--live",
        action="store_true",
        help="the pipe's writer cannot wait: shed refinement, then frames, to keep up",
    )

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
    group.add_argument("--threads", type=int, default=1, metavar="N", help="default: 1")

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


def run(args: argparse.Namespace) -> int:
    _check_destinations(args)
    if describes_uplink(args.frame):
        from lcgnet.cli import _uplink  # which would double the time to start

        with _ending_on_ctrl_c(source := _open_source(args)):
            return _uplink.receive(args, add_arguments, source)
    saved = _saved_names(args)
    write = args.output and writer_for(args.output, len(saved))
    source = _open_source(args)
    slotted = source.slotted if isinstance(source, Recording) else None
    frame = _frame(args, slotted)
    if frame.payload_vectors and len(saved) > 1 and not args.save:
        saved.append("payloads")
    receiver = _make_receiver(args, frame, source.num_rx, saved)
    reception = Reception(receiver, source, args.live)
    channels = args.record_channels and ChannelLog(args.record_channels, frame.users, source.num_rx)

    folder = args.output and args.output.expanduser().resolve().parent
    folder = folder if folder and os.access(folder, os.W_OK) else None
    with Results(frame, saved, folder, slotted.sent_order if slotted else None) as results:
        with _ending_on_ctrl_c(source):
            for frames in reception:
                results.add(frames)
                if slotted and frames:
                    index = frames[0].start // frame.length
                    results.add_rows("frame_number", slotted.numbers[index : index + 1])
                if channels:
                    record_channels(channels, frame, frames)
        report = _summary(receiver, reception)
        if not results.frames:
            print_table(report[:2], "<<")
            lines = ["error: no frame was decoded, and nothing is saved", *receiver.diagnose()]
            print("lcgnet: " + "\n  ".join(lines), file=sys.stderr)
            return _NO_FRAME
        try:
            if write:
                with atomic_write(args.output) as file:
                    results.save(file, write, holds_several(args.output))
                report.append(("saved", f"{', '.join(saved)} in {args.output}"))
            if args.plot:
                plot_constellations(results, args.plot)
                report.append(("plot", str(args.plot)))
        finally:
            print_table(report, "<<")
            print()
            _print_users(results, source.sample_rate)
    return 0


def _open_source(args: argparse.Namespace) -> Recording | Pipe:
    if not any(map(is_pipe, args.capture)):
        return Recording(
            args.capture,
            num_rx=args.rx,
            variable=args.variable,
            axes=args.axes,
            sample_type=args.sample_type,
        )
    if len(args.capture) > 1 or args.variable or args.axes:
        raise ValueError(
            "a pipe is the only input, with no --variable or --axes: the antennas take turns in it"
        )
    return Pipe(args.capture[0], args.rx, args.sample_type)


def _frame(args: argparse.Namespace, slotted: SlottedFrames | None) -> Frame:
    changes = {"data_symbols": args.data_symbols, "users": args.tx}
    changes = {key: count for key, count in changes.items() if count is not None}
    if not slotted:
        return load_frame(args.frame, **changes)
    if args.frame or any(getattr(slotted.frame, key) != n for key, n in changes.items()):
        warnings.warn(
            "the recording describes its frame, so --frame, --tx and --data-symbols are not used",
            stacklevel=1,
        )
    return slotted.frame


def _make_receiver(
    args: argparse.Namespace, frame: Frame, num_rx: int, saved: list[str]
) -> Receiver:
    if num_rx < frame.users:
        raise ValueError(
            f"the frame has {frame.users} users, but the recording only {num_rx} antennas: give a "
            "file for each antenna, or --rx for one raw file in which they take turns"
        )
    needed = {"estimates": args.plot, "white_channels": args.record_channels}
    needed["payloads"] = frame.payload_vectors
    return Receiver(
        frame,
        num_rx,
        args.algorithm or (lcgnet.load_model(args.model).kind if args.model else "lcgnet-x"),
        args.model,
        list(dict.fromkeys([*saved, *filter(needed.get, needed)])) or ["bits"],
        noise_var=args.noise_var,
        max_offset=args.max_offset,
        rounds=args.rounds,
        threads=args.threads,
    )


@contextmanager
def _ending_on_ctrl_c(source: Recording | Pipe) -> Iterator[None]:
    """A radio's pipe has no end of its own, so the first Ctrl-C ends it and keeps the results."""
    if not isinstance(source, Pipe) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(*_: Any) -> None:
        signal.signal(signal.SIGINT, before)
        source.stop()

    before = signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _summary(receiver: Receiver, reception: Reception) -> list[tuple[str, str]]:
    counts = reception.counts()
    lost = f", {counts['lost_samples']} samples lost" * bool(counts["lost_samples"])
    shed = "".join(f", {counts[name]} {name}" for name in ("skipped", "unrefined") if counts[name])
    return [
        ("input", f"{reception.samples} samples, {receiver.num_rx} antennas{lost}"),
        ("frames", f"{counts['frames']} decoded, {counts['dropped']} dropped{shed}"),
        ("symbols", f"{counts['vectors']} {receiver.frame.constellation_name} from each user"),
        ("detector", f"{receiver.detector.algorithm}, {counts['escalated']} vectors escalated"),
    ]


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
    for name in list(columns)[1:]:
        columns[name] = np.where(results.frames_on_air > 0, columns[name], "-")
    if results.frame.payload_vectors:
        columns["failed CRCs"] = results.frames_on_air - results.blocks_passed
    if np.any(results.frames_on_air < results.frames):
        columns["frames on the air"] = results.frames_on_air
    print_table([list(columns), *zip(*columns.values(), strict=True)], ">" * len(columns))
