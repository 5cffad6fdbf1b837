# SPDX-License-Identifier: GPL-3.0-or-later
"""A multi-antenna recording in one file or several, read a piece at a time."""

from __future__ import annotations

import bisect
import mmap
import os
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgnet.files import _stored_samples
from lcgnet.files._containers import is_bare_data
from lcgnet.files._raw import is_complex, unpack
from lcgnet.files._sigmf import is_sigmf, open_sigmf
from lcgnet.files._slot_trace import SlotTrace, is_slot_trace
from lcgnet.files._timeline import Piece, Run, Stream, common_rate, line_up
from lcgnet.ofdm.slotted import SlottedFrames

_RELEASE_BYTES = 32 << 20


class Recording:
    """The antennas of all `paths`, side by side. The other arguments are `load_samples`'s.

    SigMF files are lined up by their metadata. Where one has lost samples, those of the others
    are left out too. The slots of an Agora or Sounder file are read as frames, back to back.
    """

    def __init__(
        self,
        paths: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
        *,
        num_rx: int | None = None,
        variable: str | None = None,
        axes: str | None = None,
        sample_type: str | None = None,
    ) -> None:
        names = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
        if not names or not all(map(os.fspath, names)):
            raise ValueError("give the name of a recording")
        files = [Path(name).expanduser() for name in names]
        self.gaps: list[int] = []
        """The samples before which some were lost."""
        self.sample_rate: float | None = None
        self.slotted: SlottedFrames | None = None
        """The frames of a recording that describes them itself."""
        self._pieces: list[Piece] = []
        self._unreleased = 0

        if not variable and any(map(is_slot_trace, files)):
            trace = SlotTrace(files)
            self.slotted = SlottedFrames(trace)
            self._frame_samples = lru_cache(1)(self.slotted.samples)
            self.num_rx, self.sample_rate = trace.num_rx, trace.layout.sample_rate
            lengths = [self.slotted.frame.length] * len(self.slotted)
        else:
            each = num_rx if len(files) == 1 else None
            streams = list(_streams(files, variable, axes, each, sample_type))
            self.sample_rate = common_rate(streams)
            self._pieces = line_up(streams)
            self.num_rx = sum(part.shape[1] for part in self._pieces[0].parts)
            lengths = [len(piece) for piece in self._pieces]
        if num_rx not in (None, self.num_rx):
            raise ValueError(f"{num_rx} antennas were asked for; the recording has {self.num_rx}")
        self._starts: list[int] = np.cumsum([0, *lengths]).tolist()
        self.gaps = [self._starts[n] for n, piece in enumerate(self._pieces) if piece.follows_gap]

    def __len__(self) -> int:
        return self._starts[-1]

    def read(self, first: int, out: NDArray[np.complex64]) -> None:
        """Fill (count, antennas) with the samples from `first` on."""
        if not 0 <= first <= len(self) - len(out):
            raise ValueError(f"{len(out)} samples from {first} on are not among {len(self)}")
        while len(out):
            parts = self._parts(first, len(out))
            count = len(parts[0])
            _join(parts, out[:count])
            first, out = first + count, out[count:]

    def chunks(self, size: int) -> Iterator[tuple[NDArray[np.complex64], bool]]:
        """All samples, up to `size` at a time, each with whether a gap comes before it.

        A chunk is valid until the next, and is not copied if the file has it as complex64.
        """
        buffer = np.empty((size, self.num_rx), np.complex64)
        first, gaps = 0, set(self.gaps)
        while first < len(self):
            parts = self._parts(first, size)
            chunk = parts[0]
            is_ready = chunk.dtype == buffer.dtype and chunk.flags.c_contiguous
            if len(parts) > 1 or not (is_ready and chunk.flags.aligned):
                chunk = _join(parts, buffer[: len(chunk)])
            yield chunk, first in gaps
            first += len(chunk)

    def _parts(self, first: int, most: int) -> list[NDArray]:
        """Each file's samples from `first` on, as stored, up to the end of their piece."""
        index = bisect.bisect_right(self._starts, first) - 1
        whole = [self._frame_samples(index)] if self.slotted else self._pieces[index].parts
        self._unreleased += min(most, len(whole[0])) * self.num_rx * 8
        if self._unreleased > _RELEASE_BYTES:
            self._unreleased = 0
            for part in whole:
                _release(part)
        return [part[first - self._starts[index] :][:most] for part in whole]


def _streams(
    paths: Sequence[Path],
    variable: str | None,
    axes: str | None,
    num_rx: int | None,
    sample_type: str | None,
) -> Iterator[Stream]:
    described = open_sigmf(
        p for p in paths if is_sigmf(p) and not (sample_type and is_bare_data(p))
    )
    seen = set()
    for path in paths:
        if path in described:
            yield from described[path]
            described[path] = []
            continue
        if path.resolve() in seen:
            raise ValueError(f"{path} is given twice")
        seen.add(path.resolve())
        samples = _stored_samples(path, variable, axes, num_rx, sample_type)
        if not is_complex(samples):
            raise ValueError(f"{path} holds real numbers; the receiver needs complex (I/Q) samples")
        yield Stream(str(path), [Run(samples)])


def _join(parts: Sequence[NDArray], out: NDArray[np.complex64]) -> NDArray[np.complex64]:
    column = 0
    with np.errstate(over="ignore", invalid="ignore"):
        for part in parts:
            out[:, column : column + part.shape[1]] = unpack(part)
            column += part.shape[1]
    return out


def _release(array: Any) -> None:
    """Give back the pages of a mapped file, which would otherwise count as this process's."""
    while isinstance(array, np.ndarray):
        array = array.base
    if isinstance(array, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        array.madvise(mmap.MADV_DONTNEED)
