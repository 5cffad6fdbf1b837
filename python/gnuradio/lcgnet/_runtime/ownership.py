# SPDX-License-Identifier: GPL-3.0-or-later
"""Ties a Python block to its flowgraph, which then keeps it alive and hears of its errors.

The scheduler holds no reference to a Python block, so it crashes the process once the block is
collected. Nor does a block know its top block. Both links are made when the block is connected, by
finding that call on the stack. Only flowgraphs that hold one of our blocks are touched; GNU Radio's
classes stay as they are. A block whose flowgraph is not found lives until the process ends.
"""

from __future__ import annotations

import inspect
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from gnuradio import gr

from .workaround import Workaround

_LINKS = "_lcgnet_links"
# Blocks that C++ may refer to, but that no Python flowgraph is known to hold.
_unowned: set[Any] = set()


@dataclass
class _Links:
    """References run downwards only, so a flowgraph is freed as soon as its user drops it."""

    parents: weakref.WeakSet[Any] = field(default_factory=weakref.WeakSet)
    children: set[Any] = field(default_factory=set)


def _find_call() -> dict[str, Any]:
    frame = inspect.currentframe()
    while frame is not None:
        in_hier_block = frame.f_globals.get("__name__") == gr.hier_block2.__module__
        if in_hier_block and isinstance(frame.f_locals.get("self"), gr.hier_block2):
            return dict(frame.f_locals)
        frame = frame.f_back
    return {}


def _finds_the_flowgraph() -> bool:
    """Connect a stand-in for a block, which looks for its flowgraph as a real one would."""

    class Found(BaseException):
        pass

    class StandIn:
        def to_basic_block(self) -> None:
            raise Found(_find_call().get("self"))

    hier = gr.hier_block2("lcgnet_probe", gr.io_signature(0, 0, 0), gr.io_signature(0, 0, 0))
    try:
        hier.connect(StandIn())
    except Found as found:
        return found.args[0] is hier and hasattr(hier, "to_basic_block")
    return False


OWNERSHIP = Workaround(
    "ownership",
    "blocks are never freed, and a block's error stops other branches only under lcgnet.run",
    _finds_the_flowgraph,
)


def connect_call() -> dict[str, Any]:
    """The variables of the ``connect`` (or ``disconnect``, ...) on the call stack, if any."""
    return _find_call() if OWNERSHIP else {}


def adopt(node: Any, on_top_block: Callable[[Any], None]) -> None:
    """Hand a block, or a hierarchical block around one, to the flowgraph that is connecting it.

    ``on_top_block`` is called once for each top block that comes to hold one of our blocks.
    """
    links, parent = _links(node), connect_call().get("self")
    if parent is None or parent is node:
        if not links.parents:
            _unowned.add(node)
        return
    if _LINKS not in vars(parent):
        if isinstance(parent, gr.top_block):
            on_top_block(parent)
        else:
            parent.to_basic_block = partial(
                _connect_hier, weakref.ref(parent), parent.to_basic_block, on_top_block
            )
            _unowned.add(parent)
    links.parents.add(parent)
    _links(parent).children.add(node)
    _unowned.discard(node)


def _connect_hier(
    hier: weakref.ref[Any], stock: Callable[[], Any], on_top_block: Callable[[Any], None]
) -> Any:
    """Stands in for ``to_basic_block`` on a hierarchical block that holds one of ours."""
    adopt(hier(), on_top_block)
    return stock()


def _links(node: Any) -> _Links:
    return vars(node).setdefault(_LINKS, _Links())


def top_blocks(node: Any) -> list[Any]:
    """The top blocks that are known to hold a block."""
    if isinstance(node, gr.top_block):
        return [node]
    return [top for parent in _links(node).parents for top in top_blocks(parent)]


def own_blocks(node: Any) -> list[Any]:
    """Our blocks inside a flowgraph, at any depth."""
    if not isinstance(node, gr.hier_block2):
        return [node]
    return [block for child in _links(node).children for block in own_blocks(child)]
