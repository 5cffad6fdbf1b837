# SPDX-License-Identifier: GPL-3.0-or-later
"""The first round's LLRs: LMMSE on each data element, with its tile's channel.

Most slots need no more, so lib/nr/equalisation.cc goes straight from the grid to the users' blocks.
The way through `Detector` is its reference, and takes over where single precision is not enough.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lcgnet import native
from lcgnet.detector import Detector
from lcgnet.nr.elements import gather
from lcgnet.nr.modulation import constellation
from lcgnet.nr.tiles import Tiles


class Equaliser:
    """For layers with so many bits a symbol."""

    def __init__(self, bits: Sequence[int]) -> None:
        self.detector = Detector("lmmse", list(map(constellation, bits)))
        self._bits = np.array(bits, np.int32)

    def llrs(
        self, grid: NDArray, tiles: Tiles, h: NDArray, noise: NDArray, blocks: list[NDArray]
    ) -> None:
        """Fill each user's block. h is (tiles, antennas, layers), and the noise (tiles,)."""
        if native.available() and native.kernels().nr_equalise(
            grid, *tiles.in_grid, h, noise, self._bits, blocks
        ):
            return
        y = gather(grid, tiles.sources).reshape(len(h), -1, len(grid))
        llrs = self.detector.detect(y, h, noise, soft=True).llrs
        picked = llrs.reshape(-1, llrs.shape[2]).take(tiles.rows, 0)
        ends = np.cumsum([block.size // len(picked) for block in blocks])
        for block, own in zip(blocks, np.split(picked, ends[:-1], 1), strict=True):
            block[...] = own.reshape(block.shape)
