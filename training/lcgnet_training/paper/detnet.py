# SPDX-License-Identifier: GPL-3.0-or-later
"""LcgNetV against DetNet, with QPSK, on a square array and on a large one."""

from __future__ import annotations

import time

from .measure import Figure
from .rayleigh import lead
from .results import Claim, Result
from .testbench import SLOW, Testbench, bare, usual

# For each number of antennas: the SNRs, and what the paper says of DetNet's lead.
SIZES = {32: (range(4, 29, 2), "some"), 128: (range(0, 9), "negative")}


def detnet(lab: Testbench) -> Result:
    result = Result([], [])
    for num_rx, (snrs, says) in SIZES.items():
        task, size = lab.task("qpsk", num_rx=num_rx), f"32x{num_rx}"
        began = time.process_time()
        model = lab.trained(f"detnet-{size}-qpsk", task, algorithm="detnet")
        seconds = Figure.exact(time.process_time() - began)
        steps, batch = model.recipe["steps"], model.recipe["batch"]
        entrants = {
            **usual(task, "LcgNetV", "LMMSE"),
            "DetNet": bare(task, model)._replace(share=SLOW / 2),
        }
        plot = lab.error_rates(f"detnet-{size}", task, snrs, entrants)
        plot.title += f"\nDetNet trained for {steps} steps of {batch} vectors (the paper: 3 days)"
        result.plots.append(plot)
        result.claims.append(
            Claim(
                f"{size}: DetNet's lead over LcgNetV at SER 1e-2, dB",
                says,
                lead(plot, "DetNet", "LcgNetV", 1e-2),
            )
        )
        result.claims.append(Claim(f"{size}: DetNet's training, CPU s", "3 days", seconds, ".0f"))
    return result
