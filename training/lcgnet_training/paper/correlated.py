# SPDX-License-Identifier: GPL-3.0-or-later
"""Correlated channels: networks trained for them, trained for others, and fine-tuned."""

from __future__ import annotations

import lcgnet
from lcgnet.model import Model

from .measure import Entrant
from .rayleigh import lead
from .results import Claim, Result
from .testbench import TARGET_RATE, Testbench, bare, usual

SNRS = {"rayleigh": range(2, 11), "kronecker": range(2, 15), "tdl-a": range(2, 15)}
NAMES = {"rayleigh": "Rayleigh", "kronecker": "Kronecker", "tdl-a": "TDL-A"}


def channels(lab: Testbench) -> Result:
    result, needed = Result([], []), {}
    for channel in ("kronecker", "tdl-a"):
        task, name = lab.task(channel=channel), NAMES[channel]
        entrants = {
            "LcgNetV": bare(task, _trained_on(lab, channel)),
            "LcgNetS": bare(task, _trained_on(lab, channel, "s")),
            **usual(task, "LMMSE", "CG"),
        }
        plot = lab.error_rates(f"channels-{channel}", task, SNRS[channel], entrants)
        needed[channel] = plot.curves["LcgNetV"].snr_for(TARGET_RATE)
        result.plots.append(plot)
        result.claims.append(Claim(f"{name}: SNR for BER 1e-4, LcgNetV, dB", "", needed[channel]))
        result.claims.extend(
            Claim(f"{name}: LcgNetV's lead over {over}, dB", says, lead(plot, "LcgNetV", over))
            for over, says in (("LMMSE", "some"), ("Widely linear", ""))
        )
    difference = needed["tdl-a"] - needed["kronecker"]
    result.claims.append(Claim("LcgNetV's loss from Kronecker to TDL-A, dB", "none", difference))
    return result


def mismatch(lab: Testbench) -> Result:
    result = Result([], [])
    for channel, other, says in (
        ("rayleigh", "kronecker", "some"),
        ("kronecker", "rayleigh", "severe"),
    ):
        task, wrong = lab.task(channel=channel), _trained_on(lab, other)
        tuned = lab.trained(f"v-32x64-bpsk-{other}-to-{channel}", task, start=wrong)
        entrants = {
            "LcgNetV": bare(task, _trained_on(lab, channel)),
            "Mismatched": bare(task, wrong),
            "Fine-tuned": bare(task, tuned),
            "Mismatched, check on": Entrant(lcgnet.Detector("lcgnet-v", "bpsk", wrong)),
            **usual(task, "LMMSE"),
        }
        plot = lab.error_rates(f"mismatch-{channel}", task, SNRS[channel], entrants)
        plot.title += f"; mismatched: trained on {NAMES[other]}"
        result.plots.append(plot)
        case = f"{NAMES[other]} model on {NAMES[channel]}"
        ratio = plot.curves["Mismatched"].at(7) / plot.curves["LcgNetV"].at(7)
        result.claims.append(Claim(f"{case}: BER at 7 dB over a matched model's", says, ratio))
        result.claims.extend(
            Claim(f"{case}, {how}: loss at BER 1e-4, dB", paper, lead(plot, "LcgNetV", label))
            for how, label, paper in (
                ("fine-tuned", "Fine-tuned", "small"),
                ("check on", "Mismatched, check on", ""),
            )
        )
    return result


def _trained_on(lab: Testbench, channel: str, kind: str = "v") -> Model:
    name = f"{kind}-32x64-bpsk"
    if channel == "rayleigh":
        return lcgnet.load_model(name)
    # LcgNetS has so few parameters that it settles sooner.
    task, share = lab.task(channel=channel), 1 if kind == "v" else 0.5
    return lab.trained(f"{name}-{channel}", task, share, algorithm=f"lcgnet-{kind}")
