# SPDX-License-Identifier: GPL-3.0-or-later
"""Every workaround for GNU Radio itself. No other module relies on its internals.

Each module says what GNU Radio does, and what goes wrong for us if it is left so. Each has a
`Workaround` that probes for what it relies on; without that, blocks behave as stock ones do.
`blocks` applies them all to our two base classes.
"""

from .blocks import basic_block, sync_block
from .errors import run
from .stream_end import has_ended
from .workaround import WORKAROUNDS

__all__ = ["WORKAROUNDS", "basic_block", "has_ended", "run", "sync_block"]
