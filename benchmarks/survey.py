# SPDX-License-Identifier: GPL-3.0-or-later
"""Every contender at every size, as tables and a plot."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from cases import Case
from contenders import SIONNA, Field
from report import Report, describe
from timing import Clock, Unavailable

from lcgnet.extras import require
from lcgnet.plotting import line_style, save_plot

Times = dict[int, dict[str, dict[str, float]]]
"""µs a vector, by K, contender and size."""


def run(
    sizes: Sequence[tuple[int, int]],
    vector_counts: Sequence[int],
    names: Sequence[str],
    field: Field,
    clock: Clock,
    report: Report,
) -> Times:
    results: Times = {}
    missing: dict[str, Unavailable] = {}
    for vectors in vector_counts:
        # Sionna's detectors take a channel with each vector.
        entered = [name for name in names if vectors == 1 or name not in SIONNA]
        cells: dict[str, dict[str, str]] = {name: {} for name in entered}
        columns = []
        for size in sizes:
            case, contenders = Case(*size, vectors), {}
            columns.append(f"{case.size} at {case.snr_db:g} dB")
            for name in entered:
                try:
                    contenders[name] = field.enter(name, case)
                except Unavailable as reason:
                    missing[name] = reason
            for name, times in clock.race(contenders).items():
                median = float(np.median(times))
                results.setdefault(vectors, {}).setdefault(name, {})[case.size] = median
                cells[name][columns[-1]] = describe(median, contenders[name])
        report.section(f"K = {vectors}: time a vector (symbol error rate)", "Detector", *columns)
        for name, row in cells.items():
            report.row(name, *(row.get(column, "not measured") for column in columns))
    for name, why in missing.items():
        report.say(f"\n{name} was not measured: {why}")
    return results


def plot(results: Times, path: Path) -> None:
    """A panel for each K."""
    size = (2.5 + 3.2 * len(results), 4.4)
    figure = require("matplotlib.figure").Figure(figsize=size, layout="constrained")
    panels = figure.subplots(1, len(results), sharey=True, squeeze=False)[0]
    names = list(dict.fromkeys(name for curves in results.values() for name in curves))
    lines = {}
    for axes, (vectors, curves) in zip(panels, results.items(), strict=True):
        for name, times in curves.items():
            (lines[name],) = axes.plot(list(times), times.values(), **line_style(names.index(name)))
        axes.set(title=f"K = {vectors}", xlabel="Users × antennas", yscale="log")
        axes.tick_params(axis="x", labelsize=8)
        axes.grid(color="0.85", linewidth=0.6)
    panels[0].set_ylabel("µs a vector, on one thread")
    figure.legend(lines.values(), lines, loc="outside right center", fontsize=9, frameon=False)
    save_plot(panels[0], path)
