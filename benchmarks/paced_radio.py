# SPDX-License-Identifier: GPL-3.0-or-later
"""A stand-in for a UHD source: it keeps its own time, and loses what is not taken in time."""

from __future__ import annotations

import time

import numpy as np
import pmt
from gnuradio import lcgnet


class PacedRadio(lcgnet.sync_block):
    """Sends `samples` (count, antennas) over and over, on one vector port.

    When more than `fifo` samples are overdue, they are lost. The first sample, and the first
    after a loss, have the tags rx_time, rx_rate and rx_freq.
    """

    def __init__(self, samples: np.ndarray, rate: float, fifo: int = 1 << 16) -> None:
        super().__init__("paced_radio", None, [(np.complex64, (samples.shape[1],))])
        self._samples, self._rate, self._fifo = samples, rate, fifo
        self._began: float | None = None
        self._needs_tags = True
        self.position = self.lost = self._missing = 0

    def lose(self, count: int) -> None:
        """Have the next `count` samples go missing, as on a network."""
        self._missing = count

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        self._began = self._began or time.monotonic()
        out = output_items[0]
        while (due := self._due()) < min(len(out), self._rate / 200):
            time.sleep(0.002)
        if lost := due if due > self._fifo else self._missing:
            self.position, self.lost = self.position + lost, self.lost + lost
            self._needs_tags, self._missing = True, 0
            return self.work(input_items, output_items)
        if self._needs_tags:
            seconds, fraction = divmod(self.position / self._rate, 1)
            stamp = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(fraction))
            rate, frequency = pmt.from_double(self._rate), pmt.from_double(2.45e9)
            for key, value in (("rx_time", stamp), ("rx_rate", rate), ("rx_freq", frequency)):
                self.add_item_tag(0, self.nitems_written(0), pmt.intern(key), value)
            self._needs_tags = False
        first = self.position % len(self._samples)
        count = min(due, len(out), len(self._samples) - first)
        out[:count] = self._samples[first : first + count]
        self.position += count
        return count

    def _due(self) -> int:
        return int((time.monotonic() - (self._began or 0)) * self._rate) - self.position
