# SPDX-License-Identifier: GPL-3.0-or-later
"""Each user's code (TS 38.212 clause 6.2), with its scrambling (TS 38.211 clause 6.3.1.1)."""

from functools import lru_cache

from lcgnet.fec import TransportCode
from lcgnet.nr.description import Uplink
from lcgnet.nr.scrambling import scrambling_sequence


def transport_code(uplink: Uplink, index: int, rv: int) -> TransportCode:
    user, sizes = uplink.users[index], (uplink.payload_bits[index], uplink.coded_bits[index])
    return _code(*sizes, rv, user.bits_per_symbol, user.layers, user.rate, user.rnti, user.n_id)


@lru_cache(maxsize=256)
def _code(
    k: int, n: int, rv: int, bits: int, layers: int, rate: float, rnti: int, n_id: int
) -> TransportCode:
    scrambling = scrambling_sequence(rnti, n_id, n)
    return TransportCode(k, n, rv, bits, layers=layers, target_rate=rate, scrambling=scrambling)
