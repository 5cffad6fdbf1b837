# SPDX-License-Identifier: GPL-3.0-or-later
"""Aligned columns for the commands' reports."""

from collections.abc import Iterable, Sequence


def print_table(rows: Iterable[Sequence[object]], align: str) -> None:
    """Print rows with one "<" (left) or ">" (right) in `align` for each column."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        fields = zip(row, align, widths, strict=True)
        print("  ".join(f"{cell:{side}{width}}" for cell, side, width in fields).rstrip())
