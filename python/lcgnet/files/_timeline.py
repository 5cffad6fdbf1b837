# SPDX-License-Identifier: GPL-3.0-or-later
"""Line up the antennas of several files in time, though each may have lost other samples."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise

import numpy as np


@dataclass(frozen=True)
class Run:
    """Samples (count, antennas) with none missing among them."""

    samples: np.ndarray
    position: int = 0
    """Of the first, counted from the stream's start with the lost samples."""
    is_retuned: bool = False

    @property
    def end(self) -> int:
        return self.position + len(self.samples)


@dataclass
class Stream:
    """The antennas that one file holds, and what it says of their timing."""

    name: str
    runs: list[Run] = field(default_factory=list)
    sample_rate: float | None = None
    frequency: float | None = None
    start_index: int | None = None
    """The radio's own count of the first sample."""
    start_time: Fraction | None = None
    time_step: Fraction = Fraction(0)
    """The seconds to which `start_time` is rounded."""
    has_exact_gaps: bool = True


@dataclass(frozen=True)
class Piece:
    """A stretch that every stream has."""

    parts: list[np.ndarray]
    follows_gap: bool

    def __len__(self) -> int:
        return len(self.parts[0])


def common_rate(streams: Sequence[Stream]) -> float | None:
    """The one sample rate of those streams that give any."""
    rated = [(stream.sample_rate, stream.name) for stream in streams if stream.sample_rate]
    if rated and max(rated)[0] > min(rated)[0] * (1 + 1e-7):
        both = " and ".join(
            f"{name} has {rate:,.10g} S/s" for rate, name in (min(rated), max(rated))
        )
        raise ValueError(f"{both}; the antennas of one recording must share a sample clock")
    tuned = [(stream.frequency, stream.name) for stream in streams if stream.frequency]
    if tuned and max(tuned)[0] - min(tuned)[0] > 1:
        both = " and ".join(f"{name} to {hz:,.0f} Hz" for hz, name in (min(tuned), max(tuned)))
        warnings.warn(f"the antennas are tuned apart: {both}", stacklevel=3)
    return rated[0][0] if rated else None


def line_up(streams: Sequence[Stream]) -> list[Piece]:
    """The stretches that all streams have, in order."""
    starts = _starts(streams)
    if len(set(starts)) == 1 and len({_shape(stream) for stream in streams}) == 1:
        pieces = _side_by_side(streams)
        lengths = [sum(len(run.samples) for run in stream.runs) for stream in streams]
        if max(lengths) > min(lengths):
            warnings.warn(
                f"the files have {min(lengths):,} to {max(lengths):,} samples; they are taken to "
                "start together, and are read as far as the shortest",
                stacklevel=3,
            )
        return pieces
    for stream in streams:
        if not stream.has_exact_gaps or any(a.end > b.position for a, b in pairwise(stream.runs)):
            raise ValueError(
                f"{stream.name} has gaps that the other files do not share, and does not tell "
                "their lengths to the sample, so the antennas cannot be lined up. Give each "
                "capture a core:global_index"
            )
    pieces = _overlaps(streams, starts)
    if not pieces:
        first, last = (streams[starts.index(pick(starts))].name for pick in (min, max))
        raise ValueError(
            f"the files share no instant: {last} starts {max(starts) - min(starts):,} samples "
            f"after {first}. Files given together must be the antennas of one recording"
        )
    warnings.warn(
        "the files start at different times, or lose different samples; they are lined up by "
        f"their metadata, and the {sum(map(len, pieces)):,} samples that all have are read",
        stacklevel=3,
    )
    return pieces


def _shape(stream: Stream) -> tuple:
    """All of a stream's timing but its end."""
    return tuple((a.end, b.position) for a, b in pairwise(stream.runs))


def _starts(streams: Sequence[Stream]) -> list[int]:
    """Where each stream begins, in samples."""
    if any(stream.start_index is not None for stream in streams):
        return [stream.start_index or 0 for stream in streams]
    times = [stream.start_time for stream in streams if stream.start_time is not None]
    rate = next(filter(None, (stream.sample_rate for stream in streams)), None)
    if len(times) < len(streams) or not rate:
        return [0] * len(streams)
    step = max(stream.time_step for stream in streams)
    if step * rate > 1 and max(times) > min(times):
        raise ValueError(
            f"the files start up to {float(max(times) - min(times)):g} s apart, and their times "
            "are too coarse to line them up to the sample. Give each a core:global_index, which "
            "is 0 in all if they did start together"
        )
    return [round((time - min(times)) * Fraction(rate)) for time in times]


def _side_by_side(streams: Sequence[Stream]) -> list[Piece]:
    pieces: list[Piece] = []
    end = 0
    for runs in zip(*(stream.runs for stream in streams), strict=True):
        count = min(len(run.samples) for run in runs)
        is_gap = runs[0].position != end or any(run.is_retuned for run in runs)
        pieces.append(Piece([run.samples[:count] for run in runs], is_gap and bool(pieces)))
        end = runs[0].end
    return pieces


def _overlaps(streams: Sequence[Stream], starts: Sequence[int]) -> list[Piece]:
    pieces: list[Piece] = []
    at, previous_end = [0] * len(streams), 0
    while all(index < len(stream.runs) for index, stream in zip(at, streams, strict=True)):
        runs = [stream.runs[index] for index, stream in zip(at, streams, strict=True)]
        firsts = [start + run.position for start, run in zip(starts, runs, strict=True)]
        ends = [start + run.end for start, run in zip(starts, runs, strict=True)]
        first, end = max(firsts), min(ends)
        if first < end:
            placed = list(zip(runs, firsts, strict=True))
            parts = [run.samples[first - own : end - own] for run, own in placed]
            is_retuned = any(run.is_retuned and own == first for run, own in placed)
            pieces.append(Piece(parts, bool(pieces) and (is_retuned or first != previous_end)))
            previous_end = end
        at[ends.index(end)] += 1
    return pieces
