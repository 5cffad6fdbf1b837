# SPDX-License-Identifier: GPL-3.0-or-later
"""The bit error counter."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from gnuradio import gr

from lcgnet.limits import check_count

from ._alignment import Aligner
from ._arguments import port, signature, whole_number
from ._labelling import ADVICE, LabelWatch
from ._log import log
from ._runtime import sync_block
from ._tags import forward_once

_MAX_DELAY = 1 << 22
_CHANCE = 0.5


class ber_counter(sync_block):
    """Counts the bits that differ between the reference (input 0) and the received (input 1).

    An item is ``vlen`` bytes. Each is one bit, where any value but 0 is a 1, or with ``packed``
    eight bits, the most significant first. The bits go to ``num_tx`` users in turn,
    ``bits_per_symbol`` at a time: one number, or one for each user.

    If the streams carry the same symbols under different labels, the block logs a warning.

    With ``max_delay``, the block finds by how many bits the received stream lags or leads, and
    compares the reference items that both streams hold in whole.

    The outputs may stay unconnected. For each item, output 0 has the BER so far, or over the last
    ``window`` items, and output 1 has the same for each user. They are 0.5 until a delay is found.
    """

    def __init__(
        self,
        vlen: int = 1,
        window: int | None = None,
        *,
        packed: bool = False,
        num_tx: int = 1,
        bits_per_symbol: int | Sequence[int] = 1,
        max_delay: int = 0,
    ) -> None:
        vlen, users = whole_number("vlen", vlen), whole_number("num_tx", num_tx)
        widths = _widths(bits_per_symbol, users)
        self._window = None if window is None else whole_number("window", window)
        self._packed, self._item_bits = bool(packed), vlen * (8 if packed else 1)
        if self._item_bits % widths.sum():
            raise ValueError(
                f"an item of {self._item_bits} bits does not hold whole vectors of {users} users "
                f"with {bits_per_symbol} bits each; change vlen, or regroup with Stream to Vector"
            )
        max_delay = check_count("max_delay", whole_number("max_delay", max_delay, 0), _MAX_DELAY, 0)
        super().__init__(
            "lcgnet_ber_counter",
            [port(np.uint8, vlen)] * 2,
            signature([np.dtype(np.float32), port(np.float32, users)], required=0),
        )
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._owners = np.repeat(np.arange(users), widths)  # the user of each bit of a vector
        self._user_bits = widths * (self._item_bits // widths.sum())  # in an item
        self._labels = LabelWatch(widths[self._owners])
        self._aligner = Aligner(self._item_bits, max_delay) if max_delay else None
        # Items, and each user's errors. Replaced together, for readers in other threads.
        self._totals = (0, np.zeros(users, np.int64))
        self._history = np.zeros((1, users), np.int64)  # the errors before each item of the window

    def bits(self) -> int:
        """The number of bits compared."""
        return self._totals[0] * self._item_bits

    def bit_errors(self) -> int:
        """The number of bits that differed."""
        return int(self._totals[1].sum())

    def ber(self) -> float:
        """The bit error rate of the whole stream so far, or NaN before the first item."""
        items, errors = self._totals
        return int(errors.sum()) / (items * self._item_bits) if items else math.nan

    def user_bit_errors(self) -> list[int]:
        """Each user's share of `bit_errors`."""
        return self._totals[1].tolist()

    def user_ber(self) -> list[float]:
        """Each user's `ber`."""
        items, errors = self._totals
        return (errors / ((items or math.nan) * self._user_bits)).tolist()

    def delay(self) -> int | None:
        """By how many bits the received stream lags, or None while that is not known."""
        return self._aligner.delay if self._aligner else 0

    def hint(self) -> str | None:
        """If the symbols are right but their labels differ: how they do, and how to mend it."""
        return str(self._labels.found) if self._labels.found else None

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        count, searching = len(input_items[0]), self.delay() is None
        if self._aligner:
            count = self._aligner.room(count)
        sent, received = (self._as_bits(items[:count]) for items in input_items)
        if self._aligner:
            sent, received = self._aligner.push(sent, received)
        rates = self._count(sent, received, with_rates=bool(output_items))
        if output_items:
            rates = np.full((count, len(self._user_bits)), _CHANCE) if searching else rates
            overall = np.average(rates, axis=1, weights=self._user_bits)
            for output, values in zip(output_items, (overall, rates), strict=False):
                output[:count] = values
            forward_once(self, 2, len(output_items), count)
        return count

    def stop(self) -> bool:
        if self._aligner and self._aligner.delay is None:
            nothing = np.empty((0, self._item_bits), bool)
            sent, received = self._aligner.push(nothing, nothing, last=True)
            self._count(sent, received, with_rates=False)
            if self._aligner.delay is None:
                log.warning(
                    "%s found no delay at which its inputs match. They may be further apart than "
                    "max_delay, or have different labels. %s",
                    self.alias(),
                    ADVICE,
                )
        if self._labels.look():
            log.warning("%s: %s", self.alias(), self.hint())
        return True

    def _as_bits(self, items: np.ndarray) -> np.ndarray:
        return np.unpackbits(items, axis=1).view(bool) if self._packed else items != 0

    def _count(self, sent: np.ndarray, received: np.ndarray, with_rates: bool) -> np.ndarray:
        """Add items to the totals, and perhaps return each user's BER at each of them."""
        if self._labels.push(sent, received):
            log.warning("%s: %s", self.alias(), self.hint())
        wrong, (items, errors) = sent != received, self._totals
        users, places = len(errors), np.flatnonzero(wrong)
        cells = self._owners[places % len(self._owners)]
        self._totals = (items + len(wrong), errors + np.bincount(cells, minlength=users))
        if not with_rates:
            return np.empty((0, users))
        cells += places // self._item_bits * users
        each = np.bincount(cells, minlength=len(wrong) * users).reshape(-1, users)
        running = errors + each.cumsum(axis=0)
        lengths = np.arange(items + 1, items + 1 + len(wrong))
        if self._window is not None:
            lengths = np.minimum(lengths, self._window)
            history = np.concatenate([self._history, running])
            running = running - history[np.arange(len(self._history), len(history)) - lengths]
            self._history = history[-self._window :]
        return running / (lengths[:, None] * self._user_bits)


def _widths(bits_per_symbol: int | Sequence[int], users: int) -> np.ndarray:
    given = np.ravel(bits_per_symbol).tolist()
    if np.ndim(bits_per_symbol) and len(given) != users:
        raise ValueError(f"bits_per_symbol lists {len(given)} users, but num_tx is {users}")
    return np.resize([whole_number("bits_per_symbol", width) for width in given], users)
