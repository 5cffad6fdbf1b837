# SPDX-License-Identifier: GPL-3.0-or-later
"""What an experiment returns, and how it is written to disk."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from lcgnet.atomic import atomic_write
from lcgnet.plotting import save_plot

from .measure import Figure
from .plots import Plot, Row


class Claim(NamedTuple):
    """A quantity, what the paper says of it (if anything), and our figure with its format."""

    quantity: str
    paper: str
    figure: Figure
    form: str = ".2f"

    def ours(self) -> str:
        value, low, high = (
            None if math.isnan(number) else self._show(number) for number in self.figure.summary()
        )
        if value is None:
            return "not reached"
        if len(self.figure.values) == 1:
            return value
        return f"{value} ({low} to {high})" if low else f"{value} (too few errors)"

    def row(self) -> Row:
        value, low, high = self.figure.summary()
        return {
            "quantity": self.quantity,
            "paper": self.paper,
            "ours": value,
            "low": low,
            "high": high,
        }

    def _show(self, number: float) -> str:
        text = format(number, self.form)
        return text if text.strip("-0.") else text.lstrip("-")


class Result(NamedTuple):
    plots: list[Plot]
    claims: list[Claim]

    def save(self, folder: Path, name: str, image_format: str) -> None:
        """Write each plot and its CSV file, and the claims as ``name``-claims.csv."""
        write_csv(folder / f"{name}-claims.csv", (claim.row() for claim in self.claims))
        for plot in self.plots:
            write_csv(folder / f"{plot.name}.csv", plot.rows())
            save_plot(plot.draw(), folder / f"{plot.name}.{image_format}")


def write_csv(path: Path, rows: Iterable[Row]) -> None:
    """A figure that was not reached is an empty cell."""
    table, text = list(rows), io.StringIO()
    writer = csv.DictWriter(text, list(table[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _cell(value) for name, value in row.items()} for row in table)
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.7g}"
    return value
