"""The earlier name of `lcgnet.ofdm.multipath`."""

from lcgnet.ofdm.multipath import MultipathChannel

Air = MultipathChannel
