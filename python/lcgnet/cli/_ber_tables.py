# SPDX-License-Identifier: GPL-3.0-or-later
"""The tables that `lcgnet ber` prints."""

from collections.abc import Sequence

from lcgnet.cli._table import print_table
from lcgnet.intervals import snr_at_ber
from lcgnet.sweep.report import AXES, Row, curves_of


def print_rows(rows: Sequence[Row], axis: str) -> None:
    name, definition, _ = AXES[axis]
    header = ["detector", f"{name}, dB", "bits", "errors", "BER", "95% interval"]
    table = [[*header, "SER", "NMSE, dB", "escalated"]]
    for row in rows:
        rate, interval = f"< {row['ber_high']:.1e}", "upper bound"
        if row["bit_errors"]:
            rate, interval = f"{row['ber']:.2e}", f"{row['ber_low']:.1e} to {row['ber_high']:.1e}"
        table.append(
            [
                row["detector"],
                f"{round(row[f'{axis}_db'], 2):g}",
                f"{row['bits']:,}",
                f"{row['bit_errors']:,}",
                rate,
                interval,
                f"{row['ser']:.2e}" if row["symbol_errors"] else "0",
                f"{row['nmse_db']:.2f}",
                f"{row['escalated']:.2%}",
            ]
        )
    print_table(table, "<>>>>>>>>")
    print(f"\n{name} is {definition}.")


def print_targets(rows: Sequence[Row], axis: str, target: float) -> None:
    """Print where each curve, and the ends of its intervals, cross the target."""
    table = []
    for label, curve in curves_of(rows).items():
        x = [row[f"{axis}_db"] for row in curve]
        found, low, high = (
            snr_at_ber(x, [row[column] if row["bit_errors"] else 0 for row in curve], target)
            for column in ("ber", "ber_low", "ber_high")
        )
        text = "not between two points with errors" if found is None else f"{found:.2f} dB"
        if found is not None and low is not None and high is not None:
            text += f" ({low:.2f} to {high:.2f})"
        table.append([f"  {label}", text])
    print(f"{AXES[axis][0]} at a BER of {target:.3g}:")
    print_table(table, "<<")
