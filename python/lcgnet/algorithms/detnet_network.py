# SPDX-License-Identifier: GPL-3.0-or-later
"""The layers of DetNet (Samuel, Diskin and Wiesel), written once for numpy, torch and ONNX.

The sizes are those of the LcgNet paper's comparison: z has 4 Nt values, and x and v have 2 Nt.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgnet.constellations import Constellation


def tensor_shapes(layers: int, num_tx: int) -> dict[str, tuple[int, ...]]:
    n = 2 * num_tx
    return {
        "delta": (layers, 2),
        "w1": (layers, 2 * n, 2 * n),
        "b1": (layers, 2 * n),
        "w2": (layers, 2 * n, n),
        "b2": (layers, n),
        "w3": (layers, 2 * n, n),
        "b3": (layers, n),
        "bounds": (n,),
    }


def bounds_of(constellation: Constellation, num_tx: int) -> NDArray[np.float32]:
    """The box that holds a vector of unit-energy symbols, in real form."""
    if constellation.grid is None:
        raise ValueError(
            f"detnet needs a square QAM or real PAM constellation, and the {constellation.name} "
            "one is neither; use lcgnet-v or lmmse, which take any points"
        )
    top = constellation.grid.levels[-1]
    return np.repeat([top, 0 if constellation.is_real else top], num_tx).astype(np.float32)


def run_layers(xp: Any, weights: Mapping[str, Any], matrix: Any, target: Any) -> Iterator[Any]:
    """Each layer's estimate of s, in real form.

    With D = diag HᴴH + σ², `matrix` (B, 2Nt, 2Nt) is HᴴH D⁻¹ and `target` (B, K, 2Nt) is D⁻¹ Hᴴy.
    """
    x = v = xp.zeros_like(target)
    names = ("delta", "w1", "b1", "w2", "b2", "w3", "b3")
    for delta, w1, b1, w2, b2, w3, b3 in zip(*(weights[name] for name in names), strict=True):
        q = x + delta[0] * target - delta[1] * (x @ matrix)
        z = xp.clip(xp.concatenate([q, v], -1) @ w1 + b1, 0, None)
        x = xp.clip(z @ w2 + b2, -weights["bounds"], weights["bounds"])
        v = z @ w3 + b3
        yield x
