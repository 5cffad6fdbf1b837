"""Keeps Python's state for a scheduler thread between its calls into a block.

The gateway makes and drops that state at every call. Since Python 3.11 each time maps and unmaps a
stack, which interrupts the flowgraph's other cores and costs more than a short batch.
"""

from __future__ import annotations

import ctypes
import threading

_ensure = ctypes.PYFUNCTYPE(ctypes.c_int)(("PyGILState_Ensure", ctypes.pythonapi))
_release = ctypes.PYFUNCTYPE(None, ctypes.c_int)(("PyGILState_Release", ctypes.pythonapi))
_thread = threading.local()


def keep() -> None:
    """Add a reference to the calling thread's state. The GIL is not kept."""
    if not hasattr(_thread, "token"):
        _thread.token = _ensure()


def let_go() -> None:
    """Undo `keep`, if this thread called it."""
    if hasattr(_thread, "token"):
        _release(vars(_thread).pop("token"))
