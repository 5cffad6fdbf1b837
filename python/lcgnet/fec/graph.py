# SPDX-License-Identifier: GPL-3.0-or-later
"""The base graphs and their lifting (TS 38.212, 5.2.2 and 5.3.2), and the reference encoder."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

CORE_ROWS = 4
PUNCTURED_COLUMNS = 2
MAX_BITS = {1: 8448, 2: 3840}
"""The most information bits in a code block of each base graph."""
LIFTING_SETS = {
    base << power: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for power in range(8)
    if base << power <= 384
}
"""The set of each of the 51 lifting sizes (table 5.3.2-1)."""


@dataclass(frozen=True, eq=False)
class Graph:
    """A lifted base graph. Check i of a row takes bit (i + shift) mod z of each of its columns."""

    number: int
    z: int
    rows: tuple[tuple[tuple[int, int], ...], ...]
    """Each row's (column, shift), by column."""

    @property
    def information_columns(self) -> int:
        return 22 if self.number == 1 else 10

    @property
    def size(self) -> int:
        """The bits of a whole codeword, punctured and filler bits included."""
        return (self.information_columns + len(self.rows)) * self.z

    def positions(self, row: int) -> NDArray[np.intp]:
        """(edges, z): the bits of each check in a row."""
        columns, shifts = np.array(self.rows[row]).T[..., None]
        return columns * self.z + (np.arange(self.z) + shifts) % self.z

    def encode(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Whole codewords, (count, size), for (count, k) bits. Filler bits are 0."""
        first = self.information_columns
        words = np.zeros((len(bits), self.size), np.uint8)
        words[:, : bits.shape[1]] = bits
        columns = words.reshape(len(bits), self.size // self.z, self.z)

        def syndrome(row: int) -> NDArray:
            return np.bitwise_xor.reduce(words[:, self.positions(row)], axis=1)

        # In the sum of the core rows, all parity cancels but one shift of its first column.
        shifts = [s for row in self.rows[:CORE_ROWS] for column, s in row if column == first]
        total = np.bitwise_xor.reduce([syndrome(row) for row in range(CORE_ROWS)])
        columns[:, first] = np.roll(total, min(shifts, key=shifts.count), axis=1)
        for i in range(1, len(self.rows)):
            columns[:, first + i] = syndrome(i - 1 if i < CORE_ROWS else i)
        return words


def choose_base_graph(bits: int, rate: float) -> int:
    """Clause 6.2.2."""
    return 2 if bits <= 292 or (bits <= 3824 and rate <= 0.67) or rate <= 0.25 else 1


def choose_lifting(base_graph: int, k: int) -> int:
    """The least lifting size that holds k bits (5.2.2)."""
    columns = 22 if base_graph == 1 else 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    return min(z for z in LIFTING_SETS if columns * z >= k)


@cache
def lift(base_graph: int, z: int) -> Graph:
    rows: dict[int, list[tuple[int, int]]] = {}
    for number, row, column, *shifts in _edges():
        if number == base_graph:
            rows.setdefault(row, []).append((column, shifts[LIFTING_SETS[z]] % z))
    return Graph(base_graph, z, tuple(map(tuple, rows.values())))


@cache
def _edges() -> list[list[int]]:
    table = Path(__file__).with_name("base_graphs.txt")
    return list(np.loadtxt(table, int, encoding="utf-8").tolist())
