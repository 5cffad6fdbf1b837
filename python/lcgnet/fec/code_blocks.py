# SPDX-License-Identifier: GPL-3.0-or-later
"""Code blocks with their rate matching (TS 38.212, 5.4.2 and 5.5), on checked, flat arrays.

A position counts from the start of the whole codeword, with its punctured and filler bits.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgnet import native
from lcgnet._constants.ldpc import HUGE_LLR
from lcgnet.fec import layered
from lcgnet.fec.graph import CORE_ROWS, PUNCTURED_COLUMNS, Graph

# The column of the circular buffer at which each redundancy version starts (table 5.4.2.1-2).
_START_COLUMNS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}

Outputs = dict[str, NDArray]


@dataclass(frozen=True)
class CodeBlocks:
    """Blocks of k bits, sent one after another in `lengths` bits each. This is the reference."""

    graph: Graph
    k: int
    lengths: tuple[int, ...]
    rv: int
    depth: int
    """The interleaver's rows."""

    @property
    def start(self) -> int:
        return (PUNCTURED_COLUMNS + _START_COLUMNS[self.graph.number][self.rv]) * self.graph.z

    def encode(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """(count, blocks × k) to (count, n)."""
        words = self.graph.encode(bits.reshape(-1, self.k))
        return self._select(words)

    def combine(self, llrs: NDArray[np.float32], buffer: NDArray[np.float32]) -> None:
        """Add (count, n) LLRs to a (count, blocks, positions) buffer."""
        parts = np.split(layered.finite(llrs), np.cumsum(self.lengths)[:-1], axis=1)
        for block, part in enumerate(parts):
            order = np.argsort(self._interleaver(part.shape[1]))
            np.add.at(buffer[:, block].T, self._selection(len(order)), part.T[order])

    def decode(self, llrs: NDArray, buffer: NDArray | None, iterations: int, soft: bool) -> Outputs:
        """`decided` in the result says that no information bit was left at a tie."""
        shape = (len(llrs), len(self.lengths))
        out: Outputs = {
            "bits": np.empty((*shape, self.k), np.uint8),
            "parity_ok": np.empty(shape, bool),
            "decided": np.empty(shape, bool),
            "iterations": np.empty(shape, np.int32),
        }
        if soft:
            out["llrs"] = np.empty(llrs.shape, np.float32)
        layers = self._sent_layers
        if buffer is not None:
            columns = buffer.reshape(-1, self.graph.size // self.graph.z, self.graph.z)
            layers = self._layers(self._sent_columns | (columns != 0).any((0, 2)))
        self._decode(llrs, buffer, layers, iterations, out)
        return out

    def _decode(
        self, llrs: NDArray, buffer: Any, layers: list[int], iterations: int, out: Outputs
    ) -> None:
        graph = self.graph
        words = np.zeros((len(llrs), len(self.lengths), graph.size), np.float32)
        if buffer is not None:
            words += layered.finite(buffer)
        self.combine(llrs, words)
        flat = words.reshape(-1, graph.size)
        flat[:, self.k : graph.information_columns * graph.z] = -HUGE_LLR
        posteriors, parity_ok, used = layered.decode(graph, layers, flat, iterations)
        out["bits"].flat[:] = posteriors[:, : self.k] > 0
        out["decided"].flat[:] = posteriors[:, : self.k].all(1)
        out["parity_ok"].flat[:], out["iterations"].flat[:] = parity_ok, used
        if "llrs" in out:
            out["llrs"][:] = self._select(posteriors)

    def _select(self, words: NDArray) -> NDArray:
        """Whole codewords, one to a row, as they are sent."""
        blocks = len(self.lengths)
        sent = [self._selection(n)[self._interleaver(n)] for n in self.lengths]
        return np.concatenate([words[i::blocks, at] for i, at in enumerate(sent)], axis=1)

    def _selection(self, length: int) -> NDArray[np.intp]:
        """The positions that bit selection takes (5.4.2.1)."""
        z = self.graph.z
        ring = np.r_[self.start : self.graph.size, PUNCTURED_COLUMNS * z : self.start]
        is_filler = (ring >= self.k) & (ring < self.graph.information_columns * z)
        return np.resize(ring[~is_filler], length)

    def _interleaver(self, length: int) -> NDArray[np.intp]:
        return np.arange(length).reshape(self.depth, -1).T.ravel()

    @cached_property
    def _sent_columns(self) -> NDArray[np.bool_]:
        columns = self._selection(max(self.lengths)) // self.graph.z
        return np.bincount(columns, minlength=self.graph.size // self.graph.z) > 0

    @cached_property
    def _sent_layers(self) -> list[int]:
        return self._layers(self._sent_columns)

    def _layers(self, heard: NDArray[np.bool_]) -> list[int]:
        """The rows to decode with, in order. One whose own parity was never sent says nothing."""
        rows = self.graph.rows
        useful = [i for i, row in enumerate(rows) if i < CORE_ROWS or heard[row[-1][0]]]
        # Rows with few punctured bits and few edges give the surest messages, so they go first.
        return sorted(
            useful, key=lambda i: (sum(c < PUNCTURED_COLUMNS for c, _ in rows[i][:2]), len(rows[i]))
        )


class NativeCodeBlocks(CodeBlocks):
    def encode(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        sent = np.empty((len(bits), sum(self.lengths)), np.uint8)
        _kernel(self).encode(bits, sent)
        return sent

    def combine(self, llrs: NDArray[np.float32], buffer: NDArray[np.float32]) -> None:
        _kernel(self).combine(llrs, buffer)

    def _decode(
        self, llrs: NDArray, buffer: Any, layers: list[int], iterations: int, out: Outputs
    ) -> None:
        _kernel(self).decode(llrs, buffer, layers, iterations, out)


# Kept apart from the code, which can then be pickled.
@lru_cache(maxsize=256)
def _kernel(code: CodeBlocks) -> Any:
    graph = code.graph
    return native.kernels().Ldpc(graph.rows, graph.z, code.k, code.start, code.depth, code.lengths)
