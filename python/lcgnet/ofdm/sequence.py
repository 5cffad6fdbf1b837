# SPDX-License-Identifier: GPL-3.0-or-later
"""The bits of the default training and of the scrambling. They are part of the frame format."""

from functools import cache

import numpy as np
from numpy.typing import NDArray


def register_bits(count: int) -> NDArray[np.uint8]:
    """From the shift register b[n] = b[n−14] xor b[n−15]."""
    return np.resize(_period(), count)


@cache
def _period() -> NDArray[np.uint8]:
    bits = [int(bit) for bit in "000000010101001"]
    for _ in range((1 << 15) - 1):
        bits.append(bits[-14] ^ bits[-15])
    return np.array(bits[15:], np.uint8)
