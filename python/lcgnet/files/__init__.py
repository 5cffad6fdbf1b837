# SPDX-License-Identifier: GPL-3.0-or-later
"""Channels and samples from npy, npz, MAT, HDF5, CSV and raw complex64 files.

Nothing is unpickled, and arrays are memory-mapped where their format allows. The `variable` and
`axes` arguments are the command line's `--variable` and `--axes`.
"""

import os

import numpy as np

from lcgnet.files._axes import arrange_channels, arrange_vectors
from lcgnet.files._variables import CHANNEL_NAMES, SAMPLE_NAMES, ArrayFile

__all__ = ["load_channels", "load_samples"]


def load_channels(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    axes: str | None = None,
    num_tx: int | None = None,
    num_rx: int | None = None,
) -> np.ndarray:
    """Return a file's channel matrices as (count, Nr, Nt) complex64, in their own scale.

    `variable` names the array, or its two parts as "REAL,IMAG". `axes` names the stored axes
    with the words count, rx, tx and part (real and imaginary), such as "rx,tx,count"; "count*tx"
    is one axis that runs over both. Either can be left out where the file and the sizes leave
    no doubt. Otherwise a ValueError lists the choices.
    """
    source = ArrayFile(path).load(variable, CHANNEL_NAMES)
    channels = arrange_channels(source, axes, num_tx, num_rx)
    try:
        with np.errstate(over="raise"):
            return np.ascontiguousarray(channels, dtype=np.complex64)
    except FloatingPointError:
        raise ValueError(f"{path} holds values beyond single precision's 3.4e38") from None


def load_samples(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    axes: str | None = None,
    num_rx: int | None = None,
) -> np.ndarray:
    """Return a multi-antenna recording as (count, Nr), without copying it where possible.

    The result keeps the file's number type and memory order, so convert it a slice at a time.
    `axes` uses the words count, rx and part. With neither `axes` nor `num_rx`, the shorter of
    two axes is the antennas, and a single axis is one antenna.
    """
    source = ArrayFile(path).load(variable, SAMPLE_NAMES)
    return arrange_vectors(source, "rx", axes, num_rx)
