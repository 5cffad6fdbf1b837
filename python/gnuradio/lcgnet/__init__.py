"""GNU Radio blocks for massive-MIMO detection: ``from gnuradio import lcgnet``."""

from ._base import basic_block, sync_block
from ._ber_counter import ber_counter
from ._channel import mimo_channel
from ._detector import detector
from ._lifetime import run
from ._source import symbol_source
from ._streams import merge_streams, split_streams

__all__ = [
    "basic_block",
    "ber_counter",
    "detector",
    "merge_streams",
    "mimo_channel",
    "run",
    "split_streams",
    "symbol_source",
    "sync_block",
]
