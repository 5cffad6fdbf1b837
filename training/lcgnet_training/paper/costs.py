# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's counts of operations and memory, with the terms that it leaves out."""

from __future__ import annotations

import math

import lcgnet
from lcgnet.bundled import FOLDER, SUFFIX
from lcgnet.model import Quantized

from .measure import Figure
from .plots import BarPlot
from .results import Claim, Result
from .testbench import ANTENNAS, LAYERS, USERS, Testbench

FLOAT_BITS = 32
DETNET_LAYERS = 30


def costs(lab: Testbench) -> Result:
    n = USERS
    # The Hermitian half of HᴴH, and Hᴴy. The widely linear filter needs only their real parts.
    forming = 2 * ANTENNAS * n * (n + 1) + 4 * ANTENNAS * n
    solving = {
        "LMMSE, inverse": 8 * n**3 + 4 * n**2,
        "LMMSE, Cholesky": 2 * n**3 // 3 + 4 * n**2,
        "Widely linear, Cholesky": n**3 // 6 + n**2,
        "CG, 15 iterations": LAYERS * (8 * n**2 + 14 * n + 8),
        "LcgNet, 15 layers": LAYERS * (4 * n**2 + 6 * n),
        "DetNet, 30 layers": DETNET_LAYERS * (36 * n**2 + 4 * n),
    }
    operations = [
        {
            "detector": label,
            "solving": count,
            "total": count + forming // (2 if label.startswith("Widely") else 1),
        }
        for label, count in solving.items()
    ]

    working = (4 * n**2 + 6 * n) * FLOAT_BITS
    parameters = {
        "CG": 0,
        "LcgNetS": _parameter_bits("s-32x64-bpsk"),
        "LcgNetV": _parameter_bits("v-32x64-bpsk"),
        "QLcgNetV, 4 bits": _parameter_bits("v-32x64-bpsk-q4"),
        "QLcgNetV, 3 bits": _parameter_bits("v-32x64-bpsk-q3"),
        "DetNet, 30 layers": DETNET_LAYERS * (32 * n**2 + 8 * n + 2) * FLOAT_BITS,
    }
    memory = [
        {"detector": label, "parameter_bits": bits, "total_bits": bits + working}
        for label, bits in parameters.items()
    ]

    counts = (
        ("Bits in LcgNetV's step sizes", "61,440", parameters["LcgNetV"]),
        ("Bits in their 3-bit indices", "5,760", parameters["QLcgNetV, 3 bits"]),
        ("Bytes in the 3-bit file", "", (FOLDER / f"v-32x64-bpsk-q3{SUFFIX}").stat().st_size),
        ("Multiplications in 15 layers", "64,320", solving["LcgNet, 15 layers"]),
        ("Multiplications to solve for LMMSE", "266,240", solving["LMMSE, Cholesky"]),
        ("Multiplications to form A and b", "left out", forming),
    )
    size = f"{n}×{ANTENNAS}"
    return Result(
        [
            BarPlot(
                "costs-operations",
                f"{size}, a new channel for each vector",
                "Real multiplications",
                operations,
                {"Solving": "solving", "With A and b": "total"},
            ),
            BarPlot(
                "costs-memory",
                f"{size}, {FLOAT_BITS}-bit numbers",
                "Bits",
                memory,
                {"Parameters": "parameter_bits", "With A, x, r and d": "total_bits"},
            ),
        ],
        [Claim(what, says, Figure.exact(count), ",.0f") for what, says, count in counts],
    )


def _parameter_bits(name: str) -> int:
    """Counted in a bundled model. As in the paper, a quantizer's table is left out."""
    return sum(
        math.prod(tensor.shape) * (tensor.bits if isinstance(tensor, Quantized) else FLOAT_BITS)
        for tensor in lcgnet.load_model(name).tensors.values()
    )
