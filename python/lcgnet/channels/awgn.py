# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel that does not fade."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .base import Channel


class Awgn(Channel):
    """Always the same orthonormal columns of the DFT matrix: each user sees noise alone."""

    @cached_property
    def _matrix(self) -> np.ndarray:
        turns = np.outer(np.arange(self.num_rx), np.arange(self.num_tx)) / self.num_rx
        return (np.exp(2j * np.pi * turns) / np.sqrt(self.num_rx)).astype(np.complex64)

    def fill(self, h: np.ndarray) -> None:
        h[:] = self._matrix
