# SPDX-License-Identifier: GPL-3.0-or-later
"""Files of noise covariances and of priors, to go with `vectors.load_vectors`."""

import numpy as np

from lcgnet.files._axes import arrange_channels
from lcgnet.files._variables import ArrayFile


def load_covariances(path: str, variable: str | None, channels: int, num_rx: int) -> np.ndarray:
    """(channels, Nr, Nr), from a file with a matrix for each channel or one for all."""
    source = ArrayFile(path).load(variable, ("noise_cov",), prefix="--noise-cov-", guess=True)
    matrices = arrange_channels(source, None, num_rx, num_rx)
    if len(matrices) not in (1, channels):
        raise ValueError(
            f"{source.label} has {len(matrices)} covariances; expected 1, or one for each of the "
            f"{channels} channels"
        )
    first = matrices[0].astype(complex)
    if np.abs(first - first.conj().T).max() > 1e-3 * np.abs(first).max():
        raise ValueError(f"{source.label} is not Hermitian, so it is not a covariance, E[n nᴴ]")
    return np.broadcast_to(matrices, (channels, num_rx, num_rx))


def load_prior(path: str, variable: str | None, shape: tuple[int, int, int]) -> np.ndarray:
    """LLRs shaped (channels, vectors a channel, bits), from a row or a column for each vector."""
    source = ArrayFile(path).load(variable, ("prior", "llrs"), prefix="--prior-", guess=True)
    llrs, rows = source.array, (shape[0] * shape[1], shape[2])
    if np.iscomplexobj(llrs) and not llrs.imag.any():
        llrs = llrs.real
    if llrs.shape == rows[::-1] and llrs.shape != rows:
        llrs = llrs.T
    is_flat = llrs.size == max(llrs.shape, default=1) == rows[0] * rows[1]
    if llrs.dtype.kind not in "if" or not (is_flat or llrs.shape in (rows, shape)):
        raise ValueError(
            f"{source.label} must hold real LLRs, {rows[1]} for each of the {rows[0]} vectors, "
            f"not {llrs.dtype} {llrs.shape}. A raw file is read as complex, so use npy"
        )
    return llrs.reshape(shape)
