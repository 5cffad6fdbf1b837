# SPDX-License-Identifier: GPL-3.0-or-later
"""What `lcgnet receive` and `lcgnet ber` do when --frame describes a 5G NR uplink."""

import argparse
import sys
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from lcgnet.atomic import atomic_write
from lcgnet.cli._table import print_table
from lcgnet.files._writers import writer_for
from lcgnet.nr import PuschStream, Uplink, load_uplink
from lcgnet.nr.description_file import uplink_keys
from lcgnet.nr.results import MEASURES, SlotLog
from lcgnet.ofdm.pipe import Pipe
from lcgnet.ofdm.recording import Recording
from lcgnet.sweep.nr_link import plan_nr_sweep
from lcgnet.sweep.plan import Plan

AddArguments = Callable[[argparse.ArgumentParser], None]

_CHUNK = 1 << 16
_FOR_RECEIVE = "capture frame rx variable axes sample_type algorithm rounds threads output plot"
_FOR_BER = (
    "frame rx detectors rounds profile transmissions channel_doppler snr ebn0 errors bits seed "
    "workers scheduler output plot axis show target_ber target_bler extend overwrite"
)


def _given(
    args: argparse.Namespace, add_arguments: AddArguments, usable: Collection[str]
) -> dict[str, Any]:
    """The flags that are not at their defaults. One that means nothing here is refused."""
    add_arguments(parser := argparse.ArgumentParser(add_help=False))
    given = {}
    for action in parser._actions:
        if (value := getattr(args, action.dest)) != action.default:
            if action.dest not in usable:
                raise ValueError(f"{action.option_strings[-1]} does not apply to a 5G NR uplink")
            given[action.dest] = value
    return given


def plan(args: argparse.Namespace, add_arguments: AddArguments) -> Plan:
    given = _given(args, add_arguments, _FOR_BER.split())
    given["doppler_hz"] = given.get("channel_doppler")
    names = ("detectors", "profile", "doppler_hz", "transmissions", "rounds")
    options = {name: given[name] for name in names if given.get(name) is not None}
    limits = {"errors": args.errors, "bits": args.bits, "seed": args.seed}
    return plan_nr_sweep(args.frame, args.rx, args.snr or args.ebn0, **options, **limits)


def receive(args: argparse.Namespace, add_arguments: AddArguments, source: Recording | Pipe) -> int:
    _given(args, add_arguments, _FOR_RECEIVE.split())
    options = (args.algorithm or "lcgnet-x", args.rounds, args.threads)
    write = args.output and writer_for(args.output, 8)
    uplink = _at_rate(args.frame, source.sample_rate)
    stream = PuschStream(uplink, source.num_rx, *options, symbols=bool(args.plot))
    log, count = SlotLog(uplink, bool(write)), 0
    for samples, _ in source.chunks(_CHUNK):
        log.add(stream.push(samples))
        count += len(samples)
    log.add(stream.flush())

    report = [("input", f"{count} samples, {source.num_rx} antennas"), ("slots", str(len(log)))]
    if not len(log):
        print_table(report, "<<")
        print(f"lcgnet: error: {stream.why_nothing()}", file=sys.stderr)
        return 1
    try:
        if write:
            with atomic_write(args.output) as file:
                write(file, log.arrays())
            report.append(("saved", f"payloads, crc_ok and measurements in {args.output}"))
        if args.plot:
            log.plot(args.plot)
            report.append(("plot", str(args.plot)))
    finally:
        print_table(report, "<<")
        print()
        _print_users(log)
    if not log.table()["crc_ok"].any():
        print(
            "lcgnet: error: no block passed its CRC; check each rnti, mcs and ports",
            file=sys.stderr,
        )
        return 1
    return 0


def _at_rate(path: str, sample_rate: float | None) -> Uplink:
    """A recording that states its sample rate decides the FFT's size, unless the file does."""
    uplink = load_uplink(path)
    if not sample_rate or abs(sample_rate / uplink.sample_rate - 1) < 1e-4:
        return uplink
    size = sample_rate / (1e3 * uplink.subcarrier_spacing_khz)
    if (
        "fft_size" in uplink_keys(path)
        or abs(size / max(round(size), 1) - 1) > 1e-4
        or round(size) % 128
    ):
        raise ValueError(
            f"the recording has {sample_rate / 1e6:g} MS/s, but {path} needs "
            f"{uplink.sample_rate / 1e6:g}; resample it, or change fft_size"
        )
    return load_uplink(path, fft_size=round(size))


def _print_users(log: SlotLog) -> None:
    table, uplink = log.table(), log.uplink
    rows = [["user", "RNTI", "passed", "failed", "Mb/s", "SNR, dB", "offset, Hz", "delay, µs"]]
    for index, user in enumerate(uplink.users):
        passed = table["crc_ok"][:, index]
        rate = passed.mean() * uplink.payload_bits[index] / uplink.slot_duration / 1e6
        counts = map(str, (index, user.rnti, passed.sum(), (~passed).sum()))
        measures = (
            format(np.median(table[name][passed, index]), style) if passed.any() else "-"
            for name, style in zip(MEASURES, (".1f", "+.0f", "+.2f"), strict=True)
        )
        rows.append([*counts, f"{rate:.2f}", *measures])
    print_table(rows, ">" * len(rows[0]))
