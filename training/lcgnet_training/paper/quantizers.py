# SPDX-License-Identifier: GPL-3.0-or-later
"""Hard against soft quantizers, and their staircases. All is read from the exported files."""

from __future__ import annotations

import numpy as np

import lcgnet
from lcgnet.model import Model

from .measure import Figure
from .plots import StaircasePlot
from .rayleigh import lead
from .results import Claim, Result
from .testbench import Testbench, bare, usual

START = "v-32x64-bpsk"


def quantizers(lab: Testbench) -> Result:
    task, start = lab.task(), lcgnet.load_model(START)
    models = {}
    for bits in (3, 4):
        for method in ("hard", "soft"):
            name = f"{START}-{method}{bits}"
            models[f"{bits}-bit {method}"] = lab.quantized(name, start, bits, method)
        models[f"{bits}-bit aware"] = lcgnet.load_model(f"{START}-q{bits}")
    entrants = {label: bare(task, model) for label, model in models.items()}
    plot = lab.error_rates("quantizers", task, range(3, 10), usual(task, "LcgNetV") | entrants)
    nmse = lab.nmse([30], usual(task, "LcgNetV") | entrants)

    says = {"3-bit soft": "0.55", "4-bit soft": "0.27"}
    claims = [
        Claim(f"{label}: loss at BER 1e-4, dB", says.get(label, ""), lead(plot, "LcgNetV", label))
        for label in models
    ]
    claims += [
        Claim(
            f"{label}: NMSE loss at 30 dB SNR, dB",
            "",
            (nmse[label].at(30) / nmse["LcgNetV"].at(30)).decibels(),
        )
        for label in models
    ]
    levels = Figure.exact(len(np.unique(_used_steps(models["4-bit soft"]))))
    claims += [
        Claim(
            "3-bit soft's lead over 4-bit hard at BER 1e-4, dB",
            "some",
            lead(plot, "3-bit soft", "4-bit hard"),
        ),
        Claim("Levels that 4-bit soft uses", "12", levels, ".0f"),
    ]
    staircases = [
        StaircasePlot(
            f"staircases-{bits}bit",
            f"{bits}-bit quantizers of {START}",
            _used_steps(start),
            {how.title(): _used_steps(models[f"{bits}-bit {how}"]) for how in ("hard", "soft")},
        )
        for bits in (3, 4)
    ]
    return Result([plot, *staircases], claims)


def _used_steps(model: Model) -> np.ndarray:
    """Every α, and every β but the last layer's, which has no effect."""
    return np.concatenate([model.tensor("alpha"), model.tensor("beta")[:-1]]).ravel()
