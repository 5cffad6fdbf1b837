# SPDX-License-Identifier: GPL-3.0-or-later
"""Error rates on Rayleigh channels: against ML, over array sizes, and with QPSK and 16-QAM."""

from __future__ import annotations

from .measure import Figure
from .plots import RatePlot
from .results import Claim, Result
from .testbench import TARGET_RATE, Testbench, usual

FIELD = ("LcgNetV", "LcgNetS", "LMMSE", "ZF", "CG", "Sphere")
# The SNRs for each number of antennas.
SIZES = {32: (0, 2, 4, *range(6, 14), *range(14, 27, 2)), 64: range(11), 128: range(-3, 6)}


def lead(plot: RatePlot, label: str, over: str, rate: float = TARGET_RATE) -> Figure:
    """How much less SNR ``label`` needs for this error rate than ``over`` does, in dB."""
    return plot.curves[over].snr_for(rate) - plot.curves[label].snr_for(rate)


def ml(lab: Testbench) -> Result:
    task = lab.task(num_tx=10, num_rx=10)
    entrants = usual(task, "LcgNetV", "LcgNetS", "LMMSE", "ML")
    plot = lab.error_rates("ml-10x10", task, range(0, 27, 2), entrants)
    return Result(
        [plot],
        [
            Claim(
                f"{label}'s lead over {over} at BER 1e-3, dB", says, lead(plot, label, over, 1e-3)
            )
            for label, over, says in (
                ("LcgNetV", "LMMSE", "large"),
                ("ML", "LcgNetV", "some"),
                ("Widely linear", "LcgNetV", ""),
            )
        ],
    )


def sizes(lab: Testbench) -> Result:
    plots, claims = {}, []
    for num_rx, snrs in SIZES.items():
        task, size = lab.task(num_rx=num_rx), f"32x{num_rx}"
        plot = plots[num_rx] = lab.error_rates(f"sizes-{size}", task, snrs, usual(task, *FIELD))
        claims += [
            Claim(
                f"{size}: SNR for BER 1e-4, {label}, dB",
                "",
                plot.curves[label].snr_for(TARGET_RATE),
            )
            for label in ("LcgNetV", "Widely linear", "LcgNetS", "LMMSE", "Sphere")
        ]
    for num_rx, says in ((64, "0.38"), (128, "1.52")):
        small, large = (plots[n].curves["LcgNetV"].snr_for(TARGET_RATE) for n in (32, num_rx))
        claims.append(Claim(f"LcgNetV's gain from 32x32 to 32x{num_rx}, dB", says, small - large))
    return Result(list(plots.values()), claims)


def qam(lab: Testbench) -> Result:
    result = Result([], [])
    # Under these SNRs the sphere decoder is slow, and often runs out of nodes.
    for name, snrs, searchable, says in (
        ("qpsk", range(2, 14), 6, "some"),
        ("16qam", range(10, 22), 14, "none"),
    ):
        task = lab.task(name)
        entrants = usual(task, *FIELD)
        entrants["Sphere"] = entrants["Sphere"]._replace(lowest_snr_db=searchable)
        plot = lab.error_rates(f"qam-{name}", task, snrs, entrants)
        result.plots.append(plot)
        result.claims.extend(
            Claim(f"{name}: {label}'s lead over LMMSE at SER 1e-3, dB", paper, figure)
            for label, paper in (("LcgNetV", says), ("Sphere", "some"))
            for figure in [lead(plot, label, "LMMSE", 1e-3)]
        )
    return result
