# SPDX-License-Identifier: GPL-3.0-or-later
"""`TransportCode`: a transport block with its CRCs and segmentation (TS 38.212, 6.2.1 to 6.2.6)."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lcgnet.fec.base import MAX_BITS_PER_SYMBOL, MAX_CODED_BITS, Code, check_whole_symbols, in_range
from lcgnet.fec.code_blocks import Outputs
from lcgnet.fec.crc import CRC16, CRC24A, CRC24B
from lcgnet.fec.graph import MAX_BITS, choose_base_graph
from lcgnet.fec.ldpc import shortest

MAX_PAYLOAD_BITS = 1 << 21


class TransportCode(Code):
    """A payload with a CRC, cut into as many LDPC code blocks as it needs.

    Args:
        k: the payload's bits. Every size of TS 38.214 fills its code blocks evenly. Any other is
            padded with zeros after its CRC.
        n: sent bits, G in the standard.
        rv: the redundancy version, 0 to 3.
        bits_per_symbol: the modulation order, for the bit interleaver. 1 leaves the bits in order.
        layers: how many the block is spread over, 1 to 4.
        target_rate: the MCS's code rate, which picks the base graph. None takes k / n. With it, n
            may be too short to decode alone, as a retransmission's can be.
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
        layers: int = 1,
        target_rate: float | None = None,
        scrambling: ArrayLike | None = None,
        backend: str = "auto",
    ) -> None:
        k = in_range("k", k, 1, MAX_PAYLOAD_BITS)
        depth = in_range("bits_per_symbol", bits_per_symbol, 1, MAX_BITS_PER_SYMBOL)
        self.layers = in_range("layers", layers, 1, 4)
        if target_rate is not None and not (isinstance(target_rate, Real) and 0 < target_rate < 1):
            raise ValueError(f"target_rate must lie between 0 and 1, not {target_rate!r}")
        rate = target_rate or k / (n if isinstance(n, Real) and n > 0 else k)
        base_graph = choose_base_graph(k, rate)

        self._crc = CRC24A if k > 3824 else CRC16
        total, most = k + self._crc.width, MAX_BITS[base_graph]
        blocks = 1 if total <= most else -(-total // (most - CRC24B.width))
        self._share = -(-total // blocks)
        block_bits = self._share + (CRC24B.width if blocks > 1 else 0)

        unit = depth * self.layers
        least, reason = blocks * unit, f" for k = {k}"
        if target_rate is None:
            least = max(least, shortest(blocks * block_bits))
            reason += " (a rate of at most 0.95, with the CRCs)"
        n = in_range("n", n, least, MAX_CODED_BITS, reason)
        check_whole_symbols(n, unit)
        symbols, longer = divmod(n // unit, blocks)
        lengths = (symbols * unit,) * (blocks - longer) + ((symbols + 1) * unit,) * longer
        super().__init__(k, base_graph, block_bits, lengths, rv, depth, scrambling, backend)

    def _segment(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        whole = self._crc.attach(bits)
        if self.code_blocks == 1:
            return whole
        if padding := self.code_blocks * self._share - whole.shape[1]:
            whole = np.pad(whole, ((0, 0), (0, padding)))
        blocks = CRC24B.attach(whole.reshape(-1, self._share))
        return blocks.reshape(len(bits), self.code_blocks * blocks.shape[1])

    def _join(self, blocks: NDArray[np.uint8], decided: NDArray[np.bool_]) -> Outputs:
        whole = blocks[..., : self._share].reshape(len(blocks), self.code_blocks * self._share)
        # Erased bits come out as zeros, and zeros have a valid CRC.
        passed = decided
        if self.code_blocks > 1:
            passed = passed & CRC24B.check(blocks.reshape(-1, blocks.shape[2])).reshape(
                passed.shape
            )
        crc_ok = passed.all(1) & self._crc.check(whole[:, : self.k + self._crc.width])
        return {"bits": whole[:, : self.k], "crc_ok": crc_ok}
