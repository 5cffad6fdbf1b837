# SPDX-License-Identifier: GPL-3.0-or-later
"""Put antennas of any gain, DC offset and health on an equal footing."""

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.ofdm import MOST_SPIKES
from lcgnet.system import power


def spikes(samples: NDArray) -> NDArray[np.bool_]:
    """The few samples of each row that are 20 dB above all its others. NaN is not among them."""
    sizes = np.fmax(np.abs(samples), 0)
    rank = max(0, samples.shape[1] - MOST_SPIKES - 1)
    usual = np.partition(sizes, rank, axis=1)[:, rank, None]
    return (sizes / 10 > usual) & (usual > 0)


def levelled(samples: NDArray) -> NDArray[np.complex64]:
    """The live rows of (antennas, samples), with no DC and unit power. Bad samples become 0."""
    present = np.isfinite(samples) & (samples != 0) & ~spikes(samples)
    live = present.any(1)
    whole = bool(present.all())
    samples = np.array(samples if whole else np.where(present, samples, 0)[live], order="C")
    parts = samples.view(samples.real.dtype)
    parts /= np.abs(parts).max(1, keepdims=True)
    if whole:
        samples -= samples.mean(1, keepdims=True)
    else:
        present = present[live]
        samples -= present * (samples.sum(1) / present.sum(1))[:, None]
    level = np.sqrt(np.einsum("at,at->a", parts, parts) / samples.shape[1])
    parts /= np.maximum(level, 1e-6)[:, None]
    return samples[level > 1e-6].astype(np.complex64, copy=False)


def independent_antennas(samples: NDArray) -> float:
    """How many independent antennas the rows are worth: 1 if all hear one source and no noise."""
    covariance = (samples @ samples.conj().T).astype(complex)
    return max(1.0, float(np.trace(covariance).real ** 2 / (power(covariance).sum() + 1e-300)))
