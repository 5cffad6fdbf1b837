# SPDX-License-Identifier: GPL-3.0-or-later
"""Demodulation reference signals (DM-RS): TS 38.211 clause 6.4.1.1."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lcgnet.nr.scrambling import gold_sequence

SYMBOLS = 14
SUBCARRIERS = 12  # in a resource block

# Tables 6.4.1.1.3-3 and -4, by mapping type and DM-RS length: from each duration on, the
# positions after the first, for additional positions 1, 2 and 3.
_ADDITIONAL: dict[tuple[str, int], dict[int, tuple[tuple[int, ...], ...]]] = {
    ("A", 1): {
        8: ((7,), (7,), (7,)),
        10: ((9,), (6, 9), (6, 9)),
        12: ((9,), (6, 9), (5, 8, 11)),
        13: ((11,), (7, 11), (5, 8, 11)),
    },
    ("B", 1): {
        5: ((4,), (4,), (4,)),
        8: ((6,), (3, 6), (3, 6)),
        10: ((8,), (4, 8), (3, 6, 9)),
        12: ((10,), (5, 10), (3, 6, 9)),
    },
    ("A", 2): {10: ((8,),), 13: ((10,),)},
    ("B", 2): {8: ((5,),), 10: ((7,),), 12: ((9,),)},
}


@dataclass(frozen=True)
class Dmrs:
    """The configuration that all users share. Ports count from 0."""

    config_type: int
    length: int
    additional_position: int
    cdm_groups_without_data: int
    type_a_position: int
    n_id: int
    n_scid: int

    @property
    def cdm_groups(self) -> int:
        return self.config_type + 1

    @property
    def ports(self) -> int:
        return 2 * self.cdm_groups * self.length

    @property
    def amplitude(self) -> float:
        """Beside a data element's: TS 38.214 table 6.2.2-1."""
        return float(np.sqrt(self.cdm_groups_without_data))

    def cdm_group(self, port: int) -> int:
        return port // 2 % self.cdm_groups

    def covers(self, port: int) -> tuple[int, int]:
        """The second chip of the port's cover in frequency and in time (tables 6.4.1.1.3-1, -2)."""
        return 1 - 2 * (port % 2), 1 if port < 2 * self.cdm_groups else -1

    def subcarriers(self, cdm_group: int, blocks: int) -> NDArray[np.intp]:
        """Where a CDM group lies in this many resource blocks."""
        k = np.arange(SUBCARRIERS * blocks)
        return k[k // self.config_type % self.cdm_groups == cdm_group]

    def positions(self, mapping_type: str, first_symbol: int, symbols: int) -> tuple[int, ...]:
        """The slot's symbols at which a single or double DM-RS starts."""
        later: tuple[int, ...] = ()
        for duration, row in _ADDITIONAL[mapping_type, self.length].items():
            if symbols >= duration and self.additional_position:
                later = row[self.additional_position - 1]
        if mapping_type == "A":
            return (self.type_a_position, *later)
        return tuple(first_symbol + position for position in (0, *later))

    def sequence(self, slot: int, symbol: int, first_block: int, blocks: int) -> NDArray:
        """r(m) of clause 6.4.1.1.1.1, for blocks counted from common resource block 0."""
        seed = ((SYMBOLS * slot + symbol + 1) * (2 * self.n_id + 1) << 17) + 2 * self.n_id
        each = SUBCARRIERS // self.cdm_groups
        values = _qpsk((seed + self.n_scid) % (1 << 31), each * (first_block + blocks))
        return values[each * first_block :]


@lru_cache(maxsize=1024)
def _qpsk(seed: int, count: int) -> NDArray[np.complex64]:
    parts = (1 - 2 * gold_sequence(seed, 2 * count).astype(np.float32)) * np.float32(0.5**0.5)
    parts.flags.writeable = False
    return parts.view(np.complex64)
