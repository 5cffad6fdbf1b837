# SPDX-License-Identifier: GPL-3.0-or-later
"""What the receiver returns."""

from dataclasses import dataclass
from typing import Any

OUTPUTS = ("symbols", "estimates", "bits", "llrs", "channel", "white_channels", "payloads")


@dataclass(frozen=True, eq=False)
class Result:
    """One decoded frame. An output that was not asked for is None.

    Rows are ordered by OFDM symbol, and then by ascending data bin. A user that is not on the air
    has zeros in every output.
    """

    start: int
    """The frame's first sample in the stream."""
    quality: dict[str, Any]
    """Each user's sinr_db, evm_db, distortion_db, frequency_offset (in bins) and on_air.
    Each antenna's level_db (its power, over 1) and noise_var."""
    symbols: Any = None
    """complex64 (frame.vectors, users): the decided points."""
    estimates: Any = None
    """complex64 (frame.vectors, users): the detector's estimates before the decision."""
    bits: Any = None
    """uint8 (frame.vectors, bits of all users): user u has `frame.bit_columns[u]`."""
    llrs: Any = None
    """float32, shaped like `bits`: log P(1)/P(0)."""
    channel: Any = None
    """complex64 (data bins, antennas, users): H in the scale of the samples."""
    white_channels: Any = None
    """complex64 (frame.vectors, antennas, users): each vector's H over its noise. It is slow."""
    payloads: Any = None
    """uint8, if the frame has a code: user u's decoded bits are at `frame.payload_columns[u]`."""
    crc_ok: Any = None
    """bool (users,). It comes with `payloads`."""


@dataclass(frozen=True)
class Dropped:
    """A frame that was found, and could not be decoded."""

    start: int
    reason: str
