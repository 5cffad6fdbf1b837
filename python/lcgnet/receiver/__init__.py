# SPDX-License-Identifier: GPL-3.0-or-later
"""The streaming OFDM receiver: samples in, frames out. It needs no GNU Radio."""

from lcgnet.receiver.result import OUTPUTS, Dropped, Result
from lcgnet.receiver.stream import Receiver

__all__ = ["OUTPUTS", "Dropped", "Receiver", "Result"]
