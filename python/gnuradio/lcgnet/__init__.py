"""GNU Radio blocks for massive-MIMO detection: ``from gnuradio import lcgnet``."""

from ._base import basic_block, sync_block
from ._lifetime import run

__all__ = [
    "basic_block",
    "run",
    "sync_block",
]
