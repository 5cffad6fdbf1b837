# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraph of `lcgnet doctor`: source → channel → detector → BER counter."""

from typing import Any

from gnuradio import gr, lcgnet

from .._runtime import WORKAROUNDS

_USERS, _ANTENNAS, _VECTORS = 4, 16, 1001
_BITS = 2 * _USERS


def self_test() -> dict[str, Any]:
    """Run a clean link, and raise unless every bit arrives.

    Returns the number of "bits", and the "losses" from workarounds that are not in use.
    """
    source = lcgnet.symbol_source("qpsk", _USERS, count=_VECTORS)
    channel = lcgnet.mimo_channel(_USERS, _ANTENNAS, snr_db=30)
    detector = lcgnet.detector(
        "lcgnet-x", "qpsk", _USERS, _ANTENNAS, channel.noise_var(), outputs="bits"
    )
    counter = lcgnet.ber_counter(_BITS)
    graph = gr.top_block("lcgnet doctor")
    graph.connect(source, channel, detector, (counter, 1))
    graph.connect((channel, 1), (detector, 1))
    graph.connect((source, 1), counter)
    lcgnet.run(graph, timeout=60)
    if (counter.bits(), counter.bit_errors()) != (_VECTORS * _BITS, 0):
        raise ValueError(
            f"{counter.bits()} of {_VECTORS * _BITS} bits arrived, {counter.bit_errors()} wrong"
        )
    losses = [f"{name}: {each.loss}" for name, each in WORKAROUNDS.items() if not each]
    return {"bits": counter.bits(), "losses": losses}
