# SPDX-License-Identifier: GPL-3.0-or-later
"""The start of every graph: its inputs, normalised and correlated as in `lcgnet.system`."""

from typing import Any, NamedTuple

import numpy as np

from lcgnet.graphs.tracer import Graph
from lcgnet.system import NOISE_FLOOR

_SMALLEST, _LARGEST = 1e-30, 1e30


class Pair(NamedTuple):
    """A complex array. ONNX has no complex arithmetic."""

    real: Any
    imag: Any

    def times(self, factor: Any) -> "Pair":
        return Pair(self.real * factor, self.imag * factor)

    def real_form(self) -> Any:
        """Vectors as [Re; Im]."""
        return np.concatenate(self, -1)

    def stacked(self) -> Any:
        """With (real, imaginary) on a new last axis, as the graph's outputs are."""
        return np.stack(self, -1)

    def real_matrix(self) -> Any:
        rows = Pair(self.real, -self.imag), Pair(self.imag, self.real)
        return np.concatenate([row.real_form() for row in rows], -2)

    @staticmethod
    def of_real_form(vectors: Any) -> "Pair":
        half = vectors.shape[-1] // 2
        return Pair(vectors[..., :half], vectors[..., half:])


class TracedSystem:
    """`System` in a graph, for symbols of unit energy."""

    def __init__(self, graph: Graph, num_tx: int, num_rx: int) -> None:
        self.num_tx, self.num_rx = num_tx, num_rx
        y: Any = graph.input("y", ("channels", "vectors", num_rx, 2))
        h: Any = graph.input("h", ("channels", num_rx, num_tx, 2))
        noise_var: Any = graph.input("noise_var", ("channels",))

        # Dividing by the largest entry first keeps the squares within single precision's range.
        h = h.reshape(-1, num_rx, 2 * num_tx)
        peak = np.maximum(abs(h).max((1, 2), keepdims=True), _SMALLEST)
        h = h / peak
        powers = (h * h).sum(1)
        powers = powers[:, ::2] + powers[:, 1::2]
        mean_power = np.maximum(powers.mean(1, keepdims=True), 1 / num_tx)
        norm = np.sqrt(mean_power)[:, None]
        h, unit = h / norm, peak * norm
        y = y / unit[:, None]

        products = h.swapaxes(1, 2) @ h
        transposed = _conjugate_product(products[:, ::2], products[:, 1::2])
        self.gram = Pair(transposed.real, -transposed.imag)
        self.matched = _conjugate_product(y[..., 0] @ h, y[..., 1] @ h)
        self.powers = powers / mean_power
        self.energy = (y * y).sum((2, 3), keepdims=True)
        self.noise_var = np.clip(noise_var / unit[:, 0, 0] / unit[:, 0, 0], NOISE_FLOOR, _LARGEST)

    def equilibrated(self, load: Any) -> tuple[Pair, Any]:
        """As `System.equilibrated`."""
        scale = (self.powers + load[:, None]) ** -0.5
        loaded = Pair(self.gram.real + load[:, None, None] * np.eye(self.num_tx), self.gram.imag)
        return loaded.times(scale[:, :, None] * scale[:, None, :]), scale


def _conjugate_product(real: Any, imag: Any) -> Pair:
    """a·conj(H), given Re a and Im a each times the H whose columns alternate Re and Im."""
    return Pair(real[..., ::2] + imag[..., 1::2], imag[..., ::2] - real[..., 1::2])
