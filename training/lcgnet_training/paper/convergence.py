# SPDX-License-Identifier: GPL-3.0-or-later
"""NMSE against the number of layers, and against SNR for the bundled models."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

import lcgnet

from .measure import Entrant, Figure
from .plots import NmsePlot
from .results import Claim, Result
from .testbench import LAYERS, Testbench, bare, describe, usual

DEPTHS = range(1, LAYERS + 1)
EXACT = ("LMMSE", "Widely linear")


def layers(lab: Testbench) -> Result:
    """Each depth is a network of its own, trained for 0 to 30 dB."""
    task, snrs = lab.task(), (5, 10, 30)
    entrants = usual(task, *EXACT)
    for depth in DEPTHS:
        for label, kind in (("LcgNetV", "v"), ("LcgNetS", "s")):
            name, algorithm = f"{kind}-32x64-bpsk-l{depth}", f"lcgnet-{kind}"
            model = lab.trained(name, task, 0.4, algorithm=algorithm, layers=depth)
            entrants[f"{label} {depth}"] = bare(task, model)
        entrants[f"CG {depth}"] = Entrant(lcgnet.Detector("cg", "bpsk", iterations=depth), 0.5)
    curves = lab.nmse(snrs, entrants)

    def by_depth(label: str, snr: int) -> dict[int, Figure]:
        keys = {depth: label if label in EXACT else f"{label} {depth}" for depth in DEPTHS}
        return {depth: curves[key].at(snr).decibels() for depth, key in keys.items()}

    labels = ("LcgNetV", "LcgNetS", "CG", *EXACT)
    nmse = {snr: {label: by_depth(label, snr) for label in labels} for snr in snrs}
    high = nmse[30]
    near_lmmse = high["LMMSE"][DEPTHS[0]] - Figure.exact(-0.5)
    claims = [
        Claim(
            "Layers for LcgNetV to reach -30 dB NMSE at 30 dB SNR",
            "7",
            _first_under(high["LcgNetV"], Figure.exact(-30)),
            ".0f",
        ),
        *(
            Claim(
                f"Layers for {label} to come within 0.5 dB of LMMSE there",
                "14",
                _first_under(high[label], near_lmmse),
                ".0f",
            )
            for label in ("LcgNetS", "CG")
        ),
        Claim("LcgNetV's gain over CG there at 7 layers, dB", "6.72", _gain(high, "CG", 7)),
    ]
    for snr, paper in ((5, "3.35"), (10, "3.08")):
        ceiling = nmse[snr]["LMMSE"][6] - nmse[snr]["Widely linear"][6]
        claims += [
            Claim(
                f"LcgNetV's gain over LMMSE at {snr} dB SNR and 6 layers, dB",
                paper,
                _gain(nmse[snr], "LMMSE", 6),
            ),
            Claim(f"The widely linear filter's gain at {snr} dB SNR, dB", "", ceiling),
        ]
    return Result(
        [
            NmsePlot(f"layers-{snr}db", f"{describe(task)}, SNR {snr} dB", "layers", nmse[snr])
            for snr in snrs
        ],
        claims,
    )


def bundled(lab: Testbench) -> Result:
    task, snrs, short = lab.task(), range(0, 31, 5), "LcgNetV, 7 layers"
    entrants = {**usual(task, "LcgNetV", "LcgNetS", *EXACT), short: bare(task, "v-32x64-bpsk-l7")}
    nmse = {
        label: {snr: curve.at(snr).decibels() for snr in snrs}
        for label, curve in lab.nmse(snrs, entrants).items()
    }

    def worst(label: str, reference: str) -> Figure:
        return Figure(np.max([(nmse[label][s] - nmse[reference][s]).values for s in snrs], axis=0))

    return Result(
        [NmsePlot("nmse", f"{describe(task)}, bundled models", "snr_db", nmse)],
        [
            Claim("NMSE of v-32x64-bpsk-l7 at 30 dB SNR, dB", "-30", nmse[short][30]),
            Claim(
                "LcgNetS's largest loss to LMMSE from 0 to 30 dB SNR, dB",
                "none",
                worst("LcgNetS", "LMMSE"),
            ),
            Claim(
                "LcgNetV's largest loss to the widely linear filter, dB",
                "",
                worst("LcgNetV", "Widely linear"),
            ),
        ],
    )


def _gain(nmse: Mapping[str, Mapping[int, Figure]], over: str, depth: int) -> Figure:
    return nmse[over][depth] - nmse["LcgNetV"][depth]


def _first_under(nmse: Mapping[int, Figure], limit: Figure) -> Figure:
    under = np.array([(figure - limit).values <= 0 for figure in nmse.values()])
    return Figure(np.where(under.any(0), np.array(list(nmse))[under.argmax(0)], np.nan))
