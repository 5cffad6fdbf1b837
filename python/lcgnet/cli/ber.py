# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure bit or block error rates over a range of SNRs.

  lcgnet ber --tx 32 --rx 64 --constellation 16qam --detectors lcgnet-x,lcgnet-v,lmmse \\
             --snr 8:2:20 --errors 200 -o ber.csv
  lcgnet ber --tx 8 --rx 16 --constellation 16qam --code 1000,2000 --rounds 3 --snr 4:1:9
  lcgnet ber --frame nr_uplink.toml --rx 8 --snr 0:2:10 --bits 1e7

All detectors see the same symbols, channels and noise. A point ends when each of them has made
--errors errors, or after --bits. The same command resumes a sweep that was cut short, and the same
seed gives the same counts on any number of workers.
"""

import argparse
import math
import re
import sys
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import partial
from pathlib import Path

from lcgnet import as_constellation, limits, load_model
from lcgnet.extras import require
from lcgnet.nr.channels import PROFILES
from lcgnet.plotting import plot_format
from lcgnet.sweep import report, workers
from lcgnet.sweep.coded import CodedSweep, measure_coded
from lcgnet.sweep.driver import drive
from lcgnet.sweep.ldpc_link import plan_coded_sweep
from lcgnet.sweep.plan import Chunk, Plan, Sweep, check_limits, plan_sweep
from lcgnet.sweep.record import Record
from lcgnet.sweep.tally import Point, Scores, groups_in

from . import _uplink
from ._ber_tables import print_rows, print_targets
from .channel_options import add_channel_arguments, channel_settings

_MOST_POINTS = 1000
_MOST_DB = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("link").add_argument
    add("--tx", type=int, default=32, metavar="N", help="users (32)")
    add("--rx", type=int, default=64, metavar="N", help="antennas (64)")
    add("--constellation", default="qpsk", metavar="NAME", help="bpsk, qpsk, 16qam, ... (qpsk)")
    add("--vectors-per-channel", type=int, default=1, metavar="K", help="that share a matrix (1)")
    add(
        "--detectors",
        metavar="LIST",
        help="such as lcgnet-v,lcgnet-v:check=false,cg:iterations=5 (lcgnet-x or the kind of "
        "--model, and lmmse)",
    )
    add("--model", action="append", default=[], help="a file or a bundled name; may be repeated")
    add(
        "--code",
        type=_code,
        metavar="K,N",
        help="each user sends blocks of K bits, with a CRC, as N bits of 5G LDPC (no code)",
    )
    add(
        "--rounds",
        type=int,
        metavar="N",
        help="of detection and decoding; a detector may have its own, as in lmmse:rounds=3 (1)",
    )
    add_channel_arguments(parser)

    add = parser.add_argument_group("5G NR").add_argument
    add("--frame", metavar="TOML", help="an uplink, with 8 --rounds and 100 Hz of --doppler")
    add("--profile", choices=list(PROFILES), help="its channel (tdlb100)")
    add("--transmissions", type=int, metavar="N", help="of a block, with HARQ (1)")

    group = parser.add_argument_group("sweep")
    add = group.add_mutually_exclusive_group(required=True).add_argument
    add("--snr", type=_decibels, metavar="DB", help="FIRST:STEP:LAST, or a list such as -4,0,3.5")
    add("--ebn0", type=_decibels, metavar="DB", help="the same, as Eb/N0")
    add = group.add_argument
    add(
        "--errors",
        type=_count,
        default=200,
        metavar="N",
        help="bit errors for a point, or with a code block errors (200)",
    )
    add("--bits", type=_count, default=10**8, metavar="N", help="most bits for a point (1e8)")
    add("--seed", type=int, default=0, metavar="N", help="of the symbols, channels and noise (0)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--workers", type=int, metavar="N", help="local processes (one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")

    group = parser.add_argument_group("result")
    add = group.add_argument
    add("-o", "--output", type=Path, metavar="CSV", help="the settings go beside it, as .json")
    add(
        "--plot",
        type=Path,
        action="append",
        metavar="FILE",
        help=".png, .pdf or .svg; may be repeated (the CSV's name, as .png)",
    )
    add("--axis", choices=list(report.AXES), help="of the table and the plot (the one given)")
    add("--show", choices=list(report.QUANTITIES), help="in the plot (ber, or with a code bler)")
    add("--target-ber", type=float, default=1e-3, metavar="BER", help="report the SNR at it (1e-3)")
    add("--target-bler", type=float, metavar="BLER", help="the same, with a code (0.1 and 0.01)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--extend", action="store_true", help="add SNRs, errors or bits to an existing result")
    add("--overwrite", action="store_true", help="discard an existing result")


def _count(text: str) -> int:
    try:
        value = Decimal(text)
        if 1 <= value <= 10**18 and value % 1 == 0:
            return int(value)
    except ArithmeticError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to 1e18")


def _code(text: str) -> tuple[int, int]:
    if found := re.fullmatch(r"\(?\s*(\d{1,18})\s*,\s*(\d{1,18})\s*\)?", text):
        return int(found[1]), int(found[2])
    raise argparse.ArgumentTypeError(
        f"cannot read {text!r}: give the payload's bits and the sent bits, such as 1000,2000"
    )


def _decibels(text: str) -> list[float]:
    values: list[Decimal] = []
    for part in text.replace("−", "-").strip(", ").split(","):
        try:
            numbers = [Decimal(number) for number in part.split(":")]
            if len(numbers) == 1:
                values += numbers
                continue
            first, step, last = numbers
            steps = math.floor((last - first) / step)
        except (ArithmeticError, ValueError):
            raise argparse.ArgumentTypeError(
                f"cannot read {part!r}: give a number, or FIRST:STEP:LAST such as 8:2:20"
            ) from None
        if steps < 0 or (steps == 0 and first != last):
            raise argparse.ArgumentTypeError(
                f"{part} does not step from {first} to {last}; the order is FIRST:STEP:LAST"
            )
        values += [first + index * step for index in range(min(steps, _MOST_POINTS) + 1)]
    if len(values) > _MOST_POINTS:
        raise argparse.ArgumentTypeError(f"a sweep has at most {_MOST_POINTS} points")
    for value in values:
        if value.is_nan() or not (abs(value) <= _MOST_DB or value == math.inf):
            raise argparse.ArgumentTypeError(f"{value} is not inf, nor within ±{_MOST_DB} dB")
    return [float(value) for value in values]


def _plan(args: argparse.Namespace) -> Plan:
    sweep = _uplink.plan(args, add_arguments) if args.frame else _plan_vectors(args)
    if not args.snr:
        snrs = [value - sweep.ebn0_db(0) for value in args.ebn0]
        sweep.snrs_db = check_limits(snrs, sweep.errors, sweep.bits)[0]
    return sweep


def _plan_vectors(args: argparse.Namespace) -> Plan:
    if args.profile or args.transmissions is not None:
        raise ValueError("--profile and --transmissions need --frame, a 5G NR uplink")
    limits.check_sizes(args.tx, args.rx)
    constellation = as_constellation(args.constellation)
    kinds = [load_model(name).kind for name in args.model] or ["lcgnet-x"]
    detectors = ",".join([*kinds, "lmmse"]) if args.detectors is None else args.detectors
    channel, channel_options = channel_settings(args)
    plan: Callable[..., Plan] = plan_sweep
    if args.code:
        rounds = 1 if args.rounds is None else args.rounds
        plan = partial(plan_coded_sweep, code=args.code, rounds=rounds)
    elif args.rounds is not None or args.target_bler is not None or args.show not in (None, "ber"):
        raise ValueError("--rounds, --target-bler and --show need a code, such as --code 1000,2000")
    return plan(
        args.tx,
        args.rx,
        constellation.name,
        detectors,
        args.snr or args.ebn0,
        models=args.model,
        errors=args.errors,
        bits=args.bits,
        seed=args.seed,
        vectors_per_channel=args.vectors_per_channel,
        channel=channel,
        channel_options=channel_options,
    )


def _check_outputs(args: argparse.Namespace) -> list[Path]:
    """Refuse now what would fail after the work, and return the plots' paths."""
    for flag, target in (("--target-ber", args.target_ber), ("--target-bler", args.target_bler)):
        if target is not None and not 0 < target < 1:
            raise ValueError(f"{flag} must lie between 0 and 1, not {target}")
    if args.output is None and (args.extend or args.overwrite):
        raise ValueError("--extend and --overwrite need -o, the result that they apply to")
    if args.output and args.output.suffix.lower() != ".csv":
        raise ValueError(f"-o takes a name that ends in .csv, not {args.output}; plots take --plot")
    plots = args.plot or ([args.output.with_suffix(".png")] if args.output else [])
    for path in plots:
        plot_format(path)
        require("matplotlib")
    for path in filter(None, [args.output, *plots]):
        if path.is_dir():
            raise IsADirectoryError(f"cannot write {path}: it is a folder")
        if not path.parent.is_dir():
            raise FileNotFoundError(f"cannot write {path}: there is no folder {path.parent}")
    return plots


