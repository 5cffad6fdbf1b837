# SPDX-License-Identifier: GPL-3.0-or-later
"""`LdpcCode`: one code block with rate matching, and no CRC."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lcgnet.fec.base import MAX_BITS_PER_SYMBOL, MAX_CODED_BITS, Code, check_whole_symbols, in_range
from lcgnet.fec.code_blocks import Outputs
from lcgnet.fec.graph import MAX_BITS, choose_base_graph

MIN_BITS = 12


class LdpcCode(Code):
    """The LDPC code of TS 38.212, 5.3.2, with the rate matching of 5.4.2.

    Args:
        k: information bits, 12 to 8448.
        n: sent bits, for a rate of at most 0.95. Beyond the whole codeword, bits are repeated.
        rv: the redundancy version, 0 to 3.
        bits_per_symbol: the modulation order, for the bit interleaver. 1 leaves the bits in order.
        base_graph: 1 or 2. None chooses by size and rate, as 6.2.2 does.
        scrambling: n bits that are added to the sent ones.
        backend: "native" or "numpy". "auto" takes the fastest that is there.
    """

    def __init__(
        self,
        k: int,
        n: int,
        rv: int = 0,
        bits_per_symbol: int = 1,
        *,
        base_graph: int | None = None,
        scrambling: ArrayLike | None = None,
        backend: str = "auto",
    ) -> None:
        k = in_range("k", k, MIN_BITS, MAX_BITS[1], " (TransportCode takes more)")
        n = in_range("n", n, shortest(k), MAX_CODED_BITS, f" for k = {k} (a rate of at most 0.95)")
        depth = in_range("bits_per_symbol", bits_per_symbol, 1, MAX_BITS_PER_SYMBOL)
        check_whole_symbols(n, depth)
        if base_graph is None:
            base_graph = choose_base_graph(k, k / n) if k <= MAX_BITS[2] else 1
        base_graph = in_range("base_graph", base_graph, 1, 2)
        in_range("k", k, MIN_BITS, MAX_BITS[base_graph], f" for base graph {base_graph}")
        super().__init__(k, base_graph, k, (n,), rv, depth, scrambling, backend)

    def _segment(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return bits

    def _join(self, blocks: NDArray[np.uint8], decided: NDArray[np.bool_]) -> Outputs:
        return {"bits": blocks[:, 0]}


def shortest(k: int) -> int:
    """The fewest sent bits for k: TS 38.214 lets a receiver skip a block above a rate of 0.95."""
    return -(-k * 20 // 19)
