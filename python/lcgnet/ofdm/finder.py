# SPDX-License-Identifier: GPL-3.0-or-later
"""Cut whole frames out of a stream of samples, at the same instant on every antenna."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.integrity import BrokenFrame, Prefixes, patch
from lcgnet.ofdm.offsets import check_max_offset
from lcgnet.ofdm.preamble_search import THRESHOLD, Match, PreambleSearch


@dataclass(frozen=True, eq=False)
class Found:
    start: int
    """The frame's first sample in the stream."""
    samples: NDArray[np.complex64] | None
    """(frame.length, antennas), or None if the frame is dropped."""
    fault: str = ""
    """Why it is dropped."""


class FrameFinder:
    """Finds frames, however the stream is cut into pieces, and keeps only a few in memory."""

    def __init__(self, frame: Frame, num_rx: int, max_offset: float = 0.5) -> None:
        self._frame, self._num_rx = frame, num_rx
        self._search = PreambleSearch(frame, check_max_offset(frame, max_offset))
        self._end = 0
        self._restart("the stream starts inside it")

    def _restart(self, fault: str) -> None:
        # The search starts early, or a preamble that has lost its head would pass for a whole one.
        self._begin, self._early_fault = self._end, fault
        self._searched = self._begin - self._frame.preamble_length
        self._pieces: list[tuple[int, NDArray]] = []
        self._matches: list[Match] = []
        self._preambles: list[tuple[Match, Prefixes]] = []

    def push(self, samples: NDArray) -> list[Found]:
        """Take the next (count, antennas) samples, and return the frames that are now settled."""
        found = []
        for first in range(0, len(samples), self._search.step):
            piece = np.array(samples[first : first + self._search.step].T, np.complex64, order="C")
            self._pieces.append((self._end, piece))
            self._end += piece.shape[1]
            while self._searched + self._search.step + self._search.after <= self._end:
                self._search_on()
                found += self._settle("")
        return found

    def gap(self) -> list[Found]:
        """Samples were lost here. Return the frames before it; one that it cuts is dropped."""
        return self._flush("samples were lost inside it", "samples were lost inside it")

    def finish(self) -> list[Found]:
        """The stream has ended. Return its last frames."""
        return self._flush("the stream ends inside it", "the stream starts inside it")

    def _flush(self, late_fault: str, early_fault: str) -> list[Found]:
        if self._begin == self._end:
            return []
        while self._searched < self._end:
            self._search_on()
        found = self._settle(late_fault)
        self._restart(early_fault)
        return found

    def _read(self, first: int, count: int) -> NDArray[np.complex64]:
        """(antennas, count) samples, with zeros for those outside the stream."""
        samples = np.zeros((self._num_rx, count), np.complex64)
        for start, piece in self._pieces:
            low, high = max(first, start), min(first + count, start + piece.shape[1])
            if low < high:
                samples[:, low - first : high - first] = piece[:, low - start : high - start]
        return samples

    def _search_on(self) -> None:
        search = self._search
        block = self._read(
            self._searched - search.before, search.before + search.step + search.after
        )
        self._matches += search(block, self._searched)
        self._searched += search.step

    def _settle(self, late_fault: str) -> list[Found]:
        """Turn matches into preambles, and those into frames. A `late_fault` marks the end."""
        frame = self._frame
        searched = math.inf if late_fault else self._searched
        while self._matches and self._rivals_end() + frame.length < searched:
            self._choose_preamble()
        chosen = min([searched, *(match.position for match in self._matches[:1])])
        found = []
        while self._preambles and self._frame_end(self._preambles[0][0]) <= chosen:
            found += self._take(*self._preambles.pop(0), late_fault)
        oldest = min([chosen, *(match.position for match, _ in self._preambles[:1])])
        oldest -= self._search.before
        self._pieces = [(at, piece) for at, piece in self._pieces if at + piece.shape[1] > oldest]
        return found

    def _frame_end(self, match: Match) -> int:
        """The next frame may start here, if it comes by an earlier path."""
        return match.position + self._frame.length - self._frame.fft_size // 2

    def _rivals_end(self) -> int:
        first = self._matches[0]
        return min(first.position + 2 * self._frame.preamble_length, self._frame_end(first))

    def _choose_preamble(self) -> None:
        """A preamble also matches in part when it is shifted. The data's prefixes break ties."""
        frame = self._frame

        def samples_explained(rival: tuple[Match, Prefixes]) -> float:
            trained = rival[0].share * frame.training_symbols * frame.fft_size
            return trained + frame.prefix * rival[1].fits.sum()

        count = frame.length + Prefixes.SLACK
        rivals = (
            (match, Prefixes(frame, self._read(match.start + frame.prefix // 2, count)))
            for match in self._matches
            if match.position <= self._rivals_end()
        )
        match, prefixes = max(rivals, key=samples_explained)
        reach = match.position + frame.preamble_length
        self._matches = [other for other in self._matches if other.position > reach]
        if match.evidence > 2 * THRESHOLD or not frame.prefix or prefixes.are_present():
            self._preambles.append((match, prefixes))

    def _take(self, match: Match, prefixes: Prefixes, late_fault: str) -> list[Found]:
        frame, end = self._frame, self._frame_end(match)
        inner = [other.share for other, _ in self._preambles if other.position < end]
        if match.share < 0.5 * max(inner, default=0):
            return []
        try:
            if match.start + frame.preamble_prefix < self._begin:
                raise BrokenFrame(self._early_fault)
            if match.start + frame.length > self._end:
                raise BrokenFrame(late_fault)
            if max(inner, default=0) > 0.5 * match.share:
                raise BrokenFrame("the next frame starts inside it")
            samples = patch(frame, self._read(match.start, frame.length))
            prefixes.check()
        except BrokenFrame as fault:
            return [Found(match.start, None, str(fault))]
        del self._preambles[: len(inner)]
        return [Found(match.start, samples.T)]
