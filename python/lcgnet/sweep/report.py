# SPDX-License-Identifier: GPL-3.0-or-later
"""A sweep's result as CSV and as a plot."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lcgnet import plotting
from lcgnet.intervals import curve_intervals

from .plan import Sweep
from .tally import Point

Row = dict[str, Any]

# Each column's format. A rate has enough digits to give back its count.
COLUMNS = {
    "detector": "",
    "snr_db": ".12g",
    "bits": "",
    "bit_errors": "",
    "ber": "",
    "symbols": "",
    "symbol_errors": "",
    "ser": "",
    "nmse_db": ".4f",
    "escalated": ".6g",
    "ber_low": ".6g",
    "ber_high": ".6g",
    "erased": ".6g",
    "ebn0_db": ".12g",
}

# An axis's name and definition, for text and for the plot.
AXES = {
    "snr": ("SNR", "signal power over noise power at each antenna", plotting.SNR_LABEL),
    "ebn0": (
        "Eb/N0",
        "a bit's energy, summed over the antennas, over the noise density",
        "$E_b/N_0$, with $E_b$ summed over the antennas (dB)",
    ),
}

_CHANNEL_NAMES = {
    "rayleigh": "Rayleigh",
    "kronecker": "Kronecker",
    "tdl-a": "TDL-A",
    "awgn": "AWGN",
}


def rows_of(sweep: Sweep, points: Sequence[Point]) -> list[Row]:
    """A row for each detector at each finished point. The points rise in SNR."""
    done, rows = [point for point in points if point.is_done], []
    for each in sweep.detectors:
        intervals = curve_intervals(point.scores[each.label].counts for point in done)
        rows += [
            _row(point, each.label, *ends) for point, ends in zip(done, intervals, strict=True)
        ]
    return rows


def _row(point: Point, label: str, low: float, high: float) -> Row:
    sweep, score = point.sweep, point.scores[label]
    symbols = score.counts.groups * sweep.symbols_per_group
    vectors = symbols // sweep.num_tx
    return {
        "detector": label,
        "snr_db": point.snr_db,
        "bits": score.counts.bits,
        "bit_errors": score.counts.errors,
        "ber": score.counts.ber,
        "symbols": symbols,
        "symbol_errors": score.symbol_errors,
        "ser": score.symbol_errors / symbols,
        "nmse_db": score.nmse_db,
        "escalated": score.escalated / vectors,
        "ber_low": low,
        "ber_high": high,
        "erased": score.erased / vectors,
        "ebn0_db": round(sweep.ebn0_db(point.snr_db), 9) + 0.0,
    }


def as_csv(rows: Sequence[Row]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(COLUMNS)
    writer.writerows([format(row[name], form) for name, form in COLUMNS.items()] for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def title_of(sweep: Sweep) -> str:
    options = dict(sweep.channel_options)
    name = _CHANNEL_NAMES.get(sweep.channel) or Path(options.pop("path", "file")).name
    details = ", ".join(f"{option.replace('_', ' ')} {value}" for option, value in options.items())
    parts = [
        f"{sweep.num_tx} user{'s' * (sweep.num_tx > 1)}",
        f"{sweep.num_rx} antenna{'s' * (sweep.num_rx > 1)}",
        sweep.constellation.upper().replace("QAM", "-QAM"),
        f"{name} ({details})" if details else name,
    ]
    if sweep.vectors_per_channel > 1:
        parts.append(f"{sweep.vectors_per_channel} vectors a channel")
    return ", ".join(parts)


def curves_of(rows: Sequence[Row]) -> dict[str, list[Row]]:
    curves: dict[str, list[Row]] = {}
    for row in rows:
        curves.setdefault(row["detector"], []).append(row)
    return curves


def save_plots(rows: Sequence[Row], axis: str, title: str, paths: Sequence[Path]) -> None:
    for path in paths:
        axes = plotting.new_plot(AXES[axis][2], "Bit error rate", title, log=True)
        for index, (label, curve) in enumerate(curves_of(rows).items()):
            shown = [row for row in curve if math.isfinite(row["snr_db"])]
            plotting.draw_ber_curve(
                axes,
                index,
                label,
                [row[f"{axis}_db"] for row in shown],
                [row["ber"] for row in shown],
                [(row["ber_low"], row["ber_high"]) for row in shown],
            )
        plotting.save_plot(axes, path)
