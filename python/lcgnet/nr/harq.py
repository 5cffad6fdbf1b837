# SPDX-License-Identifier: GPL-3.0-or-later
"""`HarqBuffers`: what a receiver keeps of blocks that failed, for their retransmissions."""

from collections.abc import Hashable
from dataclasses import dataclass

from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class SoftBlock:
    llrs: NDArray
    """The decoder's soft buffer."""
    size: tuple[int, int]
    """The payload's bits and the base graph, which a retransmission must share."""
    capacity: float
    """The most bits that the transmissions so far could have carried."""


class HarqBuffers:
    """One soft buffer for each row of a batch, RNTI and HARQ process.

    A failed block is added to its buffer, and a decoded one empties it.
    """

    def __init__(self) -> None:
        self.blocks: dict[tuple[Hashable, int, int], SoftBlock] = {}

    def __len__(self) -> int:
        return len(self.blocks)

    def clear(self, rnti: int | None = None, process: int | None = None) -> None:
        """Give up the blocks of this user and process, or of all, before new data comes."""
        for key in list(self.blocks):
            if rnti in (None, key[1]) and process in (None, key[2]):
                del self.blocks[key]
