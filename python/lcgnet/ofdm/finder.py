# SPDX-License-Identifier: GPL-3.0-or-later
"""Cut whole frames out of a stream of samples, at the same instant on every antenna."""

from __future__ import annotations

from numpy.typing import NDArray

from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.integrity import BrokenFrame, patch
from lcgnet.ofdm.locator import Found as Found
from lcgnet.ofdm.locator import FrameLocator


class FrameFinder:
    """Finds frames, however the stream is cut into pieces, and keeps only a few in memory.

    It mends each frame, and checks its prefixes, for stages that do neither.
    """

    def __init__(self, frame: Frame, num_rx: int, max_offset: float = 0.5) -> None:
        self._frame, self._locator = frame, FrameLocator(frame, num_rx, max_offset)

    def push(self, samples: NDArray) -> list[Found]:
        """Take the next (count, antennas) samples, and return the frames that are now settled."""
        piece = self._locator.piece
        return [
            self._checked(found)
            for first in range(0, len(samples), piece)
            for found in self._locator.push(samples[first : first + piece])
        ]

    def gap(self) -> list[Found]:
        """Samples were lost here. Return the frames before it; one that it cuts is dropped."""
        return list(map(self._checked, self._locator.gap()))

    def finish(self) -> list[Found]:
        """The stream has ended. Return its last frames."""
        return list(map(self._checked, self._locator.finish()))

    def _checked(self, found: Found) -> Found:
        if found.samples is None:
            return found
        try:
            samples = patch(self._frame, found.samples.T.copy())
            self._locator.prefixes(found.start).check()
        except BrokenFrame as fault:
            return Found(found.start, None, str(fault))
        return Found(found.start, samples.T)
