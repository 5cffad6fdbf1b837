# SPDX-License-Identifier: GPL-3.0-or-later
"""Learns the spatial covariance of noise and interference in each window, and whitens it."""

import numpy as np
from numpy.typing import NDArray

from lcgnet.nr.delay_profile import fold
from lcgnet.nr.estimation import ChannelEstimate, Observations

_QUIET = 1.1  # the most power, beside the noise's, in a direction that counts as free of signal
_HIDDEN_SNR = 0.3
_MARGIN = 1.15  # over the largest eigenvalue that white noise gives (Marchenko and Pastur)


def whiteners(seen: Observations, unused: NDArray, estimate: ChannelEstimate) -> NDArray | None:
    """(windows, antennas, antennas), or None if the noise is white and the same in all windows.

    The noise is seen on the unused ports, and on the others at the delays that hold no signal.
    """
    streams, count, _, windows, antennas = seen.values.shape
    # Strong interference hides the signal from the fit, so the usual delays are avoided too.
    fitted = np.linalg.inv(estimate.stream_inverses) / estimate.noise
    values, vectors = np.linalg.eigh(fitted + _HIDDEN_SNR * estimate.pattern.usual_covariance)
    free = max(1, int((values < _QUIET).sum(1).min()))
    quiet = (vectors[..., :free].swapaxes(1, 2) @ fold(np.eye(count))).astype(np.complex64)
    parts = (quiet @ seen.values.reshape(streams, count, -1), unused)
    noise = np.concatenate([part.reshape(-1, windows, antennas) for part in parts], dtype=complex)
    snapshots, noise = len(noise), np.ascontiguousarray(noise.transpose(1, 2, 0))
    powers, directions = np.linalg.eigh(noise @ noise.conj().swapaxes(1, 2) / snapshots)

    if snapshots < 8 or powers.max() * seen.precisions.mean() < estimate.noise / 2:
        return None

    # The floor is the largest set of eigenvalues that white noise would explain.
    sizes = np.arange(1, antennas + 1)
    floors = np.maximum(np.cumsum(powers, 1) / sizes, 1e-5 * powers.max())
    white = powers <= floors * _MARGIN * (1 + np.sqrt(sizes / snapshots)) ** 2
    last = antennas - 1 - white[:, ::-1].argmax(1)
    floor = floors[np.arange(windows), last]
    typical = np.median(floor)
    uneven = np.abs(np.log(floor / typical)) > 0.1 + 4 / np.sqrt(snapshots * (last + 1))
    if last.min() == antennas - 1 and not uneven.any():
        return None
    floor = np.where(uneven, floor, typical)[:, None]
    gains = np.sqrt(typical / np.where(sizes - 1 > last[:, None], np.maximum(powers, floor), floor))
    return (directions * gains[:, None] @ directions.conj().swapaxes(1, 2)).astype(np.complex64)
