# SPDX-License-Identifier: GPL-3.0-or-later
"""The project's speed targets. Each is a ratio of two times that were taken in the same rounds."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from cases import CONSTELLATION, Case
from contenders import Field, fma_peak, ours
from report import Report, describe
from timing import Clock, Contender, Unavailable

import lcgnet
from lcgnet.extras import require


class Target(NamedTuple):
    """Our rate over the peer's; or with `at_most`, our time over the peer's."""

    label: str
    must: float
    aim: float
    percent: bool = False
    at_most: bool = False

    def show(self, ratio: float) -> str:
        return f"{ratio:.0%}" if self.percent else f"{ratio:.3g}×"

    def verdict(self, ratio: float) -> str:
        sign = -1 if self.at_most else 1
        if sign * ratio >= sign * self.aim:
            return "aim met"
        return "met" if sign * ratio >= sign * self.must else "**missed**"


class Heat(NamedTuple):
    """One contender of ours, and for each target the peers of which the fastest counts."""

    ours: Contender
    targets: dict[Target, dict[str, Contender] | Unavailable]


def useful_operations(case: Case) -> float:
    """LcgNetV's for one vector: the Hermitian half of HᴴH, Hᴴy, and one product a layer."""
    users, antennas = case.num_tx, case.num_rx
    model = lcgnet.Detector("lcgnet-v", CONSTELLATION, num_tx=users, num_rx=antennas).model
    assert model is not None
    return 4 * antennas * users * (users + 1) + 8 * antennas * users + 8 * users**2 * model.layers


def _peers(field: Field, case: Case, *names: str) -> dict[str, Contender] | Unavailable:
    try:
        return {name: field.enter(name, case) for name in names}
    except Unavailable as reason:
        return reason


def _v(field: Field) -> Iterator[Heat]:
    case = Case(32, 64, linear=True)
    label = f"LcgNetV, {case}, against the faster of numpy and torch LMMSE"
    yield Heat(
        ours(case, "lcgnet-v"),
        {
            Target(label, 1.5, 2.5): _peers(field, case, "numpy-lmmse", "torch-lmmse"),
            Target("The same, as a share of FMA peak", 0.55, 0.75, percent=True): {
                "at peak": fma_peak(useful_operations(case))
            },
        },
    )


def _x(field: Field) -> Iterator[Heat]:
    case = Case(32, 64)
    target = Target(f"LcgNet-X, {case}, against the same LMMSE", 1, 1.5)
    yield Heat(ours(case, "lcgnet-x"), {target: _peers(field, case, "numpy-lmmse", "torch-lmmse")})


def _sionna(field: Field) -> Iterator[Heat]:
    case = Case(32, 64)
    target = Target(f"LcgNet-X, {case}, against Sionna's EP", 60, 120)
    yield Heat(ours(case, "lcgnet-x"), {target: _peers(field, case, "sionna-ep")})


def _v_shared(field: Field) -> Iterator[Heat]:
    case = Case(32, 64, 1024, linear=True)
    target = Target(f"LcgNetV, {case}, against one BLAS product", 0.5, 0.8, percent=True)
    yield Heat(ours(case, "lcgnet-v"), {target: _peers(field, case, "blas-product")})


def _x_shared(field: Field) -> Iterator[Heat]:
    case = Case(16, 64, 168)
    target = Target(f"LcgNet-X, {case}, time against one BLAS product", 10, 4, at_most=True)
    yield Heat(ours(case, "lcgnet-x"), {target: _peers(field, case, "blas-product")})


def _block(field: Field) -> Iterator[Heat]:
    for algorithm, name in [("lcgnet-v", "LcgNetV"), ("lcgnet-x", "LcgNet-X")]:
        for vectors in (1, 168):
            case = Case(
                32,
                64,
                vectors,
                linear=algorithm == "lcgnet-v",
                channels=256 if vectors == 1 else 32,
            )
            library = ours(case, algorithm)
            target = Target(f"The block against the library: {name}, {case}", 0.7, 0.9, True)
            try:
                require("gnuradio.gr")
            except ImportError as error:
                yield Heat(library, {target: Unavailable(str(error))})
                continue
            import flowgraph

            yield Heat(flowgraph.block(case, algorithm), {target: {"library": library}})


def _threads(field: Field) -> Iterator[Heat]:
    cores = os.cpu_count() or 1
    with suppress(AttributeError):  # Linux alone can tell which cores this process may use.
        cores = len(os.sched_getaffinity(0))
    for algorithm, name in [("lcgnet-v", "LcgNetV"), ("lcgnet-x", "LcgNet-X")]:
        for count in (1024, 8192):
            case = Case(32, 64, linear=algorithm == "lcgnet-v", channels=count)
            one = {"one thread": ours(case, algorithm)}
            label = f"Two threads against one: {name}, {case}, {count:,} vectors a call"
            peers = one if cores > 1 else Unavailable("there is only one core")
            yield Heat(ours(case, algorithm, threads=2), {Target(label, 1.7, 1.9): peers})


GROUPS: dict[str, Callable[[Field], Iterator[Heat]]] = {
    "v": _v,
    "x": _x,
    "sionna": _sionna,
    "v-shared": _v_shared,
    "x-shared": _x_shared,
    "block": _block,
    "threads": _threads,
}


def run(groups: Sequence[str], field: Field, clock: Clock, report: Report) -> None:
    columns = ("Case", "Must", "Aim", "Measured", "Quartiles", "Verdict", "Ours", "Against")
    report.section("Targets", *columns)
    for group in groups:
        for heat in GROUPS[group](field):
            _run_heat(heat, clock, report)


def _run_heat(heat: Heat, clock: Clock, report: Report) -> None:
    contenders = {"ours": heat.ours}
    for peers in heat.targets.values():
        contenders |= {} if isinstance(peers, Unavailable) else peers
    times = clock.race(contenders)
    median = {name: float(np.median(values)) for name, values in times.items()}
    for target, peers in heat.targets.items():
        head = target.label, target.show(target.must), target.show(target.aim)
        if isinstance(peers, Unavailable):
            report.row(*head, "", "", "not measured", "", peers)
            continue
        peer = min(peers, key=median.__getitem__)
        ratios = (times[peer] / times["ours"]) ** (-1 if target.at_most else 1)
        low, ratio, high = np.percentile(ratios, [25, 50, 75])
        report.row(
            *head,
            target.show(ratio),
            f"{target.show(low)} to {target.show(high)}",
            target.verdict(ratio),
            describe(median["ours"], heat.ours),
            f"{peer}: {describe(median[peer], peers[peer])}",
        )
