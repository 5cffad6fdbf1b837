# SPDX-License-Identifier: GPL-3.0-or-later
"""The 5G NR uplink shared channel (PUSCH) with CP-OFDM, for many users at once."""

from lcgnet.nr.channels import TdlChannel
from lcgnet.nr.description import Uplink, User
from lcgnet.nr.description_file import load_uplink
from lcgnet.nr.harq import HarqBuffers
from lcgnet.nr.ofdm import Ofdm
from lcgnet.nr.receiver import PuschReceiver, PuschResult
from lcgnet.nr.stream import PuschStream, Slot
from lcgnet.nr.transmitter import PuschTransmitter

__all__ = [
    "HarqBuffers",
    "Ofdm",
    "PuschReceiver",
    "PuschResult",
    "PuschStream",
    "PuschTransmitter",
    "Slot",
    "TdlChannel",
    "Uplink",
    "User",
    "load_uplink",
]
