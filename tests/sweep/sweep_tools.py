# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs sweeps in this process, where they start at once."""

import csv
from concurrent.futures import Future
from contextlib import nullcontext
from functools import partial

from gnuradio.lcgnet.flowgraphs import measure_chunk

from lcgnet.cli import main
from lcgnet.sweep import workers


def at_once(function, *arguments):
    future = Future()
    future.set_result(function(*arguments))
    return future


def run_here(monkeypatch, measure=measure_chunk):
    """Have `lcgnet ber` call ``measure`` itself, in place of its worker processes."""

    def local_workers(sweep, _, count):
        return nullcontext(workers.Workers(partial(at_once, measure, sweep), lambda: 1))

    monkeypatch.setattr(workers, "local_workers", local_workers)


def ber(flags, *more):
    """The exit status of `lcgnet ber`."""
    try:
        return main(["ber", *flags.split(), *map(str, more)])
    except SystemExit as usage:
        return usage.code


def read_rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return [
            {name: text if name == "detector" else float(text) for name, text in row.items()}
            for row in csv.DictReader(file)
        ]
