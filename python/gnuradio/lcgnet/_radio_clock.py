# SPDX-License-Identifier: GPL-3.0-or-later
"""What a radio's "rx_time" and "rx_rate" tags tell: where samples were lost, and if it is live."""

from __future__ import annotations

import time
from typing import Any

import pmt

_RATE, _TIME = pmt.intern("rx_rate"), pmt.intern("rx_time")
_LEAST_SECONDS, _PACE_TOLERANCE = 0.02, 0.2


class RadioClock:
    """ "rx_time" marks a gap, unless "rx_rate" shows that it is on time."""

    def __init__(self) -> None:
        self.is_live = False
        """Whether the source has been seen to keep its own time, as a radio does."""
        self._rate = 0.0
        self._last: tuple[int, int, float] | None = None
        self._lost = 0
        self._first: tuple[float, int] | None = None  # the wall's time, and the samples by then

    def gaps(self, tags: list[Any]) -> list[tuple[int, int]]:
        """Each gap's offset, and the samples lost in it if that is known, or else 0."""
        gaps: dict[int, int] = {}
        for tag in sorted(tags, key=lambda tag: tag.offset):
            if pmt.eq(tag.key, _RATE) and (pmt.is_real(tag.value) or pmt.is_integer(tag.value)):
                self._rate = pmt.to_double(tag.value)
            elif pmt.eq(tag.key, _TIME) and (lost := self._lost_before(tag)) is not None:
                gaps[tag.offset] = max(lost, gaps.get(tag.offset, 0))
        self._lost += sum(gaps.values())
        return sorted(gaps.items())

    def watch(self, arrived: int, is_unhindered: bool) -> None:
        """So many samples have come. A file's outrun the wall clock, unless they are held back."""
        now, position = time.monotonic(), arrived + self._lost
        self._first = self._first or (now, position)
        elapsed = now - self._first[0]
        if is_unhindered and self._rate > 0 and elapsed > _LEAST_SECONDS:
            pace = (position - self._first[1]) / self._rate / elapsed
            self.is_live |= abs(pace - 1) < _PACE_TOLERANCE

    def _lost_before(self, tag: Any) -> int | None:
        last, self._last = self._last, None
        try:
            seconds, fraction = pmt.to_python(tag.value)
            self._last = (tag.offset, int(seconds), float(fraction))
            if last is None or not self._rate:
                return 0
            elapsed = (self._last[1] - last[1]) + (self._last[2] - last[2])
            lost = round(elapsed * self._rate) - (tag.offset - last[0])
        except (TypeError, ValueError, OverflowError):
            return 0
        return max(lost, 0) if lost else None
