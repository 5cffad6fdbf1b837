# SPDX-License-Identifier: GPL-3.0-or-later
"""The earlier name of `lcgnet.ofdm.multipath`."""

from lcgnet.ofdm.multipath import MultipathChannel

Air = MultipathChannel
