# SPDX-License-Identifier: GPL-3.0-or-later
"""`PuschTransmitter`: transport blocks to resource grids and samples."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lcgnet.nr.description_file import UplinkSource, load_uplink
from lcgnet.nr.dmrs import SYMBOLS
from lcgnet.nr.mapping import map_to_grid
from lcgnet.nr.modulation import constellation
from lcgnet.nr.ofdm import Ofdm
from lcgnet.nr.transport import transport_code


class PuschTransmitter:
    """All of an uplink's users, without precoding. User 0's layers come first, then user 1's."""

    def __init__(self, uplink: UplinkSource = None) -> None:
        self.uplink = load_uplink(uplink)
        self._ofdm = Ofdm(self.uplink)

    def random_payloads(self, slots: int, rng: np.random.Generator) -> list[NDArray[np.uint8]]:
        return [rng.integers(0, 2, (slots, bits), np.uint8) for bits in self.uplink.payload_bits]

    def encode(
        self, payloads: Sequence[ArrayLike], slot: ArrayLike = 0, rv: ArrayLike | None = None
    ) -> NDArray[np.complex64]:
        """Each user's bits, (slots, bits), to a grid (slots, layers, 14, subcarriers).

        `slot` is one slot number for all, or one for each. `rv` replaces the description's
        redundancy versions, and broadcasts to (slots, users).
        """
        uplink, blocks = self.uplink, [np.atleast_2d(bits) for bits in payloads]
        count = len(blocks[0]) if blocks else 0
        shapes, wanted = [bits.shape for bits in blocks], [(count, k) for k in uplink.payload_bits]
        if shapes != wanted:
            raise ValueError(f"payloads are (slots, bits) for each user: {wanted}, not {shapes}")
        slots, versions = uplink.slot_numbers(slot, count), uplink.redundancy_versions(rv, count)
        grid = np.zeros((count, uplink.layers, SYMBOLS, uplink.subcarriers), np.complex64)
        for row in range(count):
            layer = 0
            for index, user in enumerate(uplink.users):
                code = transport_code(uplink, index, int(versions[row, index]))
                symbols = constellation(user.bits_per_symbol).modulate(
                    code.encode(blocks[index][row])
                )
                own = map_to_grid(uplink, user, symbols, int(slots[row]))
                grid[row, layer : layer + user.layers, :, user.band] = own
                layer += user.layers
        return grid

    def samples(
        self, payloads: Sequence[ArrayLike], first_slot: int = 0, rv: ArrayLike | None = None
    ) -> NDArray[np.complex64]:
        """Successive slots as (samples, layers), at the uplink's `sample_rate`."""
        slots = first_slot + np.arange(len(np.atleast_2d(payloads[0])) if len(payloads) else 0)
        parts = map(self._ofdm.modulate, self.encode(payloads, slots, rv), slots.tolist())
        return np.concatenate([np.empty((0, self.uplink.layers), np.complex64), *parts])
