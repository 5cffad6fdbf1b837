# SPDX-License-Identifier: GPL-3.0-or-later
"""A multi-user OFDM uplink in numpy. The blocks in `gnuradio.lcgnet` are built on it."""

from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.frame_file import load_frame

__all__ = ["Frame", "load_frame"]
