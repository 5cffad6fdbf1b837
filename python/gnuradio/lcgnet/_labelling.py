# SPDX-License-Identifier: GPL-3.0-or-later
"""Notices when two bit streams carry the same symbols under different labels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_WIDEST = 8
_SAMPLE_BITS = 1 << 16
_SYMBOLS_A_LABEL = 16  # With fewer, some table fits by chance.
_LEAST_RATE = 0.02
_EXPLAINED = 0.6  # the share of the errors that other labels must remove

ADVICE = (
    "Give the modulator and the detector the same Constellation Object: a name such as '16qam' "
    "has other labels than GNU Radio's constellation_16qam(). If the object has a pre_diff_code, "
    "put a Map block with that code before the Constellation Encoder, which ignores it."
)


class Relabelling(NamedTuple):
    """The received label of each sent one, and the bit error rates without and with that table."""

    table: list[int]
    rate: float
    rate_left: float

    def __str__(self) -> str:
        shown = ", ".join(map(str, self.table[:16])) + ", ..." * (len(self.table) > 16)
        return (
            f"the symbols are right but their bits are not: labels 0 to {len(self.table) - 1} "
            f"arrive as {shown}. The BER of {self.rate:.2g} would be {self.rate_left:.2g} with "
            f"the same labels at both ends. {ADVICE}"
        )


def find_relabelling(sent: np.ndarray, received: np.ndarray) -> Relabelling | None:
    """Try each symbol width and boundary on two flat, boolean streams."""
    if not sent.size or np.mean(sent != received) < _LEAST_RATE:
        return None
    found = [
        fit
        for width in range(1, _WIDEST + 1)
        for start in range(width)
        if (fit := _fit(sent[start:], received[start:], width))
    ]
    # Pairs of symbols fit as well as single ones, so of those about as good, take the narrowest.
    best = min((fit.rate_left for fit in found), default=0)
    return next((fit for fit in found if fit.rate_left <= 1.1 * best + 1e-3), None)


def _fit(sent: np.ndarray, received: np.ndarray, width: int) -> Relabelling | None:
    count, size = len(sent) // width, 1 << width
    if count < _SYMBOLS_A_LABEL * size:
        return None
    symbols = [bits[: count * width].reshape(count, width) for bits in (sent, received)]
    a, b = (np.packbits(bits, axis=1)[:, 0].astype(int) >> 8 - width for bits in symbols)
    table = np.bincount(a * size + b, minlength=size * size).reshape(size, size).argmax(axis=1)
    if len(set(table)) < size:
        return None
    rate, rate_left = (
        float(np.unpackbits((labels ^ b).astype(np.uint8)).sum() / (count * width))
        for labels in (a, table[a])
    )
    is_explained = rate_left < (1 - _EXPLAINED) * rate
    return Relabelling(table.tolist(), rate, rate_left) if is_explained else None


class LabelWatch:
    """Looks at a sample of the streams, then at rarer and rarer ones, until it finds a relabelling.

    ``widths`` is the bits a symbol of the user that each bit of a vector belongs to. Users of
    one width are looked at together.
    """

    def __init__(self, widths: np.ndarray) -> None:
        self.found: Relabelling | None = None
        self._widths = widths
        self._sample: list[np.ndarray] = []
        self._seen = self._due = 0

    def push(self, sent: np.ndarray, received: np.ndarray) -> bool:
        """Take boolean items. True if they have shown a relabelling."""
        start = max(self._due - self._seen, 0)
        self._seen += len(sent)
        if self.found or start >= len(sent):
            return False
        wanted = -(-_SAMPLE_BITS // sent.shape[1])
        self._sample.append(np.stack([bits[start : start + wanted] for bits in (sent, received)]))
        return self._seen >= self._due + wanted and self.look()

    def look(self) -> bool:
        """Like `push`, with the sample as it is."""
        if not self._sample:
            return False
        vectors = np.concatenate(self._sample, axis=1).reshape(2, -1, len(self._widths))
        self._sample, self._due = [], 2 * self._seen
        for width in np.unique(self._widths):
            sent, received = vectors[:, :, self._widths == width].reshape(2, -1)[:, :_SAMPLE_BITS]
            self.found = self.found or find_relabelling(sent, received)
        return self.found is not None
