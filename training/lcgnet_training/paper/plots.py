# SPDX-License-Identifier: GPL-3.0-or-later
"""The kinds of plot. Each can draw itself, and list its data as the rows of a CSV file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from lcgnet.plotting import draw_ber_curve, line_style, new_plot

from .measure import Curve, Figure

Row = dict[str, Any]

# A point with fewer errors is mostly chance. It stays in the CSV file, with its interval.
FEWEST_DRAWN = 8
# These keep their look from plot to plot. Other curves take the styles that are left.
STYLES = ("LcgNetV", "LMMSE", "LcgNetS", "Widely linear", "CG", "Sphere", "ZF")


class Plot(Protocol):
    name: str

    def rows(self) -> Iterator[Row]: ...

    def draw(self) -> Any:
        """Matplotlib axes."""


@dataclass
class RatePlot:
    """Error rates against SNR."""

    name: str
    title: str
    metric: str
    curves: Mapping[str, Curve]

    def rows(self) -> Iterator[Row]:
        for label, curve in self.curves.items():
            for point, counts in enumerate(curve.counts):
                if counts.bits:
                    low, high = counts.interval()
                    yield {
                        "detector": label,
                        "snr_db": curve.snr_db[point],
                        self.metric.lower(): counts.ber,
                        "low": low,
                        "high": high,
                        "errors": counts.errors,
                        "trials": counts.bits,
                        "flagged": curve.flagged_share(point),
                    }

    def draw(self) -> Any:
        axes = new_plot("SNR, dB", self.metric, self.title, log=True)
        rows = [row for row in self.rows() if row["errors"] >= FEWEST_DRAWN]
        for label, style in _styles(list(self.curves)):
            own = [row for row in rows if row["detector"] == label]
            x, rates = ([row[key] for row in own] for key in ("snr_db", self.metric.lower()))
            draw_ber_curve(axes, style, label, x, rates, [(row["low"], row["high"]) for row in own])
        axes.xaxis.get_major_locator().set_params(integer=True)
        _legend(axes)
        return axes


@dataclass
class NmsePlot:
    """NMSE in dB against ``x``, which is "layers" or "snr_db"."""

    name: str
    title: str
    x: str
    curves: Mapping[str, Mapping[int, Figure]]

    def rows(self) -> Iterator[Row]:
        for label, points in self.curves.items():
            for place, figure in points.items():
                value, low, high = figure.summary()
                yield {"detector": label, self.x: place, "nmse_db": value, "low": low, "high": high}

    def draw(self) -> Any:
        xlabel = "Layers or iterations" if self.x == "layers" else "SNR, dB"
        axes = new_plot(xlabel, "NMSE, dB", self.title)
        for label, index in _styles(list(self.curves)):
            points, style = self.curves[label], line_style(index)
            value, low, high = np.transpose([figure.summary() for figure in points.values()])
            axes.plot(list(points), value, label=label, **style)
            axes.fill_between(list(points), low, high, color=style["color"], alpha=0.2, lw=0)
        axes.xaxis.get_major_locator().set_params(integer=True)
        return axes


@dataclass
class StaircasePlot:
    """What each quantizer stored for each of the ``trained`` step sizes."""

    name: str
    title: str
    trained: np.ndarray
    stored: Mapping[str, np.ndarray]

    def rows(self) -> Iterator[Row]:
        for label, stored in self.stored.items():
            for before, after in np.unique(np.c_[self.trained, stored], axis=0):
                yield {"quantizer": label, "trained": float(before), "stored": float(after)}

    def draw(self) -> Any:
        axes = new_plot("Trained step size", "Stored step size", self.title)
        order = self.trained.argsort()
        x = self.trained[order]
        axes.plot(x[[0, -1]], x[[0, -1]], color="0.6", linewidth=0.8, label="Unquantized")
        for index, (label, stored) in enumerate(self.stored.items()):
            axes.step(x, stored[order], where="mid", label=label, **line_style(index))
        return axes


@dataclass
class BarPlot:
    """A table with a row for each detector. The ``drawn`` columns, by label, become bars."""

    name: str
    title: str
    xlabel: str
    table: Sequence[Row]
    drawn: Mapping[str, str]

    def rows(self) -> Iterator[Row]:
        return iter(self.table)

    def draw(self) -> Any:
        axes = new_plot(self.xlabel, "", self.title)
        places, height = np.arange(len(self.table)), 0.8 / len(self.drawn)
        for index, (label, column) in enumerate(self.drawn.items()):
            values = [row[column] for row in self.table]
            colour, offset = line_style(index)["color"], (index + 0.5) * height - 0.4
            bars = axes.barh(places + offset, values, height, label=label, color=colour, log=True)
            axes.bar_label(bars, [f"{value:,}" for value in values], padding=2, fontsize=7)
        axes.set_yticks(places, [row["detector"] for row in self.table], fontsize=9)
        axes.invert_yaxis()
        axes.set_xlim(right=5 * axes.get_xlim()[1])
        axes.grid(False, which="both", axis="y")
        return axes


def _styles(labels: Sequence[str]) -> list[tuple[str, int]]:
    taken = {STYLES.index(label) for label in labels if label in STYLES}
    free = (index for index in range(2 * len(STYLES)) if index not in taken)
    return [(label, STYLES.index(label) if label in STYLES else next(free)) for label in labels]


def _legend(axes: Any) -> None:
    """Below the axes, where it hides no curve."""
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncol=3, fontsize=9, frameon=False)
