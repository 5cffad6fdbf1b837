# SPDX-License-Identifier: GPL-3.0-or-later
"""The cyclic redundancy checks of TS 38.212, 5.1, on rows of bits."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgnet import native


@dataclass(frozen=True)
class Crc:
    width: int
    polynomial: int
    """Without its highest term."""

    def attach(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """(count, length) bits, each row followed by its parity."""
        return np.concatenate([bits, self._parity(bits, bits.shape[1])], axis=1)

    def check(self, bits: NDArray[np.uint8]) -> NDArray[np.bool_]:
        """Whether each row ends in its parity."""
        length = bits.shape[1] - self.width
        return (self._parity(bits, length) == bits[:, length:]).all(1)

    def _parity(self, bits: NDArray[np.uint8], length: int) -> NDArray[np.uint8]:
        if not native.available():
            return self.reference_parity(bits[:, :length])
        parity = np.empty((len(bits), self.width), np.uint8)
        _kernel(self).parity(np.ascontiguousarray(bits, np.uint8), length, parity)
        return parity

    def reference_parity(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """The sum of the remainders that each 1 would leave alone."""
        remainders, state = np.empty(bits.shape[1], np.int64), self.polynomial
        for index in reversed(range(len(remainders))):
            remainders[index] = state
            state <<= 1
            if state >> self.width:
                state ^= 1 << self.width | self.polynomial
        total = np.bitwise_xor.reduce(bits * remainders, axis=1)
        return (total[:, None] >> np.arange(self.width)[::-1] & 1).astype(np.uint8)


@cache
def _kernel(crc: Crc) -> Any:
    return native.kernels().Crc(crc.polynomial, crc.width)


CRC16 = Crc(16, 0x1021)
CRC24A = Crc(24, 0x864CFB)
CRC24B = Crc(24, 0x800063)
