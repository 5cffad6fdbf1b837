# SPDX-License-Identifier: GPL-3.0-or-later
"""An uplink: the carrier, and each user's allocation in a slot."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lcgnet.nr.dmrs import SUBCARRIERS, SYMBOLS, Dmrs
from lcgnet.nr.mcs import MCS_TABLES, transport_block_size


@dataclass(frozen=True)
class User:
    rnti: int
    ports: tuple[int, ...]
    mcs: int
    mcs_table: int
    first_block: int
    blocks: int
    n_id: int
    overhead: int
    rv: int
    harq_process: int
    retransmission: bool

    @property
    def layers(self) -> int:
        return len(self.ports)

    @property
    def bits_per_symbol(self) -> int:
        return MCS_TABLES[self.mcs_table][self.mcs][0]

    @property
    def rate(self) -> float:
        return MCS_TABLES[self.mcs_table][self.mcs][1]

    @property
    def band(self) -> slice:
        """The user's subcarriers in the grid."""
        return slice(SUBCARRIERS * self.first_block, SUBCARRIERS * (self.first_block + self.blocks))


@dataclass(frozen=True)
class Uplink:
    """Make one with `load_uplink`, which checks it. The fields are the file's keys."""

    subcarrier_spacing_khz: int
    resource_blocks: int
    cell_id: int
    mapping_type: str
    first_symbol: int
    symbols: int
    fft_size: int
    carrier_frequency_hz: float
    common_block_offset: int
    dmrs: Dmrs
    users: tuple[User, ...]

    @property
    def subcarriers(self) -> int:
        return SUBCARRIERS * self.resource_blocks

    @property
    def layers(self) -> int:
        """Of all users together."""
        return sum(user.layers for user in self.users)

    @property
    def slots_per_frame(self) -> int:
        return 10 * self.subcarrier_spacing_khz // 15

    @property
    def slot_duration(self) -> float:
        """In seconds, on average."""
        return 0.01 / self.slots_per_frame

    @property
    def sample_rate(self) -> float:
        return 1e3 * self.subcarrier_spacing_khz * self.fft_size

    @cached_property
    def dmrs_symbols(self) -> NDArray[np.intp]:
        """(positions, DM-RS length)."""
        starts = self.dmrs.positions(self.mapping_type, self.first_symbol, self.symbols)
        return np.add.outer(starts, np.arange(self.dmrs.length))

    @cached_property
    def data_mask(self) -> NDArray[np.bool_]:
        """(14, 12): the elements of an allocated resource block that carry data."""
        mask = np.zeros((SYMBOLS, SUBCARRIERS), bool)
        mask[self.first_symbol : self.first_symbol + self.symbols] = True
        for group in range(self.dmrs.cdm_groups_without_data):
            mask[np.ix_(self.dmrs_symbols.ravel(), self.dmrs.subcarriers(group, 1))] = False
        return mask

    @cached_property
    def coded_bits(self) -> tuple[int, ...]:
        """G, for each user."""
        elements = int(self.data_mask.sum())
        return tuple(elements * u.blocks * u.layers * u.bits_per_symbol for u in self.users)

    @cached_property
    def payload_bits(self) -> tuple[int, ...]:
        """Each user's transport block size."""
        elements = int(self.data_mask.sum())
        return tuple(
            transport_block_size(
                elements - u.overhead, u.blocks, u.bits_per_symbol, u.rate, u.layers
            )
            for u in self.users
        )

    @cached_property
    def groups(self) -> tuple[tuple[int, ...], ...]:
        """The users that share their resource blocks, and so are detected together."""
        members: dict[int, list[int]] = {}
        for index, user in enumerate(self.users):
            members.setdefault(user.first_block, []).append(index)
        return tuple(map(tuple, members.values()))

    def slot_numbers(self, slot: ArrayLike, count: int) -> NDArray[np.intp]:
        """Each of `count` slots' number in its frame, from one for all or one for each."""
        return _whole_numbers("slot", slot, (count,), "one for each slot") % self.slots_per_frame

    def redundancy_versions(self, rv: ArrayLike | None, count: int) -> NDArray[np.intp]:
        """(slots, users), from anything that broadcasts to it. None takes the description's."""
        given = [user.rv for user in self.users] if rv is None else rv
        versions = _whole_numbers("rv", given, (count, len(self.users)), "(slots, users)")
        if versions.max(initial=0) > 3:
            raise ValueError(f"rv is a redundancy version, from 0 to 3, not {versions.max()}")
        return versions


def _whole_numbers(name: str, given: ArrayLike, shape: tuple[int, ...], what: str) -> NDArray:
    values = np.asarray(given)
    if values.size and (values.dtype.kind not in "iu" or values.min() < 0):
        raise ValueError(f"{name} takes whole numbers from 0 up, not {given!r:.60}")
    try:
        return np.broadcast_to(values.astype(np.intp), shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {values.shape}: give one number, or {what}, which is {shape}"
        ) from None
