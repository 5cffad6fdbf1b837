# SPDX-License-Identifier: GPL-3.0-or-later
"""Keep up with a source that cannot wait, by doing less when samples pile up."""

from __future__ import annotations

import math
import time

from lcgnet.receiver import Receiver

# The shares of the buffer above which refinement is shed, and then whole frames.
SHED_REFINEMENT, SHED_FRAMES = 1 / 4, 1 / 2
_NEARLY_FULL = 7 / 8
_BUFFER_FRAMES, _BUFFER_BYTES = 8, (16 << 20, 32 << 20)
_REPORT_SECONDS = 5.0
_LOSSES = {
    "unrefined": "{:,} frames were not refined",
    "skipped": "{:,} frames were skipped",
    "overflows": "the source had {:,} overflows",
    "lost_samples": "{:,} samples are missing",
}


class LoadShedder:
    """Sets a receiver's effort by the backlog in the buffer before it, and counts what is lost.

    Call `pace` before each push. The backlog then settles at the threshold that the load needs,
    so just enough is shed, and no frame waits for more than `capacity` samples.
    """

    def __init__(self, receiver: Receiver) -> None:
        self._receiver = receiver
        least, most = (size // (8 * receiver.num_rx) for size in _BUFFER_BYTES)
        self.capacity = min(max(_BUFFER_FRAMES * receiver.frame.length, least), most)
        """The samples that the buffer is to hold."""
        self.step = self.capacity // 8
        """The most samples to push at once, so that the backlog is looked at in time."""
        self._overflows = self._lost_samples = 0
        self._was_full = False
        self._reported = dict.fromkeys(_LOSSES, 0)
        self._due = -math.inf

    def pace(self, backlog: int) -> None:
        """`backlog` samples are waiting, with those about to be pushed."""
        share = backlog / self.capacity
        self._receiver.refine = share <= SHED_REFINEMENT
        self._receiver.decoding = share <= SHED_FRAMES
        self._was_full |= share > _NEARLY_FULL

    def overflow(self, lost_samples: int = 0) -> None:
        """The source has lost samples: so many, if it is known."""
        self._overflows += 1
        self.lose(lost_samples)

    def lose(self, samples: int) -> None:
        self._lost_samples += samples

    def counts(self) -> dict[str, int]:
        """The receiver's counts, with the source's "overflows" and "lost_samples"."""
        own = {"overflows": self._overflows, "lost_samples": self._lost_samples}
        return self._receiver.counts() | own

    def take_warnings(self, is_last: bool = False) -> list[str]:
        """What was shed or lost since the last warning: at once, and then every few seconds."""
        now = time.monotonic()
        if now < self._due and not is_last:
            return []
        counts = self.counts()
        new = {name: counts[name] - before for name, before in self._reported.items()}
        losses = [text.format(new[name]) for name, text in _LOSSES.items() if new[name]]
        losses += ["the buffer was full"] * self._was_full
        if not losses:
            return []
        is_ours = new["unrefined"] or new["skipped"] or self._was_full
        self._reported = {name: counts[name] for name in _LOSSES}
        self._due, self._was_full = now + _REPORT_SECONDS, False
        advice = "; lower the sample rate, or add threads" if is_ours else ""
        return [
            f"{'the receiver is behind its source: ' * bool(is_ours)}{', '.join(losses)}{advice}"
        ]
