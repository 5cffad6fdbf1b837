# SPDX-License-Identifier: GPL-3.0-or-later
"""Raw samples from a pipe, with the antennas taking turns."""

from __future__ import annotations

import contextlib
import fcntl
import os
import select
import stat
import threading
import warnings
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lcgnet import limits
from lcgnet.files._raw import check_float32, find_type, named_type, unpack

_PIPE_BYTES = 1 << 20  # the most that Linux gives any user
_HEADERS = (b"\x93NUMPY", b"PK\x03\x04", b"\x89HDF\r\n", b"MATLAB")
_POLL_SECONDS = 0.1

Samples = NDArray[np.complex64]


def is_pipe(name: str | os.PathLike[str]) -> bool:
    """Whether this is "-" for standard input, or a named pipe."""
    path = Path(name).expanduser()
    return str(name) in ("-", "/dev/stdin") or (
        path.exists() and stat.S_ISFIFO(path.stat().st_mode)
    )


class Pipe:
    """It is read once, as `Recording.chunks` reads a file."""

    sample_rate = None

    def __init__(
        self, name: str | os.PathLike[str], num_rx: int | None, sample_type: str | None = None
    ) -> None:
        self._path = Path(name).expanduser() if str(name) != "-" else None
        self.name = str(self._path or "standard input")
        if num_rx is None:
            raise ValueError(f"give --rx, the number of antennas that take turns in {self.name}")
        if not self._path and os.isatty(0):
            raise ValueError("standard input is a terminal; pipe the samples into it")
        self.num_rx = limits.check_count("--rx", num_rx, limits.MAX_ANTENNAS)
        named = find_type(Path(name).suffix[1:])
        self._dtype = named_type(sample_type) if sample_type else named or np.dtype("<c8")
        self._is_unchecked = not sample_type and self._dtype == np.dtype("<c8")
        self._is_stopped = False

    def stop(self) -> None:
        """End the samples here, as if the writer had closed the pipe."""
        self._is_stopped = True

    def chunks(self, size: int) -> Iterator[tuple[Samples, bool]]:
        """Up to `size` samples at a time. The writer waits while they are being used."""
        for samples in self._read(size, reuse=True):
            yield samples, False

    def live_chunks(self, size: int, capacity: int) -> Iterator[tuple[Samples, int, int]]:
        """Chunks, each with the samples lost before it and those waiting, itself among them.

        A thread keeps the pipe empty, so that its writer never waits. What does not fit in
        `capacity` samples is lost.
        """
        waiting: deque[tuple[Samples, int]] = deque()
        changed = threading.Condition()
        backlog = 0
        ending: list[BaseException | None] = []

        def fill() -> None:
            nonlocal backlog
            lost, error = 0, None
            try:
                for samples in self._read(size, reuse=False):
                    with changed:
                        if backlog + len(samples) > capacity:
                            lost += len(samples)
                        else:
                            waiting.append((samples, lost))
                            backlog, lost = backlog + len(samples), 0
                            changed.notify()
            except Exception as failure:
                error = failure
            with changed:
                waiting.append((np.empty((0, self.num_rx), np.complex64), lost))
                ending.append(error)
                changed.notify()

        threading.Thread(target=fill, name="lcgnet pipe", daemon=True).start()
        try:
            while waiting or not ending:
                with changed:
                    changed.wait_for(lambda: waiting)
                    samples, lost = waiting.popleft()
                    before, backlog = backlog, backlog - len(samples)
                yield samples, lost, before
        finally:
            self.stop()
        if ending[0]:
            raise ending[0]

    def _read(self, size: int, reuse: bool) -> Iterator[Samples]:
        instant = self.num_rx * self._dtype.itemsize
        buffer, filled, is_first, has_ended = np.empty(size * instant, np.uint8), 0, True, False
        # Without O_NONBLOCK, opening would wait for a writer, and could not be stopped.
        pipe = os.open(self._path, os.O_RDONLY | os.O_NONBLOCK) if self._path else os.dup(0)
        try:
            with contextlib.suppress(OSError, AttributeError):
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
            while not has_ended:
                is_ready = select.select([pipe], [], [], _POLL_SECONDS)[0]
                count = os.readv(pipe, [buffer[filled:].data]) if is_ready else None
                filled, has_ended = filled + (count or 0), count == 0 or self._is_stopped
                if filled >= instant and (filled == len(buffer) or not count or has_ended):
                    whole = filled - filled % instant
                    self._check(buffer[:whole], is_first)
                    samples = unpack(buffer[:whole].view(self._dtype)).reshape(-1, self.num_rx)
                    yield samples.astype(np.complex64, copy=not reuse and whole < len(buffer))
                    rest, buffer = buffer[whole:filled], buffer if reuse else np.empty_like(buffer)
                    buffer[: len(rest)], filled, is_first = rest, len(rest), False
        finally:
            os.close(pipe)
        if filled and not self._is_stopped:
            warnings.warn(
                f"{self.name} ends with {filled} bytes of an instant that takes {instant}; check "
                "--rx and --sample-type",
                stacklevel=2,
            )

    def _check(self, data: NDArray[np.uint8], is_first: bool) -> None:
        try:
            if is_first and data[:8].tobytes().startswith(_HEADERS):
                raise ValueError("it is a file with a header, not raw samples; give its name")
            if self._is_unchecked and data.any():
                self._is_unchecked = False
                check_float32(data)
        except ValueError as error:
            raise ValueError(f"cannot read {self.name}: {error}") from None
