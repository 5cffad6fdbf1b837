# SPDX-License-Identifier: GPL-3.0-or-later
"""The modulation mapper: TS 38.211 clause 5.1."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from lcgnet.constellations import Constellation

NAMES = {2: "QPSK", 4: "16-QAM", 6: "64-QAM", 8: "256-QAM"}


@cache
def constellation(bits: int) -> Constellation:
    """Square QAM with unit energy. A label's bits go to the real and imaginary axes in turn."""
    signs = 1 - 2 * (np.arange(1 << bits)[:, None] >> np.arange(bits)[::-1] & 1)
    parts = signs[:, -2:]
    for pair in range(1, bits // 2):
        parts = signs[:, -2 * pair - 2 : -2 * pair] * (2**pair - parts)
    return Constellation(parts @ [1, 1j] / np.sqrt(2 * (2**bits - 1) / 3), f"NR {NAMES[bits]}")


def soft_symbols(llrs: NDArray, bits: int) -> tuple[NDArray[np.complex64], NDArray[np.float32]]:
    """The mean and variance of each symbol, if its bits are independent with these LLRs."""
    signs = np.tanh(llrs * np.float32(-0.5)).reshape(-1, bits // 2, 2).swapaxes(0, 1)
    mean, square = signs[-1], np.ones_like(signs[0])
    for pair in range(1, bits // 2):
        square += 4**pair - 2 ** (pair + 1) * mean
        mean = signs[-1 - pair] * (2**pair - mean)
    energy = 2 * (2**bits - 1) / 3
    variance = np.maximum(square - mean**2, 0) / energy
    return (mean / energy**0.5).view(np.complex64)[:, 0], variance[:, 0] + variance[:, 1]
