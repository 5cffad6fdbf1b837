# SPDX-License-Identifier: GPL-3.0-or-later
"""Layer mapping and resource mapping: TS 38.211 clauses 6.3.1.3, 6.3.1.6 and 6.4.1.1.3."""

import numpy as np
from numpy.typing import NDArray

from lcgnet.nr.description import Uplink, User
from lcgnet.nr.dmrs import SUBCARRIERS, SYMBOLS


def data_elements(uplink: Uplink, blocks: int) -> tuple[NDArray[np.intp], ...]:
    """The symbol and subcarrier of each data element, in the order in which they are filled."""
    return np.nonzero(np.tile(uplink.data_mask, blocks))


def dmrs_sequences(uplink: Uplink, user: User, slot: int) -> NDArray[np.complex64]:
    """(positions, length, pilots): what the ports on these blocks share, before their covers."""
    first = uplink.common_block_offset + user.first_block
    return np.array(
        [
            [uplink.dmrs.sequence(slot, symbol, first, user.blocks) for symbol in symbols]
            for symbols in uplink.dmrs_symbols.tolist()
        ]
    )


def dmrs_grid(uplink: Uplink, user: User, slot: int) -> NDArray[np.complex64]:
    """(layers, 14, the user's subcarriers), with nothing but the DM-RS."""
    dmrs = uplink.dmrs
    grid = np.zeros((user.layers, SYMBOLS, SUBCARRIERS * user.blocks), np.complex64)
    sequences = dmrs.amplitude * dmrs_sequences(uplink, user, slot)
    for layer, port in zip(grid, user.ports, strict=True):
        in_frequency, in_time = dmrs.covers(port)
        values = sequences.copy()
        values[:, :, 1::2] *= in_frequency
        values[:, 1:] *= in_time
        subcarriers = dmrs.subcarriers(dmrs.cdm_group(port), user.blocks)
        layer[uplink.dmrs_symbols[:, :, None], subcarriers] = values
    return grid


def map_to_grid(uplink: Uplink, user: User, symbols: NDArray, slot: int) -> NDArray[np.complex64]:
    """A codeword's symbols and the DM-RS, as (layers, 14, the user's subcarriers)."""
    grid = dmrs_grid(uplink, user, slot)
    rows, columns = data_elements(uplink, user.blocks)
    grid[:, rows, columns] = symbols.reshape(-1, user.layers).T
    return grid
