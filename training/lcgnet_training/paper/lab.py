# SPDX-License-Identifier: GPL-3.0-or-later
"""The earlier name of `testbench`."""

from .testbench import (
    ALGORITHM_OF,
    ANTENNAS,
    CG_ITERATIONS,
    FULL,
    LAYERS,
    QUICK,
    SLOW,
    TARGET_RATE,
    USERS,
    Effort,
    bare,
    describe,
    usual,
)
from .testbench import Testbench as Lab

__all__ = [
    "ALGORITHM_OF",
    "ANTENNAS",
    "CG_ITERATIONS",
    "FULL",
    "LAYERS",
    "QUICK",
    "SLOW",
    "TARGET_RATE",
    "USERS",
    "Effort",
    "Lab",
    "bare",
    "describe",
    "usual",
]
