# SPDX-License-Identifier: GPL-3.0-or-later
"""Seeded streams of complex Gaussian numbers, for noise and fading."""

from __future__ import annotations

import math

import numpy as np

from lcgnet import native
from lcgnet._constants.gaussian_noise import (
    ANGLE_STEP,
    COSINE_SERIES,
    LN_2,
    LOG_SERIES,
    ROTATIONS,
    ROUNDS,
    SINE_SERIES,
    SQRT_HALF_BITS,
)

_F = np.float32
_KEY_PARITY = 0x1BD11BDA
_PIECE = 1 << 15  # numbers whose intermediate arrays fit the cache


class ComplexNormal:
    """Draws circular complex Gaussian numbers with E|z|² = 1.

    The sequence depends on ``seed`` and ``stream`` alone, not on how it is cut into draws.
    Generators that share a seed are independent if their streams differ. The channel models use
    streams from 100 up.
    """

    def __init__(self, seed: int = 0, stream: int = 0) -> None:
        self._rng = np.random.default_rng(_seeds(seed, stream))

    def draw(self, shape: int | tuple[int, ...], deviation: float = 1.0) -> np.ndarray:
        """Return the next numbers, times ``deviation``, as a complex64 array of this shape."""
        values = np.empty(shape, np.complex64)
        self.fill(values, deviation)
        return values

    def fill(self, values: np.ndarray, deviation: float = 1.0) -> None:
        """Like `draw`, into a C-contiguous complex64 array."""
        parts = values.reshape(-1).view(np.float32)
        self._rng.standard_normal(dtype=np.float32, out=parts)
        parts *= np.float32(math.sqrt(0.5))
        if deviation != 1:
            parts *= np.float32(deviation)


class FastComplexNormal(ComplexNormal):
    """Like `ComplexNormal`, with other numbers, drawn by a SIMD kernel.

    This is the Box–Muller transform of Threefry-4x32-13 in counter mode. It uses only operations
    that IEEE 754 rounds exactly, so every SIMD path and the numpy fallback give the same bits.
    The tail reaches 7.4 standard deviations.
    """

    def __init__(self, seed: int = 0, stream: int = 0) -> None:
        self._key = _key_schedule(_seeds(seed, stream).generate_state(4))
        self._position = 0

    def fill(self, values: np.ndarray, deviation: float = 1.0) -> None:
        fill = native.kernels().gaussian if native.available() else _fill
        fill(self._key, self._position, deviation * math.sqrt(0.5), values.reshape(-1))
        self._position += values.size


def _seeds(seed: int, stream: int) -> np.random.SeedSequence:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"the seed must be a whole number, 0 or more; got {seed!r}")
    return np.random.SeedSequence([int(seed), stream])


def _key_schedule(key: np.ndarray) -> np.ndarray:
    return np.array([*key, int(np.bitwise_xor.reduce(key)) ^ _KEY_PARITY], np.uint32)


def _fill(key: np.ndarray, position: int, scale: float, out: np.ndarray) -> None:
    """The reference for the kernel in lib/channels/gaussian.cc."""
    for start in range(0, len(out), _PIECE):
        piece = out[start : start + _PIECE]
        first, skip = divmod(position + start, 2)
        counters = np.arange(first, first + len(piece) // 2 + 1, dtype=np.uint64)
        words = np.stack(_threefry(key, counters), axis=1).reshape(-1, 2)
        a, b = words[skip : skip + len(piece)].T.copy()
        piece.real, piece.imag = _rotate(np.sqrt(_exponential(a, b)) * _F(scale), b)


def _threefry(key: np.ndarray, counters: np.ndarray) -> list[np.ndarray]:
    """Four random words for each counter."""
    low, high = counters.astype(np.uint32), (counters >> np.uint64(32)).astype(np.uint32)
    x = [low, high, np.zeros_like(low), np.zeros_like(low)]
    for index in range(ROUNDS):
        if index % 4 == 0:
            for word in range(4):
                x[word] += key[(index // 4 + word) % 5]
            x[3] += index // 4
        pairs = ((0, 3), (2, 1)) if index % 2 else ((0, 1), (2, 3))
        for (a, b), left in zip(pairs, ROTATIONS[index % 8], strict=True):
            x[a] += x[b]
            x[b] = (x[b] << left | x[b] >> 32 - left) ^ x[a]
    return x


def _exponential(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """−ln u, for a uniform u made of 31 bits of ``a`` and the low 8 bits of ``b``."""
    fraction = ((b & 0xFF).astype(_F) + _F(0.5)) * _F(2**-8)
    bits = (((a >> 1).astype(_F) + fraction) * _F(2**-31)).view(np.int32)
    exponent = (bits - SQRT_HALF_BITS) >> 23  # leaves a mantissa between √½ and √2
    mantissa = (bits - (exponent << 23)).view(_F)
    t = (_F(1) - mantissa) / (_F(1) + mantissa)
    return t * _polynomial(t * t, LOG_SERIES) - exponent.astype(_F) * _F(LN_2)


def _rotate(radius: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """√2 ``radius`` at the angle that the top 24 bits of ``b`` give."""
    x = ((b >> 10).astype(_F) - _F(2**21 - 0.5)) * _F(ANGLE_STEP)
    sine = _polynomial(x * x, SINE_SERIES) * x
    cosine = _polynomial(x * x, COSINE_SERIES)
    real, imag = radius * (cosine - sine), radius * (cosine + sine)
    return np.where(b & 0x200, -real, real), np.where(b & 0x100, -imag, imag)


def _polynomial(x: np.ndarray, coefficients: tuple[float, ...]) -> np.ndarray:
    total = np.full_like(x, coefficients[0])
    for coefficient in coefficients[1:]:
        total = total * x + _F(coefficient)
    return total
