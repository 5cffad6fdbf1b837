"""A seeded stream of complex Gaussian numbers, for noise and fading."""

from __future__ import annotations

import math

import numpy as np


class ComplexNormal:
    """Draws circular complex Gaussian numbers with E|z|² = 1.

    The sequence depends on ``seed`` and ``stream`` alone, not on how it is cut into draws.
    Generators that share a seed are independent if their streams differ. The channel models use
    streams from 100 up.
    """

    def __init__(self, seed: int = 0, stream: int = 0) -> None:
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise ValueError(f"the seed must be a whole number, 0 or more; got {seed!r}")
        self._rng = np.random.default_rng([int(seed), stream])

    def draw(self, shape: int | tuple[int, ...]) -> np.ndarray:
        """Return the next numbers as a complex64 array of this shape."""
        values = np.empty(shape, np.complex64)
        parts = values.reshape(-1).view(np.float32)
        self._rng.standard_normal(dtype=np.float32, out=parts)
        parts *= np.float32(math.sqrt(0.5))
        return values
