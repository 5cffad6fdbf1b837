# SPDX-License-Identifier: GPL-3.0-or-later
"""Times contenders in turn, so that a change in the machine's speed meets them all alike."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Contender(NamedTuple):
    """Something that is ready to be timed."""

    measure: Callable[[float], float]
    """Works for about so many seconds, and returns the µs that each vector took."""
    error_rate: float | None = None
    escalated: float | None = None


class Unavailable(Exception):
    """A contender cannot run here, for the reason given."""


def microseconds(work: Callable[[], object], vectors: float, seconds: float) -> float:
    """The time for each vector, over as many calls of `work` as last `seconds`."""
    calls, start = 0, time.perf_counter()
    while True:
        work()
        calls += 1
        elapsed = time.perf_counter() - start
        if elapsed >= seconds:
            return elapsed * 1e6 / (calls * vectors)


@dataclass(frozen=True)
class Clock:
    """Each contender gets a turn of `seconds` in each of the `rounds`."""

    rounds: int
    seconds: float

    def race(self, contenders: Mapping[str, Contender]) -> dict[str, np.ndarray]:
        """Each contender's µs a vector in each round. Every other round runs backwards."""
        times = {name: np.empty(self.rounds) for name in contenders}
        for index in range(self.rounds):
            for name in list(contenders)[:: -1 if index % 2 else 1]:
                times[name][index] = contenders[name].measure(self.seconds)
        return times
