# SPDX-License-Identifier: GPL-3.0-or-later
"""Layered belief propagation in 16 bits: the reference for lib/fec/, which gives the same numbers.

A check combines its three weakest inputs with the box-plus of belief propagation. It answers the
weakest bit with the other two, and every other bit with all three. That costs little more than
min-sum, and needs no scale factor for each rate and size.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.ldpc import HUGE_LLR, KNEE, KNEE_SHIFT, LIMIT, PATIENCE, PROGRESS, STEPS
from lcgnet.fec.graph import Graph


def finite(llrs: NDArray) -> NDArray[np.float32]:
    """NaN as an erasure, and infinity as a number that can be added."""
    return np.nan_to_num(llrs).clip(-HUGE_LLR, HUGE_LLR).astype(np.float32)


def quantise(llrs: NDArray[np.float32]) -> NDArray[np.int16]:
    """Beliefs: in steps, and positive for 0."""
    return np.rint(llrs * np.float32(-STEPS)).clip(-LIMIT, LIMIT).astype(np.int16)


def box_plus(a: NDArray, b: NDArray) -> NDArray:
    """min(a, b) − f(|a − b|) + f(a + b) for magnitudes, where f(x) ≈ log(1 + exp(−x))."""
    near, far = np.maximum(KNEE - abs(a - b), 0), np.maximum(KNEE - (a + b), 0)
    return np.minimum(a, b) - ((near**2 - far**2) >> KNEE_SHIFT)


def answer(heard: NDArray[np.int16]) -> tuple[NDArray[np.int16], NDArray[np.bool_]]:
    """The messages for (blocks, edges, checks) of beliefs, and which checks failed."""
    sizes = abs(heard)
    first, second, third = np.split(np.sort(sizes, axis=1)[:, :3].clip(max=LIMIT), 3, axis=1)
    rest = box_plus(second, third)
    messages = np.where(sizes == first, rest, box_plus(first, rest))
    failed = np.logical_xor.reduce(heard < 0, axis=1, keepdims=True)
    return np.where(failed ^ (heard < 0), -messages, messages), failed


def decode(
    graph: Graph, layers: Sequence[int], beliefs: NDArray[np.int16], iterations: int
) -> tuple[NDArray[np.int16], NDArray[np.bool_], NDArray[np.int32]]:
    """The final beliefs, whether the checks hold, and the iterations that each block took."""
    count = len(beliefs)
    beliefs, final = beliefs.copy(), beliefs.copy()
    rows = [graph.positions(row) for row in layers]
    messages = [np.zeros((count, *row.shape), np.int16) for row in rows]
    parity_ok, used = np.zeros(count, bool), np.zeros(count, np.int32)
    fewest, improved = np.full(count, graph.size), np.zeros(count, int)
    for iteration in range(1, iterations + 1):
        failures = np.zeros(count, int)
        for index, row in enumerate(rows):
            heard = beliefs[:, row] - messages[index]
            messages[index], failed = answer(heard)
            beliefs[:, row] = heard + messages[index]
            failures += failed.sum((1, 2))
        # A belief of zero fails its checks, so erasures never pass as the all-zero word.
        holds = np.all([(np.sign(beliefs[:, row]).prod(1) > 0).all(1) for row in rows], axis=0)
        better = failures + fewest // PROGRESS < fewest
        fewest[better], improved[better] = failures[better], iteration
        stops = holds | (iteration == iterations) | (iteration == improved + PATIENCE)
        stops &= used == 0
        final[stops], parity_ok[stops], used[stops] = beliefs[stops], holds[stops], iteration
        if used.all():
            break
    return final, parity_ok, used
