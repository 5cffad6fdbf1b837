# SPDX-License-Identifier: GPL-3.0-or-later
"""What a chunk gives for each detector. Scores add up with `+`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lcgnet.intervals import ErrorCounts

_Score = TypeVar("_Score", bound="_Sum")


class _Sum:
    def __add__(self: _Score, other: _Score) -> _Score:
        return type(self)(*(value + vars(other)[name] for name, value in vars(self).items()))


@dataclass(frozen=True)
class Score(_Sum):
    """One detector's counts."""

    counts: ErrorCounts = field(default_factory=ErrorCounts)
    symbol_errors: int = 0
    escalated: int = 0
    erased: int = 0
    error_energy: float = 0.0
    symbol_energy: float = 0.0

    @property
    def errors(self) -> int:
        """Those that end a point."""
        return self.counts.errors

    @property
    def nmse_db(self) -> float:
        ratio = self.error_energy / self.symbol_energy
        return 10 * math.log10(ratio) if ratio else -math.inf


@dataclass(frozen=True)
class CodedScore(_Sum):
    """One receiver's counts. A block is in error if it has a wrong bit, or fails its CRC."""

    counts: ErrorCounts = field(default_factory=ErrorCounts)
    """Of the payloads' bits."""
    blocks: ErrorCounts = field(default_factory=ErrorCounts)
    """The same counts, with blocks for bits."""
    undetected: int = 0
    """Wrong blocks that passed their CRC."""
    delivered: int = 0
    """The bits of the blocks that were not in error."""
    frames: int = 0
    rounds: int = 0

    @classmethod
    def of(
        cls, bit_errors: ArrayLike, ok: ArrayLike, sizes: ArrayLike, rounds: ArrayLike
    ) -> CodedScore:
        """From each block's wrong bits and CRC result, both (groups, frames, users), each user's
        payload size, and each frame's rounds."""
        errors, passed = np.asarray(bit_errors), np.asarray(ok, bool)
        bits, lost = np.broadcast_to(np.asarray(sizes), errors.shape), (errors > 0) | ~passed
        return cls(
            ErrorCounts.of(errors.sum((1, 2)), int(bits[0].sum())),
            ErrorCounts.of(lost.sum((1, 2)), lost[0].size),
            int((lost & passed).sum()),
            int(bits[~lost].sum()),
            errors.shape[0] * errors.shape[1],
            int(np.sum(rounds)),
        )

    @property
    def errors(self) -> int:
        return self.blocks.errors


Scores = dict[str, Any]
"""A `Score` or a `CodedScore`, by the detector's label."""
