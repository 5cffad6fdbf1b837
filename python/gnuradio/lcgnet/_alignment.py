# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the delay between two bit streams, and lines them up."""

from __future__ import annotations

import math

import numpy as np

# A match over this many bits stands out by this many deviations at error rates up to about 0.4.
_COMPARED_BITS, _DEVIATIONS = 4096, 8


def find_delay(sent: np.ndarray, received: np.ndarray, max_delay: int) -> int | None:
    """By how many bits ``received`` lags, or None if no delay gives a clear match.

    The streams are equally long. Of delays that match equally well, this takes the smallest.
    """
    size = 1 << (len(sent) + max_delay).bit_length()
    a, b = (np.fft.rfft(2.0 * bits - 1, size) for bits in (sent, received))
    reach = min(max_delay, len(sent) - 1)
    delays = np.arange(-reach, reach + 1)
    overlap = len(sent) - np.abs(delays)
    agreement = np.fft.irfft(a.conj() * b, size)[delays].round() / overlap
    # Streams that are mostly zeros agree at any delay.
    by_chance = (2 * sent.mean() - 1) * (2 * received.mean() - 1)
    deviations = (agreement - by_chance) * np.sqrt(overlap)
    best = deviations.argmax()
    if deviations[best] < _DEVIATIONS:
        return None
    # A pattern that repeats matches at each period, and best where the overlap is longest.
    return int(delays[best])


class Aligner:
    """Takes items of both streams in step, and gives whole sent items with their received bits.

    It searches one stretch of the streams after another, and drops those without a match.
    """

    def __init__(self, item_bits: int, max_delay: int) -> None:
        self.delay: int | None = None
        self._item_bits, self._max_delay = item_bits, max_delay
        self._stretch = math.ceil((_COMPARED_BITS + 2 * max_delay) / item_bits) + 1
        self._sent: list[np.ndarray] = []
        self._received: list[np.ndarray] = []
        self._held = 0

    def room(self, count: int) -> int:
        """How many of ``count`` items to push next, so that a push ends where a stretch does."""
        return count if self.delay is not None else min(count, self._stretch - self._held)

    def push(
        self, sent: np.ndarray, received: np.ndarray, last: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add boolean items, and return those that can now be compared.

        With ``last``, the search makes do with less than a stretch.
        """
        self._sent.append(sent.ravel())
        self._received.append(received.ravel())
        self._held += len(sent)
        if self.delay is None and not (self._held and (last or self._held >= self._stretch)):
            return sent[:0], received[:0]
        a, b = np.concatenate(self._sent), np.concatenate(self._received)
        if self.delay is None:
            self.delay = find_delay(a, b, self._max_delay)
            # Sent items that are not whole in the received stream are left out.
            skip = len(a) if self.delay is None else max(0, -self.delay)
            skip += -skip % self._item_bits
            a, b, self._held = a[skip:], b[skip + (self.delay or 0) :], 0
        ready = min(len(a), len(b)) // self._item_bits * self._item_bits
        self._sent, self._received = [a[ready:]], [b[ready:]]
        return a[:ready].reshape(-1, self._item_bits), b[:ready].reshape(-1, self._item_bits)
