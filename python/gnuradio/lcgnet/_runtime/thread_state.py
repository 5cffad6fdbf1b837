# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps Python's state for a scheduler thread between its calls into a block.

The gateway makes and drops that state at every call. Since Python 3.11 each time maps and unmaps a
stack, which interrupts the flowgraph's other cores.
"""

from __future__ import annotations

import ctypes
import functools
import threading
from typing import Any

from .workaround import Workaround, has_known_scheduler

_thread = threading.local()


@functools.cache
def _calls() -> tuple[Any, Any]:
    return (
        ctypes.PYFUNCTYPE(ctypes.c_int)(("PyGILState_Ensure", ctypes.pythonapi)),
        ctypes.PYFUNCTYPE(None, ctypes.c_int)(("PyGILState_Release", ctypes.pythonapi)),
    )


THREAD_STATE = Workaround(
    "thread-state", "blocks are a few percent slower", lambda: has_known_scheduler() and _calls()
)


def keep() -> None:
    """Add a reference to the calling thread's state. The GIL is not kept."""
    if THREAD_STATE and not hasattr(_thread, "token"):
        _thread.token = _calls()[0]()


def let_go() -> None:
    """Undo `keep`, if this thread called it."""
    if hasattr(_thread, "token"):
        _calls()[1](vars(_thread).pop("token"))
