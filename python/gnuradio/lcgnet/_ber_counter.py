"""The bit error counter."""

from __future__ import annotations

import math

import numpy as np
from gnuradio import gr

from ._arguments import port, signature, whole_number
from ._base import sync_block
from ._tags import forward_once


class ber_counter(sync_block):
    """Counts the bits that differ between the reference (input 0) and the received (input 1).

    An item is ``vlen`` bits, one a byte; any value but 0 is a 1. The output, which may stay
    unconnected, has one float for each item: the BER so far, or over the last ``window`` items.
    """

    def __init__(self, vlen: int = 1, window: int | None = None) -> None:
        self._vlen = whole_number("vlen", vlen)
        self._window = None if window is None else whole_number("window", window)
        super().__init__(
            "lcgnet_ber_counter",
            [port(np.uint8, self._vlen)] * 2,
            signature([np.dtype(np.float32)], required=0),
        )
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._totals = (0, 0)  # items and errors, replaced together for readers in other threads
        self._history = np.zeros(1, np.int64)  # the error count before each item of the window

    def bits(self) -> int:
        """The number of bits compared."""
        return self._totals[0] * self._vlen

    def bit_errors(self) -> int:
        """The number of bits that differed."""
        return self._totals[1]

    def ber(self) -> float:
        """The bit error rate of the whole stream so far, or NaN before the first item."""
        items, errors = self._totals
        return errors / (items * self._vlen) if items else math.nan

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        items, errors = self._totals
        wrong = np.logical_xor(*input_items)
        count = len(wrong)
        if output_items:
            running = errors + np.cumsum(np.count_nonzero(wrong, axis=1))
            output_items[0][:] = self._rates(items, running)
            forward_once(self, 2, 1, count)
        self._totals = (items + count, errors + int(np.count_nonzero(wrong)))
        return count

    def _rates(self, items: int, running: np.ndarray) -> np.ndarray:
        """The BER at each new item, given the error count up to each of them."""
        lengths = np.arange(items + 1, items + 1 + len(running))
        if self._window is None:
            return running / (lengths * self._vlen)
        lengths = np.minimum(lengths, self._window)
        history = np.concatenate([self._history, running])
        before = history[np.arange(len(self._history), len(history)) - lengths]
        self._history = history[-self._window :]
        return (running - before) / (lengths * self._vlen)
