"""Ties a Python block to its flowgraph: who keeps it alive, and whom its errors reach.

GNU Radio's scheduler holds no reference to a Python block, and a block has none to its top block.
Both links are made here, when the block is connected. Only flowgraphs that hold one of our blocks
are touched; GNU Radio's classes stay as they are.
"""

from __future__ import annotations

import atexit
import inspect
import logging
import sys
import threading
import weakref
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from gnuradio import gr

log = logging.getLogger("gnuradio.lcgnet")

_LINKS = "_lcgnet_links"
# Blocks that C++ may refer to, but that no Python flowgraph is known to hold.
_unowned: set[Any] = set()
# Top blocks that were started and not yet waited for.
_running: set[Any] = set()


@dataclass
class _Links:
    """References run downwards only, so a flowgraph is freed as soon as its user drops it."""

    parents: weakref.WeakSet[Any] = field(default_factory=weakref.WeakSet)
    children: set[Any] = field(default_factory=set)
    failures: list[tuple[BaseException, threading.Thread]] = field(default_factory=list)


def _links(node: Any) -> _Links:
    if _LINKS not in vars(node):
        vars(node)[_LINKS] = _Links()
        if isinstance(node, gr.top_block):
            node.start = partial(_start, weakref.ref(node))
            node.wait = partial(_wait, weakref.ref(node))
        elif isinstance(node, gr.hier_block2):
            node.to_basic_block = partial(_hier_to_basic_block, weakref.ref(node))
            _unowned.add(node)
    return vars(node)[_LINKS]


def connect_call() -> dict[str, Any]:
    """The variables of the ``connect`` (or ``disconnect``, ...) on the call stack, if any."""
    frame = inspect.currentframe()
    while frame is not None:
        in_hier_block = frame.f_globals.get("__name__") == gr.hier_block2.__module__
        if in_hier_block and isinstance(frame.f_locals.get("self"), gr.hier_block2):
            return dict(frame.f_locals)
        frame = frame.f_back
    return {}


def adopt(node: Any) -> None:
    """Hand a block, or a hierarchical block around one, to the flowgraph that is connecting it."""
    links = _links(node)
    parent = connect_call().get("self")
    if parent is not None and parent is not node:
        links.parents.add(parent)
        _links(parent).children.add(node)
        _unowned.discard(node)
    elif not links.parents:
        _unowned.add(node)


def _hier_to_basic_block(reference: weakref.ref[Any]) -> Any:
    hier: Any = reference()
    adopt(hier)
    return hier._impl.to_basic_block()


def _top_blocks(node: Any) -> list[Any]:
    if isinstance(node, gr.top_block):
        return [node]
    return [top for parent in _links(node).parents for top in _top_blocks(parent)]


def _blocks(node: Any) -> list[Any]:
    if not isinstance(node, gr.hier_block2):
        return [node]
    return [block for child in _links(node).children for block in _blocks(child)]


def _start(reference: weakref.ref[Any], *args: Any, **kwargs: Any) -> None:
    """Stands in for ``start`` on a top block, and lets the blocks act as buffers are allocated."""
    top: Any = reference()
    with ExitStack() as stack:
        for block in _blocks(top):
            stack.enter_context(block._allocating())
        type(top).start(top, *args, **kwargs)


def started(block: Any) -> None:
    """Keep the block's flowgraph alive while its threads call into Python."""
    _running.update(_top_blocks(block))


def failed(block: Any, error: BaseException) -> None:
    """Report an error from one of the scheduler's threads, and stop the whole flowgraph."""
    tops = _top_blocks(block)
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
        _links(top).failures.append((error, stopper))


def _is_window(top: Any) -> bool:
    qt = sys.modules.get("PyQt5.QtCore")
    return qt is not None and isinstance(top, qt.QObject)


def _stop(top: Any) -> None:
    gr.top_block.stop(top)
    if _is_window(top):
        qt = sys.modules["PyQt5.QtCore"]
        qt.QMetaObject.invokeMethod(top, "close", qt.Qt.QueuedConnection)


def _wait(reference: weakref.ref[Any]) -> None:
    """Stands in for ``wait`` on a top block, and raises the first error of the run."""
    top = reference()
    if top is None:
        return
    type(top).wait(top)
    _running.discard(top)
    links = _links(top)
    failures, links.failures = links.failures, []
    for _, stopper in failures:
        stopper.join()  # or it might stop the next run
    if not failures:
        return
    error = failures[0][0]
    if _is_window(top):
        # Any other exception in a Qt event handler aborts the process.
        sys.excepthook(type(error), error, error.__traceback__)
        raise SystemExit(1)
    raise error


@atexit.register
def _stop_all() -> None:
    """Stop what is still running while the interpreter can still serve its threads."""
    for top in list(_running):
        gr.top_block.stop(top)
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
    handle_sigint, top_block.handle_sigint = top_block.handle_sigint, False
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
    if late.is_set():
        raise TimeoutError(f"the flowgraph was still running after {timeout:g} s, and was stopped")
