# SPDX-License-Identifier: GPL-3.0-or-later
"""Channels and samples from npy, npz, MAT, HDF5, SigMF, CSV and raw files.

Nothing is unpickled, and arrays are memory-mapped where their format allows. The `variable`, `axes`
and `sample_type` arguments are the command line's `--variable`, `--axes` and `--sample-type`.
"""

import os

import numpy as np

from lcgnet.files._axes import arrange_channels, arrange_vectors
from lcgnet.files._raw import unpack
from lcgnet.files._slot_trace import SlotTrace, is_slot_trace
from lcgnet.files._variables import CHANNEL_NAMES, SAMPLE_NAMES, ArrayFile

__all__ = ["load_channels", "load_samples"]


def load_channels(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    axes: str | None = None,
    num_tx: int | None = None,
    num_rx: int | None = None,
    sample_type: str | None = None,
) -> np.ndarray:
    """Return a file's channel matrices as (count, Nr, Nt) complex64, in their own scale.

    `variable` names the array, or its two parts as "REAL,IMAG". `axes` names the stored axes
    with the words count, rx, tx and part (real and imaginary), such as "rx,tx,count"; "count*tx"
    is one axis that runs over both. Either can be left out where the file and the sizes leave
    no doubt. Otherwise a ValueError lists the choices.

    An Agora or Sounder recording gives a matrix for each frame and subcarrier, from its pilots.
    """
    if not variable and is_slot_trace(path):
        return SlotTrace([path]).channels(num_tx, num_rx)
    source = ArrayFile(path, sample_type, single=True).load(variable, CHANNEL_NAMES)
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
    sample_type: str | None = None,
) -> np.ndarray:
    """Return a multi-antenna recording as (count, Nr), without copying it where possible.

    The result keeps the file's number type and memory order, so convert it a slice at a time.
    `axes` uses the words count, rx and part. With neither `axes` nor `num_rx`, the shorter of
    two axes is the antennas, and a single axis is one antenna.

    A raw file has the `sample_type` given, or else the one that its name ends with, such as
    .sc16, or else fc32. Raw whole numbers are copied into complex64, with full scale at 1.
    """
    return unpack(_stored_samples(path, variable, axes, num_rx, sample_type))


def _stored_samples(
    path: str | os.PathLike[str],
    variable: str | None,
    axes: str | None,
    num_rx: int | None,
    sample_type: str | None,
) -> np.ndarray:
    if not variable and is_slot_trace(path):
        raise ValueError(
            f"{path} holds a testbed's slots, not one stream of samples; `lcgnet receive` and "
            "lcgnet.ofdm.recording.Recording read it"
        )
    source = ArrayFile(path, sample_type).load(variable, SAMPLE_NAMES, packed=True)
    return arrange_vectors(source, "rx", axes, num_rx)
