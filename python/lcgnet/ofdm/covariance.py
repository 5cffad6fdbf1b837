# SPDX-License-Identifier: GPL-3.0-or-later
"""Covariances between antennas, and the matrices that whiten them."""

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.ofdm import (
    COVARIANCE_SAMPLES,
    GROUP,
    LEAST_LOADING,
    SAMPLE_LOADING,
)
from lcgnet.system import power


def whitener(covariance: NDArray, count: int, loading: float | None = None) -> NDArray:
    """The lower triangular W with W (R + load) Wᴴ = I, for an R measured on `count` vectors.

    The load is `loading` times the noise floor, which the later Cholesky pivots show. By default
    it is just enough to make up for a small count.
    """
    size = len(covariance)
    correlation, scale = _correlation(covariance)
    pivots = power(np.linalg.cholesky(correlation + LEAST_LOADING * np.eye(size)).diagonal())
    known = min(size, max(count // 2, 1))
    late = np.arange(known // 2, known)
    floor = np.sort(pivots[late] / (1 - late / count))[(len(late) - 1) // 2]
    load = max(floor * (size / count if loading is None else loading), LEAST_LOADING)
    return np.linalg.inv(np.linalg.cholesky(correlation + load * np.eye(size))) / scale


def colour(covariance: NDArray, count: int) -> float:
    """The mean squared correlation between antennas, beyond what `count` vectors show by chance."""
    size = len(covariance)
    if size < 2:
        return 0.0
    pairs = size * (size - 1)
    mean = (power(_correlation(covariance)[0]).sum() - size) / pairs
    return float(mean - (1.5 + 8 / np.sqrt(pairs)) / count)


def _correlation(covariance: NDArray) -> tuple[NDArray, NDArray]:
    scale = np.sqrt(covariance.diagonal().real)
    scale = np.where(scale > 0, scale, 1)
    correlation = covariance / np.outer(scale, scale)
    np.fill_diagonal(correlation, 1)
    return correlation, scale


def whitened(samples: NDArray) -> NDArray[np.complex64]:
    """(count, antennas) samples in which no source, however strong, outweighs the others."""
    step = max(1, len(samples) // COVARIANCE_SAMPLES) | 1
    groups = []
    for first in range(0, samples.shape[1], GROUP):
        group = samples[:, first : first + GROUP]
        some = group[::step].astype(complex)
        matrix = whitener(some.T @ some.conj() / len(some), len(some), SAMPLE_LOADING)
        groups.append(group @ matrix.T.astype(np.complex64))
    return np.hstack(groups) if groups else samples
