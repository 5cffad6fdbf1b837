# SPDX-License-Identifier: GPL-3.0-or-later
"""What a SigMF recording's metadata says of its samples: their type, their times and the gaps."""

from __future__ import annotations

import re
import warnings
from datetime import datetime
from fractions import Fraction
from typing import Any

import numpy as np

from lcgnet import limits
from lcgnet.files._raw import find_type
from lcgnet.files._timeline import Run, Stream

_TIME = re.compile(
    r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d):(\d\d(?:\.(\d+))?) ?(?:Z|([+-]\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)


def _count(fields: dict[str, Any], key: str, default: int = 0) -> int:
    value = fields.get(key, default)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return limits.check_count(key, value, 1 << 64, default)


def _number(fields: dict[str, Any], key: str) -> float | None:
    try:
        value = float(fields.get(key) or 0)
    except (TypeError, ValueError):
        value = np.nan
    if not np.isfinite(value) or (value < 0 and key == "core:sample_rate"):
        raise ValueError(f"{key} is {fields[key]!r}; expected a number of hertz")
    return value or None


def make_stream(name: str, content: dict[str, Any], data: np.ndarray) -> Stream:
    """The samples in the bytes `data`, as the metadata `content` describes them."""
    fields = content["global"]
    kind = str(fields["core:datatype"])
    dtype = find_type(kind)
    if dtype is None:
        fault = "holds real numbers" if kind.startswith("r") else f"has the unknown type {kind!r}"
        raise ValueError(f"it {fault}; the receiver needs complex (I/Q) samples")
    width = limits.check_count(
        "core:num_channels", _count(fields, "core:num_channels", 1), limits.MAX_ANTENNAS
    )
    data = data[: max(0, len(data) - _count(fields, "core:trailing_bytes"))]

    origin, instant = _count(fields, "core:offset"), width * dtype.itemsize
    captures = sorted(content.get("captures") or [{}], key=lambda c: _count(c, "core:sample_start"))
    # Indices should count from core:offset, but some writers count from the file's start.
    base = origin if _count(captures[0], "core:sample_start") >= origin else 0
    starts = [_count(capture, "core:sample_start") - base for capture in captures]
    stream = Stream(name, sample_rate=_number(fields, "core:sample_rate"))
    clock, headers = _Clock(stream, origin), 0
    for capture, start, end in zip(captures, starts, [*starts[1:], len(data)], strict=True):
        lost, is_retuned = clock.read(capture, start)
        headers += _count(capture, "core:header_bytes")
        first = start if stream.runs else 0
        block = data[headers + first * instant : headers + end * instant]
        if count := len(block) // instant:  # a file may be cut anywhere
            samples = block[: count * instant].view(dtype).reshape(count, width)
            stream.runs.append(Run(samples, first + lost, is_retuned))
    if not stream.runs:
        raise ValueError(f"the data of {name} is empty")
    return stream


class _Clock:
    """Follows a recording's captures, to tell how many samples were lost before each."""

    def __init__(self, stream: Stream, origin: int) -> None:
        self._stream, self._origin = stream, origin
        self._lost, self._is_first = 0, True
        self._frequency: float | None = None
        self._anchor: tuple[Fraction, Fraction, int] | None = None  # a time, its step, its sample

    def read(self, capture: dict[str, Any], start: int) -> tuple[int, bool]:
        """The samples lost up to this capture, and whether the radio was retuned for it."""
        stream, time = self._stream, _time(capture)
        has_index = "core:global_index" in capture
        index = _count(capture, "core:global_index") - start
        if self._is_first:
            stream.start_index = index if has_index else self._origin or None
            stream.frequency = _number(capture, "core:frequency")
            if time and not start:
                stream.start_time, stream.time_step = time
        elif has_index:
            self._lost = index - (stream.start_index or 0)
        elif time and self._anchor and stream.sample_rate:
            then, step, position = self._anchor
            rate = Fraction(stream.sample_rate)
            jump = (time[0] - then) * rate - (start + self._lost - position)
            rounding = min(step, time[1]) * rate  # trailing zeros are often left out
            if abs(jump) < max(rounding, Fraction(1, 2)):
                time = None
            else:
                self._lost += round(jump) or 1
                stream.has_exact_gaps &= rounding <= 1
        elif time and self._anchor:  # With no rate, a new time can only mean a new start.
            self._lost, stream.has_exact_gaps = self._lost + 1, False
        if time:
            self._anchor = (*time, start + self._lost)
        frequency = _number(capture, "core:frequency") or self._frequency
        is_retuned = self._frequency not in (None, frequency)
        self._frequency, self._is_first = frequency, False
        return self._lost, is_retuned


def _time(capture: dict[str, Any]) -> tuple[Fraction, Fraction] | None:
    """A capture's time in seconds, with all its digits, and the size of the last digit."""
    match = _TIME.fullmatch(str(capture.get("core:datetime", "")).strip())
    if not match:
        if capture.get("core:datetime") and capture.get("core:sample_start"):
            warnings.warn(
                "a core:datetime is not like 2026-01-31T12:00:00.25Z, so a gap there goes unseen",
                stacklevel=2,
            )
        return None
    day, minute, seconds, digits, hours, minutes = match.groups()
    whole = datetime.fromisoformat(f"{day}T{minute}{hours or '+00'}:{minutes or '00'}").timestamp()
    return int(whole) + Fraction(seconds), Fraction(1, 10 ** len(digits or ""))
