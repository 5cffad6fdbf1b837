# SPDX-License-Identifier: GPL-3.0-or-later
"""What all channel models share: sizes, seeding and the channel-estimation error."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from ..gaussian import ComplexNormal, FastComplexNormal
from ..limits import check_sizes

FADING_STREAM, ESTIMATION_STREAM, ORDER_STREAM = 100, 101, 102


class Channel(ABC):
    """A seeded sequence of channel matrices, the same however it is cut into draws.

    ``estimation_error_db`` is the power of the error that :meth:`estimate` adds, relative to the
    channel's own: −20 is an error of 1%. ``None`` means perfect channel knowledge.

    ``fast`` gives another sequence with the same statistics, drawn by the SIMD kernels.
    """

    coherence: float = 1
    """After about this many matrices, the channel is independent of what it was."""

    def __init__(
        self,
        num_tx: int,
        num_rx: int,
        seed: int = 0,
        fast: bool = False,
        *,
        estimation_error_db: float | None = None,
    ) -> None:
        check_sizes(num_tx, num_rx)
        if estimation_error_db is not None and not estimation_error_db <= 100:
            raise ValueError(
                "the estimation error must be at most 100 dB, and is usually negative; "
                f"got {estimation_error_db}"
            )
        self.num_tx, self.num_rx = num_tx, num_rx
        self.estimation_error_db = estimation_error_db
        self.entry_variance = 1 / num_rx
        normal = FastComplexNormal if fast else ComplexNormal
        self._fading = normal(seed, FADING_STREAM)
        self._estimation = normal(seed, ESTIMATION_STREAM)

    def draw(self, count: int) -> np.ndarray:
        """Return the next ``count`` matrices: (count, Nr, Nt), complex64."""
        if count < 0:
            raise ValueError(f"cannot draw {count} matrices; the count must be 0 or more")
        h = np.empty((count, self.num_rx, self.num_tx), np.complex64)
        self.fill(h)
        return h

    def estimate(self, h: np.ndarray) -> np.ndarray:
        """Return what a receiver knows of ``h``: ``h`` itself, or ``h`` plus white error."""
        if self.estimation_error_db is None:
            return h
        variance = self.entry_variance * 10 ** (self.estimation_error_db / 10)
        error = self._estimation.draw(h.shape, math.sqrt(variance))
        error += h
        return error

    @abstractmethod
    def fill(self, h: np.ndarray) -> None:
        """Like :meth:`draw`, into a C-contiguous array of that shape and type."""
