# SPDX-License-Identifier: GPL-3.0-or-later
"""Error counts, their confidence interval, and the SNR at which a curve meets a target."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class ErrorCounts:
    """Bit errors in independent groups of equal size, such as all that crossed one channel.

    Within a group, errors may depend on each other in any way. Counts add up with ``+``.
    """

    groups: int = 0
    bits: int = 0
    errors: int = 0
    squares: int = 0
    """The sum of each group's squared error count."""
    bursts: int = 0
    """How many groups had an error."""
    largest: int = 0
    """The most errors in one group."""

    @classmethod
    def of(cls, errors: ArrayLike, bits_per_group: int) -> ErrorCounts:
        """Summarise an array that holds the number of errors in each group."""
        each = np.asarray(errors, np.int64).ravel()
        return cls(
            each.size,
            each.size * bits_per_group,
            int(each.sum()),
            int(each @ each),
            int(np.count_nonzero(each)),
            int(each.max(initial=0)),
        )

    def __add__(self, other: ErrorCounts) -> ErrorCounts:
        return ErrorCounts(
            self.groups + other.groups,
            self.bits + other.bits,
            self.errors + other.errors,
            self.squares + other.squares,
            self.bursts + other.bursts,
            max(self.largest, other.largest),
        )

    @property
    def ber(self) -> float:
        """The bit error rate, or NaN if there are no bits."""
        return self.errors / self.bits if self.bits else math.nan

    @property
    def likely_burst(self) -> float:
        """How many errors the next burst may hold, if it is a large one.

        With no errors so far it spoils half of a group's bits. It shrinks towards the largest
        burst seen as more are seen.
        """
        seen = max(self.largest, 1)
        worst = max(self.bits / max(self.groups, 1) / 2, seen)
        return seen * (worst / seen) ** (1 / (self.bursts + 1))

    def interval(self, confidence: float = 0.95, burst: float | None = None) -> tuple[float, float]:
        """A two-sided confidence interval for the bit error rate.

        The error count is taken as gamma distributed, with the variance measured between groups.
        The upper end allows for one more burst than was seen, as Fay and Feuer's interval for
        weighted Poisson sums does. That burst has ``burst`` errors, or else `likely_burst`.
        """
        from scipy import special

        if not 0 < confidence < 1:
            raise ValueError(f"the confidence must lie between 0 and 1; got {confidence}")
        if self.groups < 2:
            return 0.0, 1.0
        tail = (1 - confidence) / 2
        mean = self.errors / self.groups
        measured = (self.squares * self.groups - self.errors**2) / (self.groups - 1)
        variance = max(measured, self.errors * (1 - self.errors / (self.bits + 1)))
        variance *= (special.stdtrit(self.groups - 1, tail) / special.ndtri(tail)) ** 2
        unseen = max(burst or self.likely_burst, self.largest) - mean

        def quantile(total: float, spread: float, level: float) -> float:
            if not total:
                return 0.0
            return float(special.gammaincinv(total**2 / spread, level) * spread / total)

        low = quantile(self.errors, variance, tail)
        high = quantile(self.errors + unseen, variance + unseen**2, 1 - tail)
        return low / self.bits, min(high / self.bits, 1.0)


def curve_intervals(curve: Iterable[ErrorCounts]) -> list[tuple[float, float]]:
    """The 95% intervals of one detector's counts at rising SNRs.

    A point with no errors takes the size of a burst from the last point that had some.
    """
    intervals, burst = [], None
    for counts in curve:
        burst = counts.likely_burst if counts.errors else burst
        intervals.append(counts.interval(burst=burst))
    return intervals


def snr_at_ber(snr_db: Sequence[float], ber: Sequence[float], target: float) -> float | None:
    """The SNR at which a curve falls through ``target`` for the last time, linear in log BER.

    None if no two neighbouring points with errors enclose the target: this never extrapolates.
    """
    if not 0 < target < 1:
        raise ValueError(f"the target BER must lie between 0 and 1; got {target}")
    points = sorted((x, y) for x, y in zip(snr_db, ber, strict=True) if y > 0 and math.isfinite(x))
    for (left, above), (right, below) in reversed(list(pairwise(points))):
        if below > target:
            break
        if above >= target and above > below:
            return left + (right - left) * math.log(above / target) / math.log(above / below)
    return None
