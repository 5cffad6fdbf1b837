# SPDX-License-Identifier: GPL-3.0-or-later
"""Adds up chunks in the order of their numbers, so that the order of their arrival is no matter."""

from __future__ import annotations

import math

from .plan import Chunk, Plan
from .scores import Score as Score
from .scores import Scores as Scores

# Fewer say too little about the spread between groups.
LEAST_GROUPS = 30


def _sum(a: Scores, b: Scores) -> Scores:
    return {label: score + b[label] for label, score in a.items()}


def groups_in(scores: Scores) -> int:
    return int(next(iter(scores.values())).counts.groups)


class Point:
    """The counts at one SNR: the sum of the first ``chunks`` chunks, and others held apart.

    Those are chunks that came early, and one that the bit budget cut short, which a larger budget
    would replace.
    """

    def __init__(self, sweep: Plan, snr_db: float) -> None:
        self.sweep, self.snr_db = sweep, snr_db
        self.chunks = 0
        self.summed: Scores = {each.label: sweep.score() for each in sweep.detectors}
        self.held: dict[int, Scores] = {}

    def add(self, number: int, scores: Scores) -> None:
        """Take a chunk's result, unless the point has ended or plans that chunk in another size."""
        chunk = self.sweep.chunk(self.snr_db, number)
        if chunk and chunk.groups == groups_in(scores) and number >= self.chunks:
            self.held[number] = scores
        while self.chunks in self.held and not self._is_enough(self.summed):
            if groups_in(self.held[self.chunks]) < self.sweep.planned_groups(self.chunks):
                break
            self.summed = _sum(self.summed, self.held.pop(self.chunks))
            self.chunks += 1
        if self._is_enough(self.summed):
            self.held.clear()

    @property
    def scores(self) -> Scores:
        """The result so far."""
        last = self.held.get(self.chunks)
        return _sum(self.summed, last) if last else self.summed

    @property
    def is_done(self) -> bool:
        return self._is_enough(self.scores)

    def next_chunk(self, under_way: set[int]) -> Chunk | None:
        """The first chunk that is neither counted nor under way, if it can still be needed."""
        number, known = self.chunks, self.summed
        while number in self.held or number in under_way:
            known = _sum(known, self.held[number]) if number in self.held else known
            number += 1
        return None if self._is_enough(known) else self.sweep.chunk(self.snr_db, number)

    def expected_groups(self) -> float:
        """How many groups the point will end with, at the error rate so far."""
        groups = groups_in(self.scores)
        if self.is_done:
            return groups
        fewest = min(score.errors for score in self.scores.values())
        needed = groups * self.sweep.errors / fewest if fewest else math.inf
        return min(max(needed, groups + 1), self.sweep.most_groups)

    def _is_enough(self, scores: Scores) -> bool:
        groups = groups_in(scores)
        reached = all(score.errors >= self.sweep.errors for score in scores.values())
        return groups >= self.sweep.most_groups or (reached and groups >= LEAST_GROUPS)
