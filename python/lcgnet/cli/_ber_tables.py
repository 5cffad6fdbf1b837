# SPDX-License-Identifier: GPL-3.0-or-later
"""The tables that `lcgnet ber` prints."""

from collections.abc import Sequence

from lcgnet.cli._table import print_table
from lcgnet.intervals import snr_at_ber
from lcgnet.sweep.report import AXES, Row, curves_of


def print_rows(rows: Sequence[Row], axis: str, definition: str) -> None:
    name = AXES[axis][0]
    cells = _coded_cells if "bler" in rows[0] else _uncoded_cells
    table = [
        {"detector": row["detector"], f"{name}, dB": f"{round(row[f'{axis}_db'], 2):g}"}
        | cells(row)
        for row in rows
    ]
    print_table([list(table[0]), *(list(row.values()) for row in table)], "<" + ">" * 8)
    print(f"\n{name} is {definition}.")
    if "bler" in rows[0]:
        print("Throughput is all users' delivered bits a channel use.")


def _rate_cells(row: Row, unit: str, rate: str) -> dict[str, str]:
    low, high, errors = row[f"{rate}_low"], row[f"{rate}_high"], row[f"{unit}_errors"]
    return {
        f"{unit}s": f"{row[f'{unit}s']:,}",
        "errors": f"{errors:,}",
        rate.upper(): f"{row[rate]:.2e}" if errors else f"< {high:.1e}",
        "95% interval": f"{low:.1e} to {high:.1e}" if errors else "upper bound",
    }


def _uncoded_cells(row: Row) -> dict[str, str]:
    return _rate_cells(row, "bit", "ber") | {
        "SER": f"{row['ser']:.2e}" if row["symbol_errors"] else "0",
        "NMSE, dB": f"{row['nmse_db']:.2f}",
        "escalated": f"{row['escalated']:.2%}",
    }


def _coded_cells(row: Row) -> dict[str, str]:
    return _rate_cells(row, "block", "bler") | {
        "BER": _rate_cells(row, "bit", "ber")["BER"],
        "throughput": f"{row['throughput']:.2f}",
        "rounds": f"{row['rounds']:.2f}",
    }


def print_targets(rows: Sequence[Row], axis: str, target: float, rate: str = "ber") -> None:
    """Print where each curve, and the ends of its intervals, cross the target."""
    table = []
    for label, curve in curves_of(rows).items():
        x = [row[f"{axis}_db"] for row in curve]
        found, low, high = (
            snr_at_ber(x, [row[column] if row[rate] else 0 for row in curve], target)
            for column in (rate, f"{rate}_low", f"{rate}_high")
        )
        text = "not between two points with errors" if found is None else f"{found:.2f} dB"
        if found is not None and low is not None and high is not None:
            text += f" ({low:.2f} to {high:.2f})"
        table.append([f"  {label}", text])
    print(f"{AXES[axis][0]} at a {rate.upper()} of {target:.3g}:")
    print_table(table, "<<")
