# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that steps a channel's SNR and gathers BER curves."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pmt

from lcgnet.intervals import ErrorCounts

from ._arguments import port, whole_number
from ._channel import SNR_KEY
from ._log import log
from ._runtime import sync_block

Curves = dict[str, dict[float, ErrorCounts]]

_PATIENCE = 200_000  # items; more than the buffers between a channel and this block hold


class ber_curves(sync_block):
    """Counts several detectors' bit errors at each SNR of ``snrs_db``.

    Input 0 has the sent bits, ``vlen`` to an item and one to a byte, and there is one more input
    for each of the ``labels``. Connect the message port "snr_db" to that of the `mimo_channel`.
    The tags that the channel sends back tell which items had which SNR.

    The SNR moves on after at least ``dwell`` items, and goes round and round. It skips the points
    at which every detector has made ``errors`` errors, until all points have.
    """

    def __init__(
        self,
        vlen: int = 64,
        labels: Sequence[str] = ("detector",),
        snrs_db: Iterable[float] = range(0, 11, 2),
        errors: int = 200,
        dwell: int = 1000,
    ) -> None:
        self._vlen = whole_number("vlen", vlen)
        self._errors, self._dwell = whole_number("errors", errors), whole_number("dwell", dwell)
        self._labels = [labels] if isinstance(labels, str) else [str(label) for label in labels]
        if not self._labels or len(set(self._labels)) < len(self._labels):
            raise ValueError(f"labels must name one or more detectors, each once; got {labels!r}")
        self._snrs = sorted({float(snr) for snr in snrs_db})
        if not self._snrs or not all(abs(snr) <= 200 for snr in self._snrs):
            raise ValueError(f"snrs_db must list one or more SNRs within ±200 dB; got {snrs_db!r}")
        inputs = [port(np.uint8, self._vlen)] * (1 + len(self._labels))
        super().__init__("lcgnet_ber_curves", inputs, None)
        self.message_port_register_out(SNR_KEY)
        self._counts = {snr: [ErrorCounts()] * len(self._labels) for snr in self._snrs}

    def curves(self) -> Curves:
        """The counts so far, by label and SNR. Points with no items yet are left out."""
        return {
            label: {snr: counts[index] for snr, counts in self._counts.items() if counts[0].bits}
            for index, label in enumerate(self._labels)
        }

    def widget(self, title: str = "") -> Any:
        """Make a Qt widget that keeps drawing the curves."""
        from ._curves_widget import CurvesWidget

        return CurvesWidget(self.curves, title, self._snrs)

    def start(self) -> bool:
        # A restart empties the buffers, and loses the tags in them.
        self._present: float | None = None
        self._asked: float | None = None
        self._items = 0  # at the present SNR
        return True

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        sent, *found = input_items
        errors = [np.count_nonzero(np.logical_xor(sent, bits), axis=1) for bits in found]
        changes = {
            tag.offset - self.nitems_read(1): pmt.to_python(tag.value)
            for tag in self.get_tags_in_window(1, 0, len(sent), SNR_KEY)
        }
        for start, end in pairwise(sorted({0, *changes, len(sent)})):
            if start in changes:
                self._present, self._items = changes[start], 0
            if self._present is None and self._items <= _PATIENCE < self._items + end - start:
                log.warning("%s gets no snr_db tags; connect it to a MIMO Channel", self.alias())
            self._items += end - start
            if self._present in self._counts:
                self._counts[self._present] = [
                    counts + ErrorCounts.of(each[start:end], self._vlen)
                    for counts, each in zip(self._counts[self._present], errors, strict=True)
                ]
        if self._asked is None or (self._present == self._asked and self._items >= self._dwell):
            self._ask_for_next()
        return len(sent)

    def _ask_for_next(self) -> None:
        short = [
            snr
            for snr, counts in self._counts.items()
            if min(each.errors for each in counts) < self._errors
        ] or self._snrs
        later = [snr for snr in short if self._asked is None or snr > self._asked]
        self._asked, self._items = (later or short)[0], 0
        self.message_port_pub(SNR_KEY, pmt.cons(SNR_KEY, pmt.from_double(self._asked)))
