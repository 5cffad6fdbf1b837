# SPDX-License-Identifier: GPL-3.0-or-later
"""What a radio's "rx_time" and "rx_rate" tags tell: where samples were lost, and if it is live."""

from __future__ import annotations

import time
from collections import defaultdict
from itertools import groupby
from typing import Any

import pmt

_RATE, _TIME = pmt.intern("rx_rate"), pmt.intern("rx_time")
_LEAST_SECONDS, _PACE_TOLERANCE = 0.02, 0.2


class RadioClock:
    """An "rx_time" tag marks a gap, unless "rx_rate" shows that it is on time."""

    def __init__(self) -> None:
        self.is_live = False
        """Whether the source has been seen to keep its own time, as a radio does."""
        self.slips: dict[int, int] = {}
        """For each of the latest gaps, how many samples apart the ports are after it."""
        self._rate = 0.0
        self._last: dict[int, tuple[int, int, float]] = {}  # each port's latest stamp
        self._lost: dict[int, int] = defaultdict(int)
        # The wall's time and the samples by then: at the start, and at the first loss, from which
        # on full buffers add a steady delay.
        self._marks: dict[bool, tuple[float, int]] = {}

    def gaps(self, *ports: list[Any]) -> list[tuple[int, int]]:
        """Each gap's offset among the ports' tags, and the samples lost in it, or 0 if unknown."""
        tags = [(tag.offset, port, tag) for port, own in enumerate(ports) for tag in own]
        gaps, self.slips = [], {}
        for offset, group in groupby(sorted(tags, key=lambda t: t[0]), lambda t: t[0]):
            before, is_gap = self._most_lost(), False
            for _, port, tag in group:
                if pmt.eq(tag.key, _RATE) and (pmt.is_real(tag.value) or pmt.is_integer(tag.value)):
                    self._rate = pmt.to_double(tag.value)
                elif pmt.eq(tag.key, _TIME) and (lost := self._lost_before(port, tag)) is not None:
                    self._lost[port] += lost
                    is_gap = True
            if is_gap:
                gaps.append((offset, self._most_lost() - before))
                self.slips[offset] = self._most_lost() - min(self._lost.values())
        return gaps

    def watch(self, arrived: int, is_unhindered: bool) -> None:
        """So many samples have come. A file's outrun the wall clock, unless they are held back."""
        now, position = time.monotonic(), arrived + self._most_lost()
        self._marks.setdefault(position > arrived, (now, position))
        for then, before in self._marks.values():
            if is_unhindered and self._rate > 0 and now - then > _LEAST_SECONDS:
                pace = (position - before) / self._rate / (now - then)
                self.is_live |= abs(pace - 1) < _PACE_TOLERANCE

    def _most_lost(self) -> int:
        return max(self._lost.values(), default=0)

    def _lost_before(self, port: int, tag: Any) -> int | None:
        last = self._last.pop(port, None)
        try:
            seconds, fraction = pmt.to_python(tag.value)
            now = self._last[port] = (tag.offset, int(seconds), float(fraction))
            if last is None or not self._rate:
                return 0
            elapsed = (now[1] - last[1]) + (now[2] - last[2])
            lost = round(elapsed * self._rate) - (tag.offset - last[0])
        except (TypeError, ValueError, OverflowError):
            return 0
        return max(lost, 0) if lost else None