def _measure_chunk(sweep: Sweep, chunk: Chunk) -> Scores:
    """Imports GNU Radio in the workers alone, so that a cluster's client need not have it."""
    from gnuradio.lcgnet.flowgraphs import measure_chunk

    return measure_chunk(sweep, chunk)


def _measure(
    args: argparse.Namespace, sweep: Plan, points: Sequence[Point], record: Record | None
) -> None:
    def counted() -> int:
        return sum(groups_in(point.scores) for point in points) * sweep.bits_per_group

    def on_progress() -> None:
        if record:
            record.save(points)
        status = f"{sum(point.is_done for point in points)} of {len(points)} points"
        if bar.disable and status != statuses[-1]:
            print(status, file=sys.stderr)
        statuses[-1] = status
        bar.total = sum(point.expected_groups() for point in points) * sweep.bits_per_group
        bar.set_description_str(status, refresh=False)
        bar.update(counted() - bar.n)

    is_coded = isinstance(sweep, CodedSweep)
    if args.scheduler is None and not is_coded:
        require("gnuradio.gr")
    measure: workers.Measure = measure_coded if is_coded else _measure_chunk
    pool = workers.start_workers(sweep, measure, args.workers, args.scheduler)
    tqdm, statuses = require("tqdm").tqdm, [""]
    style = {"unit": "bit", "unit_scale": True, "miniters": 0, "leave": False, "disable": None}
    with pool as running:
        if counted():
            print(f"Resuming after {counted():,} bits", file=sys.stderr)
        with tqdm(initial=counted(), **style) as bar:
            on_progress()
            drive(points, running, on_progress)


