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
from lcgnet.intervals import ErrorCounts, curve_intervals

from .coded import CodedSweep
from .plan import Plan, Sweep
from .scores import CodedScore, Score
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

CODED_COLUMNS = {
    "detector": "",
    "snr_db": ".12g",
    "ebn0_db": ".12g",
    "blocks": "",
    "block_errors": "",
    "bler": "",
    "bler_low": ".6g",
    "bler_high": ".6g",
    "bits": "",
    "bit_errors": "",
    "ber": "",
    "ber_low": ".6g",
    "ber_high": ".6g",
    "throughput": ".6g",
    "rounds": ".4g",
    "undetected": "",
}

# What a plot can show.
QUANTITIES = {
    "ber": "Bit error rate",
    "bler": "Block error rate",
    "throughput": "Throughput (bits a channel use)",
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


def definitions(sweep: Plan) -> dict[str, str]:
    """Of each axis. A link may define its SNR in its own way."""
    found = {axis: words[1] for axis, words in AXES.items()}
    if isinstance(sweep, CodedSweep):
        found["snr"] = getattr(sweep.link, "snr_definition", found["snr"])
    return found


def columns_of(sweep: Plan) -> dict[str, str]:
    return CODED_COLUMNS if isinstance(sweep, CodedSweep) else COLUMNS


def rows_of(sweep: Plan, points: Sequence[Point]) -> list[Row]:
    """A row for each detector at each finished point. The points rise in SNR."""
    done, rows = [point for point in points if point.is_done], []
    for each in sweep.detectors:
        scores = [point.scores[each.label] for point in done]
        curve: list[Row] = [
            {
                "detector": each.label,
                "snr_db": point.snr_db,
                "ebn0_db": round(sweep.ebn0_db(point.snr_db), 9) + 0.0,
            }
            for point in done
        ]
        _add_rate(curve, [score.counts for score in scores], "bit", "ber")
        if isinstance(sweep, CodedSweep):
            _add_rate(curve, [score.blocks for score in scores], "block", "bler")
        more: Any = _coded_columns if isinstance(sweep, CodedSweep) else _symbol_columns
        rows += [row | more(sweep, score) for row, score in zip(curve, scores, strict=True)]
    return rows


def _add_rate(curve: list[Row], counts: list[ErrorCounts], unit: str, rate: str) -> None:
    for row, each, (low, high) in zip(curve, counts, curve_intervals(counts), strict=True):
        row |= {f"{unit}s": each.bits, f"{unit}_errors": each.errors}
        row |= {rate: each.ber, f"{rate}_low": low, f"{rate}_high": high}


def _symbol_columns(sweep: Sweep, score: Score) -> Row:
    symbols = score.counts.groups * sweep.symbols_per_group
    vectors = symbols // sweep.num_tx
    return {
        "symbols": symbols,
        "symbol_errors": score.symbol_errors,
        "ser": score.symbol_errors / symbols,
        "nmse_db": score.nmse_db,
        "escalated": score.escalated / vectors,
        "erased": score.erased / vectors,
    }


def _coded_columns(sweep: CodedSweep, score: CodedScore) -> Row:
    return {
        "throughput": score.delivered / (score.frames * sweep.link.vectors),
        "rounds": score.rounds / score.frames,
        "undetected": score.undetected,
    }


def as_csv(rows: Sequence[Row], columns: dict[str, str] = COLUMNS) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([format(row[name], form) for name, form in columns.items()] for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def curves_of(rows: Sequence[Row]) -> dict[str, list[Row]]:
    curves: dict[str, list[Row]] = {}
    for row in rows:
        curves.setdefault(row["detector"], []).append(row)
    return curves


def save_plots(
    rows: Sequence[Row], axis: str, title: str, paths: Sequence[Path], quantity: str | None = None
) -> None:
    """Plot one of `QUANTITIES`: by default block errors if there is a code, or else bit errors."""
    name = quantity or ("bler" if rows and "bler" in rows[0] else "ber")
    for path in paths:
        axes = plotting.new_plot(AXES[axis][2], QUANTITIES[name], title, log=name != "throughput")
        for index, (label, curve) in enumerate(curves_of(rows).items()):
            shown = [row for row in curve if math.isfinite(row["snr_db"])]
            x, y = ([row[column] for row in shown] for column in (f"{axis}_db", name))
            if name == "throughput":
                axes.plot(x, y, label=label.replace("$", r"\$"), **plotting.line_style(index))
            else:
                ends = [(row[f"{name}_low"], row[f"{name}_high"]) for row in shown]
                plotting.draw_ber_curve(axes, index, label, x, y, ends)
        plotting.save_plot(axes, path)
