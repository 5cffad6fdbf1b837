# SPDX-License-Identifier: GPL-3.0-or-later
"""Picks elements from a grid. This is the reference for the kernels in lib/nr/elements.cc."""

import numpy as np
from numpy.typing import NDArray

from lcgnet import native


def gather(grid: NDArray[np.complex64], sources: NDArray[np.uint32]) -> NDArray[np.complex64]:
    """(..., antennas): the elements at these places of each antenna's flat grid."""
    if native.available():
        return native.kernels().nr_gather(grid, sources)
    return np.ascontiguousarray(grid.reshape(len(grid), -1).T[sources])


def despread(
    grid: NDArray[np.complex64], sources: NDArray[np.uint32], chips: NDArray[np.complex64]
) -> NDArray[np.complex64]:
    """Like `gather`, with each element times its chip, and summed over the first axis."""
    if native.available():
        return native.kernels().nr_despread(grid, sources, chips)
    return np.ascontiguousarray((gather(grid, sources) * chips[..., None]).sum(0))
