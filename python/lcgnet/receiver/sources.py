# SPDX-License-Identifier: GPL-3.0-or-later
"""Take a recording or a pipe through a receiver."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

from lcgnet.ofdm.pipe import Pipe
from lcgnet.ofdm.recording import Recording
from lcgnet.receiver import Receiver, Result
from lcgnet.receiver.notices import take_notices
from lcgnet.receiver.shedding import LoadShedder


class Reception:
    """Iterate over it for the decoded frames, a list at a time. Notices become Python warnings.

    With `live`, the source is a pipe whose writer cannot wait, and load is shed to keep up.
    """

    def __init__(self, receiver: Receiver, source: Recording | Pipe, live: bool = False) -> None:
        if live and not isinstance(source, Pipe):
            raise ValueError("--live is for a pipe that a radio writes to; a file can wait")
        self._receiver, self._source, self._live = receiver, source, live
        self._shedder = LoadShedder(receiver)
        self.samples = 0
        """How many have been read."""

    def counts(self) -> dict[str, int]:
        return self._shedder.counts()

    def __iter__(self) -> Iterator[list[Result]]:
        for results in self._results():
            self._warn(is_last=False)
            yield results
        self._warn(is_last=True)

    def _warn(self, is_last: bool) -> None:
        for line in take_notices(self._receiver) + self._shedder.take_warnings(is_last):
            warnings.warn(line, stacklevel=3)

    def _results(self) -> Iterator[list[Result]]:
        receiver, source, shedder = self._receiver, self._source, self._shedder
        if isinstance(source, Recording) and source.slotted:
            for index in range(len(source.slotted)):
                result = receiver.decode(source.slotted.samples(index), self.samples)
                self.samples += receiver.frame.length
                yield [result] if result else []
            return
        if isinstance(source, Pipe) and self._live:
            for chunk, lost, backlog in source.live_chunks(shedder.step, shedder.capacity):
                shedder.pace(backlog)
                if lost:
                    shedder.overflow(lost)
                    yield receiver.gap()
                self.samples += len(chunk)
                yield receiver.push(chunk)
        else:
            size = shedder.capacity // 4 if isinstance(source, Pipe) else receiver.chunk
            for chunk, follows_gap in source.chunks(size):
                if follows_gap:
                    yield receiver.gap()
                self.samples += len(chunk)
                yield receiver.push(chunk)
        yield receiver.flush()