def run(args: argparse.Namespace) -> None:
    args.output = args.output and args.output.expanduser()
    args.plot = args.plot and [path.expanduser() for path in args.plot]
    plots = _check_outputs(args)
    sweep = _plan(args)
    record = args.output and Record(args.output, sweep)
    if record and not args.overwrite:
        points = record.load(args.extend, [] if args.plot else plots)
    else:
        points = [Point(sweep, snr) for snr in sweep.snrs_db]

    print(sweep.title, flush=True)
    if not all(point.is_done for point in points):
        try:
            _measure(args, sweep, points, record)
        except KeyboardInterrupt:
            if record:
                again = "the command without --overwrite" if args.overwrite else "the same command"
                print(f"Stopped; {again} goes on from here.", end="", file=sys.stderr)
            raise
    if record:
        record.save(points)

    rows, axis = report.rows_of(sweep, points), args.axis or ("snr" if args.snr else "ebn0")
    report.save_plots(rows, axis, sweep.title, plots, args.show)
    print()
    print_rows(rows, axis, report.definitions(sweep)[axis])
    if isinstance(sweep, CodedSweep):
        for target in [args.target_bler] if args.target_bler else [0.1, 0.01]:
            print_targets(rows, axis, target, "bler")
    print_targets(rows, axis, args.target_ber)
    saved = [record.csv_path, record.json_path, *plots] if record else plots
    if saved:
        print(f"Saved {', '.join(map(str, saved))}")
