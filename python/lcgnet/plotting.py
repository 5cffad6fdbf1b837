# SPDX-License-Identifier: GPL-3.0-or-later
"""The look of the module's plots, and how they are saved. No display is needed."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lcgnet.atomic import atomic_write
from lcgnet.extras import require
from lcgnet.intervals import ErrorCounts, curve_intervals

FORMATS = ("png", "pdf", "svg")
SNR_LABEL = "SNR per antenna (dB)"

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers do so in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "os^xDv+<>"
_DASHES = ("-", "-", "--", ":", "-.")

# Journals refuse Type 3 fonts. The fixed salt, with no date, makes a file depend on its data alone.
_SAVING = {"pdf.fonttype": 42, "svg.hashsalt": "lcgnet"}
_NO_DATE = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


def new_plot(xlabel: str, ylabel: str, title: str = "", log: bool = False) -> Any:
    """Matplotlib axes in a figure of their own. With ``log``, the y axis is logarithmic."""
    figure = require("matplotlib.figure").Figure(figsize=(6.0, 4.3), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=xlabel, ylabel=ylabel, yscale="log" if log else "linear")
    axes.set_title(_plain(title), fontsize=10, wrap=True)
    axes.tick_params(which="both", direction="in", top=True, right=True)
    axes.grid(which="major", color="0.8", linewidth=0.6)
    axes.grid(which="minor", color="0.92", linewidth=0.4)
    axes.set_axisbelow(True)
    return axes


def line_style(index: int) -> dict[str, Any]:
    """Keywords for ``axes.plot`` that keep curves apart even where they coincide."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markerfacecolor": "none",
        "markersize": 5.5,
        "linewidth": 1.3,
    }


def draw_ber_curve(
    axes: Any,
    index: int,
    label: str,
    x: Sequence[float],
    ber: Sequence[float],
    intervals: Sequence[tuple[float, float]] | None = None,
) -> None:
    """Draw the ``index``-th curve on logarithmic axes, with error bars if there are intervals.

    A point with no errors is an arrow down from its interval's upper end, or is left out.
    """
    style = line_style(index)
    axes.plot(x, [rate or math.nan for rate in ber], label=_plain(label), **style)
    if intervals is None:
        return
    pen = {"color": style["color"], "linewidth": 0.8}
    for place, rate, (low, high) in zip(x, ber, intervals, strict=True):
        if rate:
            # An interval that reaches almost to zero must not stretch the axis.
            axes.plot([place] * 2, [max(low, rate / 30), high], marker="_", markersize=4, **pen)
        else:
            axes.plot([place], [high], marker="_", markersize=8, **pen)
            axes.plot([place] * 2, [high, high / 2], marker="v", markevery=[1], markersize=4, **pen)


def draw_counts(axes: Any, curves: Mapping[str, Mapping[float, ErrorCounts]]) -> None:
    """Draw a curve with intervals for each label, from its counts at rising SNRs."""
    for index, (label, curve) in enumerate(curves.items()):
        rates = [counts.ber for counts in curve.values()]
        draw_ber_curve(axes, index, label, list(curve), rates, curve_intervals(curve.values()))


def add_legend(axes: Any) -> None:
    """Add a legend, unless there is one or no curve has a label."""
    if axes.get_legend() is None and axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=9, framealpha=1, edgecolor="0.8", fancybox=False)


def plot_format(path: str | os.PathLike[str]) -> str:
    """The format that a file name asks for. Call it early, to refuse a name before the work."""
    kind = Path(path).suffix[1:].lower()
    if kind not in FORMATS:
        raise ValueError(f"cannot save a plot as {path}: end its name in .{', .'.join(FORMATS)}")
    return kind


def save_plot(axes: Any, path: str | os.PathLike[str]) -> None:
    """Add a legend if there is none, and write the figure, whole or not at all."""
    kind = plot_format(path)
    add_legend(axes)
    with require("matplotlib").rc_context(_SAVING), atomic_write(path) as file:
        axes.figure.savefig(file, format=kind, dpi=200, metadata=_NO_DATE[kind])


def _plain(text: str) -> str:
    """Keep Matplotlib from reading a user's file name as a formula."""
    return text.replace("$", r"\$")
