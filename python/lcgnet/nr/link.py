# SPDX-License-Identifier: GPL-3.0-or-later
"""Simulates an uplink from payloads to payloads: OFDM samples, a TDL channel, and HARQ."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lcgnet.limits import check_count
from lcgnet.nr.channels import TdlChannel
from lcgnet.nr.harq import HarqBuffers
from lcgnet.nr.ofdm import Ofdm
from lcgnet.nr.receiver import PuschReceiver
from lcgnet.nr.transmitter import PuschTransmitter

VERSIONS = (0, 2, 3, 1)
MAX_TRANSMISSIONS = 16
_HARQ_SLOTS = 8  # from one transmission of a block to the next
_FAR_APART = 1e4  # seconds, over which the blocks are spread


@dataclass(frozen=True, eq=False)
class Delivery:
    """Each is (blocks, users)."""

    crc_ok: NDArray[np.bool_]
    bit_errors: NDArray[np.intp]
    """In the payload, after its last transmission."""
    transmissions: NDArray[np.intp]
    rounds: NDArray[np.intp]
    """Over all its transmissions."""

    @property
    def throughput(self) -> float:
        """The blocks delivered right, for each one sent."""
        return float((self.crc_ok & (self.bit_errors == 0)).sum() / self.transmissions.sum())


def simulate(
    receiver: PuschReceiver, channel: TdlChannel, blocks: int, transmissions: int = 1, seed: int = 0
) -> Delivery:
    """Send each user's blocks, each at a random time and up to `transmissions` times.

    The slot timing is known. A user whose block has passed sends on, so that the others keep its
    interference, but that is not counted.
    """
    uplink, rng = receiver.uplink, np.random.default_rng([seed, 152])
    check_count("transmissions", transmissions, MAX_TRANSMISSIONS)
    transmitter, ofdm = PuschTransmitter(uplink), Ofdm(uplink)
    shape = (blocks, len(uplink.users))
    out = Delivery(np.zeros(shape, bool), *np.zeros((3, *shape), np.intp))
    after = np.zeros((channel.latency, uplink.layers), np.complex64)
    for block in range(blocks):
        payloads, time = transmitter.random_payloads(1, rng), rng.uniform(0, _FAR_APART)
        harq = HarqBuffers() if transmissions > 1 else None
        for attempt in range(transmissions):
            slot, rv = block + attempt * _HARQ_SLOTS, VERSIONS[attempt % len(VERSIONS)]
            channel.time = time + attempt * _HARQ_SLOTS * uplink.slot_duration
            samples = channel.apply(
                np.concatenate([transmitter.samples(payloads, slot, rv), after])
            )
            grid = ofdm.demodulate(samples[channel.latency :], slot)
            result = receiver.decode(grid[None], slot, rv, harq)
            for user in np.flatnonzero(~out.crc_ok[block]):
                out.bit_errors[block, user] = np.count_nonzero(
                    result.payloads[user] != payloads[user]
                )
                out.crc_ok[block, user] = result.crc_ok[0, user]
                out.transmissions[block, user] += 1
                out.rounds[block, user] += result.rounds[0, user]
            if out.crc_ok[block].all():
                break
    return out
