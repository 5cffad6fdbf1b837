# SPDX-License-Identifier: GPL-3.0-or-later
"""The experiments of the LcgNet paper. Each takes a `Testbench`, and returns plots and claims."""

from collections.abc import Callable

from . import convergence, correlated, costs, detnet, quantizers, rayleigh
from .lab import Lab
from .results import Result
from .testbench import FULL, QUICK, Testbench

EXPERIMENTS: dict[str, Callable[[Testbench], Result]] = {
    "layers": convergence.layers,
    "nmse": convergence.bundled,
    "ml": rayleigh.ml,
    "sizes": rayleigh.sizes,
    "qam": rayleigh.qam,
    "channels": correlated.channels,
    "mismatch": correlated.mismatch,
    "detnet": detnet.detnet,
    "quantizers": quantizers.quantizers,
    "costs": costs.costs,
}

__all__ = ["EXPERIMENTS", "FULL", "QUICK", "Lab", "Result", "Testbench"]
