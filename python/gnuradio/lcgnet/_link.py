# SPDX-License-Identifier: GPL-3.0-or-later
"""The value of GRC's MIMO Link variable."""

from __future__ import annotations

from typing import Any

from lcgnet.mixed_constellation import MixedConstellation, as_constellations, each_user


def link(num_tx: int, num_rx: int, constellation: Any, vectors_per_channel: int = 1) -> dict:
    """The arguments, and the "bits_per_symbol", "bits_per_vector" and "bits_per_item" they make.

    With a constellation for each user, "bits_per_symbol" is a list.
    """
    constellations = as_constellations(constellation)
    widths = [user.bits_per_symbol for user in each_user(constellations, num_tx)]
    return {
        "num_tx": num_tx,
        "num_rx": num_rx,
        "constellation": constellation,
        "vectors_per_channel": vectors_per_channel,
        "bits_per_symbol": widths if isinstance(constellations, MixedConstellation) else widths[0],
        "bits_per_vector": sum(widths),
        "bits_per_item": vectors_per_channel * sum(widths),
    }
