# SPDX-License-Identifier: GPL-3.0-or-later
"""Say where the frames of a stream start."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.integrity import Prefixes, prefix_fits
from lcgnet.ofdm.offsets import check_max_offset
from lcgnet.ofdm.preamble_search import THRESHOLD, Match, PreambleSearch
from lcgnet.threads import share_out

_PIECE_VALUES = 1 << 20
_SHARE_VALUES = 1 << 18  # worth a thread to copy
_STARTS, _ENDS, _LOST = (
    "the stream starts inside it",
    "the stream ends inside it",
    "samples were lost inside it",
)


@dataclass(frozen=True, eq=False)
class Found:
    start: int
    """The frame's first sample in the stream."""
    samples: NDArray[np.complex64] | None
    """(frame.length, antennas), or None if the frame is dropped."""
    fault: str = ""
    """Why it is dropped."""
    share: float = 0.0
    """How much of its preamble the training explains."""


class FrameLocator:
    """Searches a stream in blocks on a fixed grid, so that its cutting into pieces has no effect.

    The frames that a call returns are views of its buffer, and last until the next call.
    """

    def __init__(
        self, frame: Frame, num_rx: int, max_offset: float, threads: int = 1, backend: str = "auto"
    ) -> None:
        self._frame, self._threads, self._backend = frame, threads, backend
        self._search = search = PreambleSearch(frame, check_max_offset(frame, max_offset), backend)
        self._block = search.before + search.step + search.after
        self.piece = max(_PIECE_VALUES // num_rx, 2 * frame.length, 2 * search.step) * threads
        """About as many samples as `push` should get at a time."""
        self.latency = frame.length + 2 * frame.preamble_length + search.step + search.after
        """A frame is returned at most this many samples after its end."""
        self._buffer = np.zeros((0, num_rx), np.complex64)
        self._origin = self.end = 0
        """The next sample's place in the stream."""
        self._restart(_STARTS)

    def _restart(self, fault: str) -> None:
        # The search starts early, or a preamble that has lost its head would pass for a whole one.
        self._begin, self._early_fault = self.end, fault
        self._searched = self.end - self._frame.preamble_length
        self._needed = self._filled = self._searched - 2 * self._search.before
        self._matches: list[Match] = []
        self._preambles: list[Match] = []

    def push(self, samples: NDArray) -> list[Found]:
        """Take the next (count, antennas) samples, and return the frames that are now settled."""
        if self._begin == self.end:
            self._origin = self._filled = self._needed
            self._fill(self.end, 0)
        self.end += len(samples)
        self._fill(self.end, samples)
        search = self._search
        return self._search_on((self.end - self._searched - search.after) // search.step)

    def gap(self, lost: int = 0) -> list[Found]:
        """Samples were lost here. Return the frames before it; one that it cuts is dropped."""
        return self._flush(_LOST, _LOST, lost)

    def finish(self) -> list[Found]:
        """The stream has ended. Return its last frames."""
        return self._flush(_ENDS, _STARTS, 0)

    def _flush(self, late_fault: str, early_fault: str, lost: int) -> list[Found]:
        found = []
        if self._begin == self.end:
            early_fault = early_fault if lost else self._early_fault
        else:
            self._fill(self.end + self._block + self._frame.length, 0)
            found = self._search_on(-((self._searched - self.end) // self._search.step), late_fault)
            found += self._settle(math.inf, late_fault)
        self.end += lost
        self._restart(early_fault)
        return found

    def _fill(self, end: int, values: NDArray | int) -> None:
        """Extend the buffer to `end`. What is still needed moves to its front when it is full."""
        if end <= self._filled:
            return
        if end - self._origin > len(self._buffer):
            kept = self._read(self._needed, self._filled - self._needed)
            if end - self._needed > len(self._buffer) * 2 // 3:
                self._buffer = np.empty((2 * (end - self._needed), kept.shape[1]), np.complex64)
            self._buffer[: len(kept)], self._origin = kept, self._needed
        room = self._read(self._filled, end - self._filled)
        parts = 1 if isinstance(values, int) else min(self._threads, 1 + room.size // _SHARE_VALUES)

        def copy(index: int) -> None:
            part = slice(len(room) * index // parts, len(room) * (index + 1) // parts)
            with np.errstate(over="ignore", invalid="ignore"):
                room[part] = values if isinstance(values, int) else values[part]

        share_out(copy, parts, parts)
        self._filled = end

    def _read(self, first: int, count: int) -> NDArray[np.complex64]:
        return self._buffer[first - self._origin : first - self._origin + count]

    def _search_on(self, blocks: int, late_fault: str = "") -> list[Found]:
        search, found = self._search, []
        matches: list[list[Match]] = [[]] * blocks

        def run(index: int) -> None:
            first = self._searched + index * search.step
            matches[index] = search(self._read(first - search.before, self._block).T, first)

        if blocks > 0:
            share_out(run, blocks, min(self._threads, blocks))
        for each in matches:
            self._matches += each
            self._searched += search.step
            found += self._settle(self._searched, late_fault)
        return found

    def _settle(self, searched: float, late_fault: str) -> list[Found]:
        """Turn matches into preambles, and those into frames, as far as is `searched`."""
        frame = self._frame
        while self._matches and self._rivals_end() + frame.length < searched:
            self._choose_preamble()
        chosen = self._matches[0].position if self._matches else searched
        found = []
        while self._preambles and self._frame_end(self._preambles[0]) <= chosen:
            found += self._take(self._preambles.pop(0), late_fault)
        oldest = self._preambles[0].position if self._preambles else chosen
        self._needed = int(min(oldest, self._searched)) - 2 * self._search.before
        return found

    def _frame_end(self, match: Match) -> int:
        """The next frame may start here, if it comes by an earlier path."""
        return match.position + self._frame.length - self._frame.fft_size // 2

    def _rivals_end(self) -> int:
        first = self._matches[0]
        return min(first.position + 2 * self._frame.preamble_length, self._frame_end(first))

    def _choose_preamble(self) -> None:
        """A preamble also matches when it is shifted: in part, or in full if users are silent or
        the training is a chirp. The data's prefixes break ties."""
        frame, end = self._frame, self._rivals_end()
        rivals = [match for match in self._matches if match.position <= end]
        match = max(rivals, key=lambda each: each.share)
        if rivals[0].position < (earliest := match.position - frame.preamble_length):
            # A stray match came first, so some of the true one's rivals may be still to come.
            self._matches = [other for other in self._matches if other.position >= earliest]
            return
        least = 0.6 * match.share if self._search.has_aliases else match.share - match.doubt
        rivals = [
            each
            for each in rivals
            if each.share >= (least if each.block == match.block else 0.6 * match.share)
        ]
        if len(rivals) > 1 and frame.prefix:
            match = self._by_prefixes(rivals, match)
        reach = match.position + frame.preamble_length
        self._matches = [other for other in self._matches if other.position > reach]
        is_weak = match.evidence <= 2 * THRESHOLD and frame.prefix
        if not is_weak or self.prefixes(match.start).are_present():
            self._preambles.append(match)

    def _by_prefixes(self, rivals: list[Match], best: Match) -> Match:
        frame = self._frame
        starts, shares = np.array([(each.start, each.share) for each in rivals]).T
        # Among a chirp's aliases, the true one need not have the largest share.
        is_alias = self._search.has_aliases & (np.abs(starts - best.start) <= frame.fft_size / 2)
        doubts = [best.doubt * (1 if each.block == best.block else 3) for each in rivals]
        beyond_doubt = np.maximum(best.share - shares - doubts, 0) * ~is_alias
        worse = 0.1 * (best.share - shares) + beyond_doubt

        def winner(starts: NDArray, among: NDArray) -> int:
            first, last = int(starts[among].min()), int(starts[among].max())
            samples = self._read(first, last - first + frame.length + frame.prefix)
            places = starts[among].astype(int) - first + frame.prefix // 2
            fits = prefix_fits(frame, samples, places, self._backend)
            return among[np.argmax(frame.prefix * fits - frame.preamble_length * worse[among])]

        # Rivals that are whole slots apart differ only at the frame's ends. So little shows only
        # if they are cut alike, which the second turn sees to.
        index = winner(starts, np.arange(len(rivals)))
        slots = np.round((starts - starts[index]) / frame.slot_length)
        alike = starts[index] + slots * frame.slot_length
        among = np.flatnonzero(np.abs(starts - alike) <= frame.prefix / 2)
        if slots[among].any():
            index = winner(alike, among)
        return replace(rivals[index], start=int(alike[index]))

    def prefixes(self, start: int) -> Prefixes:
        """Those of a frame that the latest call returned."""
        samples = self._read(start + self._frame.prefix // 2, self._frame.length + Prefixes.SLACK)
        return Prefixes(self._frame, samples.T)

    def _take(self, match: Match, late_fault: str) -> list[Found]:
        frame, end = self._frame, self._frame_end(match)
        inner = [other.share for other in self._preambles if other.position < end]
        if match.share < 0.5 * max(inner, default=0):
            return []
        if match.start + frame.preamble_prefix < self._begin:
            return [Found(match.start, None, self._early_fault)]
        if match.start + frame.length > self.end:
            return [Found(match.start, None, late_fault)]
        # Data can match by chance, with a fair share but little evidence.
        strong = [o.share for o in self._preambles[: len(inner)] if o.evidence > match.evidence / 4]
        if max(strong, default=0) > 0.5 * match.share:
            return [Found(match.start, None, "the next frame starts inside it")]
        del self._preambles[: len(inner)]
        return [Found(match.start, self._read(match.start, frame.length), share=match.share)]
