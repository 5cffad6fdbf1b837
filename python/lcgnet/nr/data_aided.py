# SPDX-License-Identifier: GPL-3.0-or-later
"""Looks at the channel again, on every element, with the decoder's idea of what was sent."""

import numpy as np
from numpy.typing import NDArray

from lcgnet.nr.description import User
from lcgnet.nr.estimation import Observations
from lcgnet.nr.modulation import soft_symbols
from lcgnet.nr.tiles import Tiles
from lcgnet.system import power

# A tile lies under a burst if its residual is this many times the usual, plus so many deviations.
_BURST, _BURST_DEVIATIONS = 2, 6


def sent_symbols(
    users: tuple[User, ...], tiles: Tiles, dmrs: NDArray, posteriors: list[NDArray]
) -> tuple[NDArray, NDArray]:
    """The mean and variance of each layer on the tiles' elements, given each user's LLRs."""
    count, layers = len(tiles.rows), dmrs.shape[1]
    means = np.zeros((count + 1, layers), np.complex64)
    variances = np.zeros((count + 1, layers), np.float32)
    first = 0
    for user, llrs in zip(users, posteriors, strict=True):
        own = np.s_[:count, first : first + user.layers]
        mean, variance = soft_symbols(llrs, user.bits_per_symbol)
        means[own], variances[own] = mean.reshape(count, -1), variance.reshape(count, -1)
        first += user.layers
    return means.take(tiles.data, 0) + dmrs.take(tiles.sources, 0), variances.take(tiles.data, 0)


def observe_data(
    tiles: Tiles, y: NDArray, h: NDArray, noise: float, means: NDArray, variances: NDArray
) -> tuple[Observations, NDArray]:
    """Correlates each layer with what the last estimate h leaves unexplained.

    An element counts for less, the more doubt there is about its symbols. Also returned is each
    tile's noise beside the usual, which is 1 except under a burst of interference.
    """
    scale, elements = np.float32(1 / noise), tiles.real.sum(1, dtype=np.float32)[:, None]
    left = y - means @ h.swapaxes(3, 4)
    gains = np.einsum("...al->...l", power(h))
    doubt = np.einsum("...kl,...l->...k", variances, gains)
    weights = tiles.real[:, None] / (1 + doubt * (scale / y.shape[4]))
    parts = left.view(np.float32)
    bursts = np.einsum("...k,...k->...", np.einsum("...a,...a->...", parts, parts), weights)
    values = elements * y.shape[4]
    bursts *= scale / values
    bursts[bursts < _BURST + _BURST_DEVIATIONS / np.sqrt(values)] = 1
    weights /= bursts[..., None]

    energies = np.einsum("ftwk,ftwkl->tkl", weights, power(means)) / (y.shape[0] * y.shape[2])
    energies += 1e-6 * tiles.real[..., None]
    precisions = energies.sum(1)  # (times, layers)
    times = (energies * tiles.symbols[..., None]).sum(1) / precisions
    step = left.swapaxes(3, 4) @ (weights[..., None] * means.conj())
    # A soft symbol leans toward its own noise by its variance, but by no more than that noise. Any
    # further doubt is shared with a close layer, and the two errors cancel.
    most = np.einsum("...k->...", weights)[..., None] / (scale * gains + 1e-30)
    step -= h * np.minimum(np.einsum("...k,...kl->...l", weights, variances), most)[..., None, :]
    step *= 1 / precisions[:, None, None]
    step += h
    by_layer = np.ascontiguousarray(np.moveaxis(step, 4, 0))
    return Observations(
        by_layer, precisions.T.astype(float, "C"), times.T.astype(float, "C"), tiles.layers
    ), bursts
