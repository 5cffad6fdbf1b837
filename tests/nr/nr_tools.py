# SPDX-License-Identifier: GPL-3.0-or-later
from pathlib import Path

import numpy as np

from lcgnet import nr
from lcgnet.nr.description_file import default_keys

FIXTURE = Path(__file__).parents[1] / "fixtures" / "uplink-1.toml"


def described(count=4, blocks=6, mcs=10, **changes):
    keys = default_keys(count) | {"resource_blocks": blocks}
    return keys | {"users": [user | {"mcs": mcs} for user in keys["users"]]} | changes


def noise(shape, snr_db, seed=1):
    parts = np.random.default_rng(seed).standard_normal((*shape, 2))
    return (parts @ [1, 1j] * (10 ** (-snr_db / 10) / 2) ** 0.5).astype(np.complex64)


def sent(uplink, slots, seed=0):
    transmitter = nr.PuschTransmitter(uplink)
    return transmitter, transmitter.random_payloads(slots, np.random.default_rng(seed))


def faded(uplink, antennas, slots, snr_db, profile="tdlb100", doppler_hz=100, **options):
    """Received grids, all of slot 0, and their payloads."""
    transmitter, payloads = sent(uplink, slots)
    channel = nr.TdlChannel(uplink, antennas, profile, doppler_hz, snr_db, **options)
    return channel.apply_to_grid(transmitter.encode(payloads)), payloads


def delivered(result, payloads):
    """Which blocks passed. None of those may be wrong."""
    right = np.stack([(a == b).all(1) for a, b in zip(result.payloads, payloads, strict=True)], 1)
    assert right[result.crc_ok].all()
    return result.crc_ok
