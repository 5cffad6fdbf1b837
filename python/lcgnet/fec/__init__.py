# SPDX-License-Identifier: GPL-3.0-or-later
"""The 5G NR LDPC code of 3GPP TS 38.212. A positive LLR means bit 1."""

from lcgnet.fec.base import Code, Decoded
from lcgnet.fec.crc import CRC16, CRC24A, CRC24B, Crc
from lcgnet.fec.iteration import IterativeReceiver
from lcgnet.fec.ldpc import LdpcCode
from lcgnet.fec.reception import Reception
from lcgnet.fec.transport import TransportCode

__all__ = [
    "CRC16",
    "CRC24A",
    "CRC24B",
    "Code",
    "Crc",
    "Decoded",
    "IterativeReceiver",
    "LdpcCode",
    "Reception",
    "TransportCode",
]
