# SPDX-License-Identifier: GPL-3.0-or-later
"""LcgNet-X's and K-best's time beside LMMSE's, with soft output, on what a radio really gets.

--data names the folder of error_rates.py. Without it, the stored channels are left out.
--save and --against compare two checkouts: run the first with --save, and the second --against it.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from error_rates import Link, captures, send, stored_links
from report import Report
from timing import Clock, Contender, microseconds

import lcgnet
from lcgnet.channels import make_channel
from lcgnet.gaussian import ComplexNormal

# By size: the SNR in dB at which 16-QAM has few errors, on i.i.d. and on Kronecker channels.
SNR_DB = {
    "2x8": (11, 12),
    "4x4": (20, 22),
    "4x16": (11, 13),
    "8x32": (11, 13),
    "16x16": (19, 22),
    "16x64": (11, 13),
    "32x32": (20, 23),
    "32x64": (15, 16),
    "64x256": (11, 13),
}
# By constellation: what it adds to that SNR, and a distortion that gives it few errors, in dB.
CONSTELLATIONS = {"qpsk": (-8, -12), "16qam": (0, -18), "64qam": (6, -24)}
LIMIT = 8
"""LcgNet-X may take this many times LMMSE's time."""


def faults(link: Link) -> Iterator[Link]:
    """The link with everything known, and then as a receiver may be told it."""
    yield link
    yield link._replace(name=f"{link.name}, noise told 3 dB low", noise_var=link.noise_var / 2)
    size = 0.1 * np.sqrt(np.mean(np.abs(link.h) ** 2, 1, keepdims=True))
    error = ComplexNormal(3).draw(link.h.shape) * size
    yield link._replace(name=f"{link.name}, estimate at −20 dB", h=link.h + error)


def simulated_links(size: str, constellation: str, channels: int, total: int) -> Iterator[Link]:
    num_tx, num_rx = map(int, size.split("x"))
    white, correlated = (
        make_channel(kind, num_tx, num_rx).draw(channels) for kind in ("rayleigh", "kronecker")
    )
    offset_db, evm_db = CONSTELLATIONS[constellation]
    white_db, correlated_db = np.add(SNR_DB[size], offset_db)
    yield from faults(send("i.i.d.", white, constellation, white_db, total))
    distorted = send("i.i.d.", white, constellation, white_db + 10, total, evm_db)
    yield distorted._replace(name=f"{distorted.name}, EVM of −{-evm_db} dB not given")
    yield send("Kronecker 0.5", correlated, constellation, correlated_db, total)


def links(args: argparse.Namespace) -> Iterator[Link]:
    total = args.channels * args.vectors
    for size, constellation in product(args.sizes, args.constellations):
        yield from simulated_links(size, constellation, args.channels, total)
    for stored in stored_links(args.data, 1):
        h = stored.h[np.linspace(0, len(stored.h) - 1, args.channels).astype(int)]
        name, *_, snr = stored.name.split(", ")
        yield from faults(send(name, h, "16qam", float(snr.split()[0]), total))
    yield from captures(args.data)  # These have a channel for each vector.


def contender(link: Link, algorithm: str) -> Contender:
    detector = lcgnet.Detector(algorithm, link.constellation)
    y, h = link.y.astype(np.complex64), link.h.astype(np.complex64)
    out = detector.detect(y, h, link.noise_var, soft=True)
    work = partial(detector.detect, y, h, link.noise_var, out=vars(out))
    rate = np.mean(out.symbols != detector.constellation.points[link.labels])
    escalated = np.mean(out.status == lcgnet.ESCALATED)
    return Contender(partial(microseconds, work, out.status.size), float(rate), float(escalated))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    parser.add_argument("--sizes", nargs="*", choices=SNR_DB, default=list(SNR_DB))
    parser.add_argument(
        "--constellations", nargs="+", choices=CONSTELLATIONS, default=list(CONSTELLATIONS)
    )
    parser.add_argument("--vectors", type=int, default=168, help="for each channel (168)")
    parser.add_argument("--channels", type=int, default=32, help="in each row (32)")
    parser.add_argument("--rounds", type=int, default=5, help="of timing (5)")
    parser.add_argument("--save", type=Path, metavar="FILE", help="LcgNet-X's figures, as JSON")
    parser.add_argument("--against", type=Path, metavar="FILE", help="show those of --save too")
    args, report = parser.parse_args(), Report()

    names = [name for name in ("lmmse", "lcgnet-x", "kbest") if name in lcgnet.ALGORITHMS]
    earlier, figures = json.loads(args.against.read_text()) if args.against else {}, {}
    columns = "LMMSE, µs", "Errors", "X, µs", "Ratio", "Errors", "Escalated", "K-best", "Errors"
    report.section(f"K = {args.vectors}", "Link", *columns, "Before: µs, errors", "Verdict")
    for link in links(args):
        contenders = {name: contender(link, name) for name in names}
        times = Clock(args.rounds, 0.002).race(contenders)
        ratios = {name: np.median(times[name] / times["lmmse"]) for name in names}
        errors = {name: f"{contenders[name].error_rate:.1e}" for name in names}
        figures[link.name] = f"{np.median(times['lcgnet-x']):.3g}", errors["lcgnet-x"]
        report.row(
            link.name,
            f"{np.median(times['lmmse']):.3g}",
            errors["lmmse"],
            figures[link.name][0],
            f"{ratios['lcgnet-x']:.1f}×",
            errors["lcgnet-x"],
            f"{contenders['lcgnet-x'].escalated:.0%}",
            f"{ratios.get('kbest', np.nan):.1f}×",
            errors.get("kbest", ""),
            ", ".join(earlier.get(link.name, [])),
            "met" if ratios["lcgnet-x"] <= LIMIT else "**missed**",
        )
    if args.save:
        args.save.write_text(json.dumps(figures))


if __name__ == "__main__":
    main()
