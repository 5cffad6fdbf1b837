# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio blocks for massive-MIMO detection: ``from gnuradio import lcgnet``."""

import importlib
from typing import Any

from ._ber_counter import ber_counter
from ._ber_curves import ber_curves
from ._channel import mimo_channel
from ._coding import iterative_receiver, ldpc_decoder, ldpc_encoder
from ._detector import detector
from ._link import link
from ._runtime import basic_block, run, sync_block
from ._source import symbol_source
from ._streams import merge_streams, split_streams
from ._window import fit_window

# Loaded on first use: they need scipy, which the other blocks can do without.
_OFDM_BLOCKS = {
    "channel_estimator": "_ofdm_stages",
    "channel_recorder": "_recording",
    "channel_tracker": "_ofdm_stages",
    "frame_detector": "_frame_detector",
    "frequency_corrector": "_ofdm_stages",
    "ofdm_channel": "_ofdm_link",
    "ofdm_demodulator": "_ofdm_stages",
    "ofdm_receiver": "_ofdm_receiver",
    "ofdm_transmitter": "_ofdm_link",
    "pusch_channel": "_pusch_link",
    "pusch_receiver": "_pusch_receiver",
    "pusch_transmitter": "_pusch_link",
    "receiver_view": "_receiver_view",
    "recording_source": "_recording",
}

__all__ = [
    "basic_block",
    "ber_counter",
    "ber_curves",
    "detector",
    "fit_window",
    "iterative_receiver",
    "ldpc_decoder",
    "ldpc_encoder",
    "link",
    "merge_streams",
    "mimo_channel",
    "run",
    "split_streams",
    "symbol_source",
    "sync_block",
    *_OFDM_BLOCKS,
]


def __getattr__(name: str) -> Any:
    if name not in _OFDM_BLOCKS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_OFDM_BLOCKS[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
