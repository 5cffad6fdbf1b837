# SPDX-License-Identifier: GPL-3.0-or-later
"""What a receiver has to tell its user, in lines that do not flood a log."""

from __future__ import annotations

from lcgnet.receiver import Receiver

_DROPS_TOLD = 10


def drop_notices(start: int | None, reason: str, number: int) -> list[str]:
    """A line for each of the first few drops, and then for every hundredth."""
    if number <= _DROPS_TOLD:
        return [
            f"dropped {'a frame' if start is None else f'the frame at sample {start}'}: {reason}"
        ]
    return [f"dropped {number} frames so far, the last because {reason}"] * (number % 100 == 0)


def take_notices(receiver: Receiver) -> list[str]:
    """The receiver's drops and warnings since the last call."""
    lines = []
    if dropped := receiver.take_dropped():
        first = receiver.counts()["dropped"] - len(dropped) + 1
        for number, frame in enumerate(dropped, first):
            lines += drop_notices(frame.start, frame.reason, number)
    return lines + receiver.take_warnings()
