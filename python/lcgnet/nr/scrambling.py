# SPDX-License-Identifier: GPL-3.0-or-later
"""The pseudo-random sequence of TS 38.211 clause 5.2.1, and the scrambling of clause 6.3.1.1."""

import numpy as np
from numpy.typing import NDArray

_SKIPPED = 1600
_REGISTER = 31


def gold_sequence(seed: int, count: int) -> NDArray[np.uint8]:
    """c(0) to c(count − 1), for c_init = `seed`."""
    length = _SKIPPED + count
    return (_m_sequence(1, (3,), length) ^ _m_sequence(seed, (1, 2, 3), length))[_SKIPPED:]


def scrambling_sequence(rnti: int, n_id: int, count: int) -> NDArray[np.uint8]:
    return gold_sequence((rnti << 15) + n_id, count)


def _m_sequence(seed: int, taps: tuple[int, ...], length: int) -> NDArray[np.uint8]:
    """x(n + 31) = x(n) + Σ x(n + tap), modulo 2.

    Squaring the polynomial doubles every lag, so each step can be twice as long as the last.
    """
    x = np.zeros(length, np.uint8)
    x[:_REGISTER] = seed >> np.arange(_REGISTER) & 1
    known = _REGISTER
    while known < length:
        stride = 1 << (known // _REGISTER).bit_length() - 1
        count = min((_REGISTER - max(taps)) * stride, length - known)
        for tap in (0, *taps):
            start = known - (_REGISTER - tap) * stride
            x[known : known + count] ^= x[start : start + count]
        known += count
    return x
