# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes a block's error stop its flowgraph, and reach whoever waits for that.

GNU Radio logs an exception in ``work`` and ends only that thread, so ``run`` hangs or returns as if
all were well. This relies on `ownership` to know the top block. Without that, the error is logged
and ends the block's own branch, and only `run` raises it.
"""

from __future__ import annotations

import atexit
import sys
import threading
import weakref
from contextlib import ExitStack
from functools import partial
from typing import Any

from gnuradio import gr

from .._log import log
from .ownership import OWNERSHIP, own_blocks, top_blocks

_FAILURES = "_lcgnet_failures"
# Top blocks that were started and not yet waited for, and those among them that are inside `run`.
_running: set[Any] = set()
_under_run: set[Any] = set()


def supervise(top: Any) -> None:
    """Put our ``start`` and ``wait`` on this one top block."""
    if _FAILURES not in vars(top):
        vars(top)[_FAILURES] = []
        top.start = partial(_start, weakref.ref(top))
        top.wait = partial(_wait, weakref.ref(top))


def _start(reference: weakref.ref[Any], *args: Any, **kwargs: Any) -> None:
    top: Any = reference()
    with ExitStack() as stack:
        for block in own_blocks(top):
            stack.enter_context(block._allocating())
        type(top).start(top, *args, **kwargs)


def started(block: Any) -> None:
    """Keep the block's flowgraph alive while its threads call into Python."""
    _running.update(top_blocks(block))


def failed(block: Any, error: BaseException) -> None:
    """Report an error from one of the scheduler's threads, and stop the whole flowgraph."""
    tops = top_blocks(block) or ([] if OWNERSHIP else list(_under_run))
    log.error(
        "%s stopped the flowgraph: %s: %s",
        block.alias(),
        type(error).__name__,
        error,
        exc_info=None if tops else error,  # with no wait() to raise it, show it here
    )
    for top in tops:
        # start() and unlock() hold the top block's mutex while they wait for this very thread.
        stopper = threading.Thread(target=_stop, args=(top,), daemon=True)
        stopper.start()
        vars(top)[_FAILURES].append((error, stopper))


def _qt_of(top: Any) -> Any:
    """The QtCore module, if the top block is also a window."""
    loaded = (sys.modules.get(f"{binding}.QtCore") for binding in ("PyQt5", "PyQt6"))
    return next((qt for qt in loaded if qt and isinstance(top, qt.QObject)), None)


def _stop(top: Any) -> None:
    gr.top_block.stop(top)
    if qt := _qt_of(top):
        qt.QMetaObject.invokeMethod(top, "close", qt.Qt.ConnectionType.QueuedConnection)


def _wait(reference: weakref.ref[Any]) -> None:
    """Wait for the flowgraph to end, and raise the first error of the run."""
    top = reference()
    if top is None:
        return
    type(top).wait(top)
    _running.discard(top)
    failures, vars(top)[_FAILURES] = vars(top)[_FAILURES], []
    for _, stopper in failures:
        stopper.join()  # or it might stop the next run
    if not failures:
        return
    error = failures[0][0]
    if _qt_of(top):
        # Any other exception in a Qt event handler aborts the process.
        sys.excepthook(type(error), error, error.__traceback__)
        raise SystemExit(1)
    raise error


@atexit.register
def _stop_all() -> None:
    """Stop what is still running while the interpreter can still serve its threads."""
    for top in list(_running):
        gr.top_block.stop(top)
        with OWNERSHIP.attempt():
            # The stock wait() starts a thread, which Python 3.12 refuses at exit.
            gr.top_block_wait_unlocked(top._impl)


def run(top_block: gr.top_block, timeout: float | None = None) -> None:
    """Run a flowgraph to its end, and raise whatever cut it short.

    Like ``top_block.run()``, this raises the error of an lcgnet block that failed. It also raises
    KeyboardInterrupt after Ctrl-C, which ``top_block.run()`` swallows, and TimeoutError after
    ``timeout`` seconds. The flowgraph has stopped by then.
    """
    late = threading.Event()

    def give_up() -> None:
        late.set()
        top_block.stop()

    timer = threading.Timer(timeout or 0.0, give_up)
    timer.daemon = True
    supervise(top_block)
    _under_run.add(top_block)
    handle_sigint, top_block.handle_sigint = getattr(top_block, "handle_sigint", True), False
    try:
        top_block.start()
        if timeout is not None:
            timer.start()
        top_block.wait()
    except KeyboardInterrupt:
        top_block.stop()
        top_block.wait()
        raise
    finally:
        timer.cancel()
        if timer.is_alive():
            timer.join()
        top_block.handle_sigint = handle_sigint
        _under_run.discard(top_block)
    if late.is_set():
        raise TimeoutError(f"the flowgraph was still running after {timeout:g} s, and was stopped")
