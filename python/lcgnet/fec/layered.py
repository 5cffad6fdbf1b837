# SPDX-License-Identifier: GPL-3.0-or-later
"""Layered belief propagation in integers: the reference for lib/fec/, which gives the same numbers.

A check combines its three weakest inputs with the box-plus of belief propagation. It answers the
weakest bit with the other two, and every other bit with all three. That costs little more than
min-sum, and needs no scale factor for each rate and size.

Most blocks pass in a few iterations with 8 bits, at twice the speed. The rest start again with 16,
so the narrow arithmetic costs no errors and gives no floor.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants import ldpc
from lcgnet.fec.graph import Graph


@dataclass(frozen=True)
class Arithmetic:
    """Beliefs are in steps, and positive for 0."""

    bits: int
    steps: float
    input_limit: int
    limit: int
    knee: int

    def quantise(self, llrs: NDArray[np.float32]) -> NDArray[np.int32]:
        steps = np.rint(llrs * np.float32(-self.steps))
        return steps.clip(-self.input_limit, self.input_limit).astype(np.int32)

    def saturate(self, beliefs: NDArray) -> NDArray:
        return beliefs.clip(-(1 << self.bits - 1), (1 << self.bits - 1) - 1)

    def box_plus(self, a: NDArray, b: NDArray) -> NDArray:
        """min(a, b) − f(|a − b|) + f(a + b) for magnitudes, where f(x) ≈ log(1 + exp(−x))."""
        near, far = np.maximum(self.knee - abs(a - b), 0), np.maximum(self.knee - (a + b), 0)
        less = (near - far) >> 2 if self is QUICK else (near**2 - far**2) >> ldpc.KNEE_SHIFT
        return np.minimum(a, b) - less

    def answer(self, heard: NDArray) -> tuple[NDArray, NDArray[np.bool_]]:
        """The messages for (blocks, edges, checks) of beliefs, and which checks failed."""
        sizes = abs(heard)
        first, second, third = np.split(np.sort(sizes, 1)[:, :3].clip(max=self.limit), 3, axis=1)
        rest = self.box_plus(second, third)
        messages = np.where(sizes == first, rest, self.box_plus(first, rest))
        failed = np.logical_xor.reduce(heard < 0, axis=1, keepdims=True)
        return np.where(failed ^ (heard < 0), -messages, messages), failed


QUICK = Arithmetic(8, ldpc.QUICK_STEPS, ldpc.QUICK_INPUT_LIMIT, ldpc.QUICK_LIMIT, ldpc.QUICK_KNEE)
PRECISE = Arithmetic(16, ldpc.STEPS, ldpc.INPUT_LIMIT, ldpc.LIMIT, ldpc.KNEE)
Result = tuple[NDArray, NDArray[np.bool_], NDArray[np.int32]]
"""The posterior LLRs, whether the checks hold, and the iterations that each block took."""


def finite(llrs: NDArray) -> NDArray[np.float32]:
    """NaN as an erasure, and infinity as a number that can be added."""
    return np.nan_to_num(llrs).clip(-ldpc.HUGE_LLR, ldpc.HUGE_LLR).astype(np.float32)


def decode(graph: Graph, layers: Sequence[int], llrs: NDArray, iterations: int) -> Result:
    """Decode whole codewords with these rows. A posterior of 0 is a tie."""
    rows = [graph.positions(row) for row in layers]
    posteriors, ok, used = _attempt(QUICK, rows, llrs, min(iterations, ldpc.QUICK_ITERATIONS))
    failed = ~ok
    if failed.any():
        posteriors[failed], ok[failed], used[failed] = _attempt(
            PRECISE, rows, llrs[failed], iterations
        )
    return posteriors, ok, used


def _attempt(numbers: Arithmetic, rows: list[NDArray], llrs: NDArray, iterations: int) -> Result:
    count, given = len(llrs), numbers.quantise(llrs)
    beliefs, final = given.copy(), given.copy()
    messages = [np.zeros((count, *row.shape), np.int32) for row in rows]
    parity_ok, used = np.zeros(count, bool), np.zeros(count, np.int32)
    fewest, improved = np.full(count, llrs.shape[1]), np.zeros(count, int)
    patience = ldpc.PATIENCE + ldpc.PATIENCE_BITS // llrs.shape[1]
    for iteration in range(1, iterations + 1):
        failures = np.zeros(count, int)
        for index, row in enumerate(rows):
            heard = numbers.saturate(beliefs[:, row] - messages[index])
            messages[index], failed = numbers.answer(heard)
            beliefs[:, row] = numbers.saturate(heard + messages[index])
            failures += failed.sum((1, 2))
        # A belief of zero fails its checks, so erasures never pass as the all-zero word.
        holds = np.all([(np.sign(beliefs[:, row]).prod(1) > 0).all(1) for row in rows], axis=0)
        better = (failures + fewest // ldpc.PROGRESS < fewest) | (numbers is QUICK)
        fewest[better], improved[better] = failures[better], iteration
        stops = holds | (iteration == iterations) | (iteration == improved + patience)
        stops &= used == 0
        final[stops], parity_ok[stops], used[stops] = beliefs[stops], holds[stops], iteration
        if used.all():
            break
    # What rounding and clipping took from an input is put back, unless the input was overturned.
    lost = np.where(final * given > 0, llrs + given / numbers.steps, 0)
    return lost - final / numbers.steps, parity_ok, used
