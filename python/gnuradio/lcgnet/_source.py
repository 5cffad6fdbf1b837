# SPDX-License-Identifier: GPL-3.0-or-later
"""The random multi-user symbol source."""

from __future__ import annotations

from typing import Any

import numpy as np

from lcgnet.mixed_constellation import as_constellations, bits_per_vector

from ._arguments import port, signature, whole_number
from ._runtime import sync_block

# Keeps the bits independent of a channel or noise that has the same seed.
_BITS_STREAM = 1


class symbol_source(sync_block):
    """Random symbols for ``num_tx`` users, and the bits that they carry.

    An item holds K = ``vectors_per_channel`` vectors. Output 0 has their K·Nt symbols. Output 1,
    which may stay unconnected, has their bits, one a byte. The stream ends after ``count`` items,
    or never if that is None. ``constellation`` may be a list, with one for each user.
    """

    def __init__(
        self,
        constellation: Any = "qpsk",
        num_tx: int = 32,
        vectors_per_channel: int = 1,
        seed: int = 0,
        count: int | None = None,
    ) -> None:
        points, users = as_constellations(constellation), whole_number("num_tx", num_tx)
        vectors = whole_number("vectors_per_channel", vectors_per_channel)
        bits = vectors * bits_per_vector(points, users)
        outputs = [port(np.complex64, vectors * users), port(np.uint8, bits)]
        super().__init__("lcgnet_symbol_source", None, signature(outputs, required=1))
        self._constellation = points
        self._vectors, self._bits_per_item = vectors, bits
        self._generator = np.random.PCG64([whole_number("seed", seed, 0), _BITS_STREAM])
        self._remaining = None if count is None else whole_number("count", count, 0)

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        count = len(output_items[0])
        if self._remaining is not None:
            if self._remaining == 0:
                return -1
            count = min(count, self._remaining)
            self._remaining -= count
        # Whole words for each item, so that the bits do not depend on where a call ends.
        words = self._generator.random_raw((count, -(-self._bits_per_item // 64)))
        octets = words.astype("<u8", copy=False).view(np.uint8)
        bits = np.unpackbits(octets, axis=1, count=self._bits_per_item)
        symbols = self._constellation.modulate(bits.reshape(count, self._vectors, -1))
        output_items[0][:count] = symbols.reshape(count, -1)
        if len(output_items) > 1:
            output_items[1][:count] = bits
        return count
