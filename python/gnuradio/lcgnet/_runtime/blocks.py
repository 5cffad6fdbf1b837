# SPDX-License-Identifier: GPL-3.0-or-later
"""Base classes for Python blocks that fail loudly, stay alive and get large batches.

They catch errors and size each call where the gateway hands it from C++ to Python. If that place
is not as expected, the scheduler's own calls reach ``work`` unchanged.
"""

from __future__ import annotations

import functools
import inspect
import sys
import weakref
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._arguments import whole_number
from . import errors, ownership, thread_state
from .batches import BATCHES, fitting_items
from .feeders import Feeders
from .workaround import Workaround

_DONE = -1  # the gateway cannot convert gr.WORK_DONE
_CALL = ["self", "noutput_items", "ninput_items", "input_items", "output_items"]

GATEWAY = Workaround(
    "gateway",
    "blocks are slower, and an error in work is only logged",
    lambda: list(inspect.signature(gr.sync_block.handle_general_work).parameters) == _CALL,
)


class _Block(gr.gateway.gateway_block):
    """What `sync_block` and `basic_block` share."""

    # Long enough to hide Python's cost per call, and short enough to stay in the cache.
    _batch_bytes = 1 << 20

    def _set_up(self, batch: int | None) -> None:
        self._batch_limit = None if batch is None else whole_number("batch", batch)
        self._batch = self._multiple = 1
        self._room = sys.maxsize
        # How many items waited on each input at the latest call, where that is known.
        self._backlogs: Sequence[int] = ()
        self._is_running = self._has_failed = False
        self._feeders = Feeders()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        """Wrap a subclass's start, stop and forecast, so that it need not remember to call ours."""
        super().__init_subclass__(**kwargs)
        if cls.__module__ != __name__:
            for name, wrap in (("start", _starts), ("stop", _stops), ("forecast", _forecasts)):
                if name in vars(cls):
                    setattr(cls, name, wrap(vars(cls)[name]))

    def to_basic_block(self) -> Any:
        ownership.adopt(self, errors.supervise)
        self._feeders.note(self, ownership.connect_call())
        self._apply_multiple()
        return super().to_basic_block()

    def _allocating(self) -> AbstractContextManager[None]:
        if self._is_running:
            return nullcontext()
        return self._feeders.widened(self._batch, self._batch_bytes)

    def _fail(self, error: BaseException) -> None:
        self._has_failed = True
        errors.failed(self, error)

    def start(self) -> bool:
        if not self._is_running:
            self._is_running, self._has_failed = True, False
            errors.started(self)
            thread_state.keep()
            self._feeders.restore()  # no block works until all have started
            self._apply_multiple()
        return True

    def stop(self) -> bool:
        self._is_running = False
        thread_state.let_go()
        self._apply_multiple()
        return True

    def set_output_multiple(self, multiple: int) -> None:
        self._multiple = whole_number("multiple", multiple)
        self._apply_multiple()

    def set_max_output_buffer(self, *port_and_items: int) -> None:
        # GNU Radio cannot allocate a buffer that is smaller than the output multiple.
        if port_and_items[-1] > 0:
            limit = max(1, port_and_items[-1] // 2)
            self._batch_limit = min(limit, self._batch_limit or limit)
        self.gateway.set_max_output_buffer(*port_and_items)
        self._apply_multiple()

    def _apply_multiple(self) -> None:
        batch = self._batch_limit or 1 << 30
        if BATCHES:
            with BATCHES.attempt():
                batch = self._batch_limit or fitting_items(self, self._batch_bytes)
        self._batch = max(1, batch // self._multiple) * self._multiple
        sizing_buffers = BATCHES and not self._is_running
        self.gateway.set_output_multiple(self._batch if sizing_buffers else self._multiple)
        if self._batch_limit and not GATEWAY:
            self.set_max_noutput_items(self._batch)

    def set_msg_handler(self, which_port: Any, handler_function: Callable[[Any], None]) -> None:
        """Call ``handler_function``, a method of this block, for each message on the port."""
        block, method = weakref.proxy(self), handler_function.__name__

        def handle(message: Any) -> None:
            try:
                getattr(block, method)(message)
            except BaseException as error:
                block._fail(error)

        # The gateway looks a handler up on the block, by its name.
        handle.__name__ = f"_handle_{pmt.symbol_to_string(which_port)}_message"
        setattr(self, handle.__name__, handle)
        super().set_msg_handler(which_port, handle)

    def handle_general_work(self, *call: Any) -> Any:
        if self._has_failed:
            return _DONE
        try:
            if not GATEWAY:
                return _checked_count(super().handle_general_work(*call), self._room)
            room, self._backlogs, inputs, outputs = call
            room = self._size_call(room, outputs)
            count = super().handle_general_work(room, self._backlogs, inputs, outputs)
            return _checked_count(count, self._room)
        except BaseException as error:
            self._fail(error)
            return _DONE

    def _size_call(self, room: int, outputs: Sequence[Any]) -> int:
        """Return the items to ask ``work`` for, and note the most that it may return."""
        self._room = room if outputs else sys.maxsize
        return room


def _checked_count(count: Any, room: int) -> int:
    """Accept what ``work`` returned: a number of items, or one of GNU Radio's two codes."""
    if isinstance(count, int | np.integer | type(gr.WORK_DONE)) and -2 <= int(count) <= room:
        return int(count)
    raise ValueError(f"work returned {count!r}; expected the number of items made, 0 to {room}")


def _starts(start: Callable[[Any], Any]) -> Callable[[Any], bool]:
    @functools.wraps(start)
    def guarded(block: Any) -> bool:
        _Block.start(block)
        try:
            start(block)
        except BaseException as error:
            block._fail(error)
        return True

    return guarded


def _stops(stop: Callable[[Any], Any]) -> Callable[[Any], bool]:
    @functools.wraps(stop)
    def guarded(block: Any) -> bool:
        try:
            stop(block)
        except BaseException as error:
            block._fail(error)
        return _Block.stop(block)

    return guarded


def _forecasts(forecast: Callable[[Any, int, int], Any]) -> Callable[[Any, int, int], list[int]]:
    @functools.wraps(forecast)
    def guarded(block: Any, noutput_items: int, ninputs: int) -> list[int]:
        try:
            return [int(count) for count in forecast(block, noutput_items, ninputs)]
        except BaseException as error:
            block._fail(error)
            return [0] * ninputs

    return guarded


class sync_block(_Block, gr.sync_block):
    """A `gr.sync_block` that is safe to write in Python. Subclass it in the same way.

    - An exception in ``work``, ``start``, ``stop`` or a message handler stops the whole flowgraph,
      and the top block's ``run`` or ``wait`` raises it.
    - The flowgraph keeps the block alive.
    - ``work`` gets up to ``batch`` items a call (by default about 1 MiB), even from stock blocks,
      and never waits for a batch to fill.
    """

    def __init__(self, name: str, in_sig: Any, out_sig: Any, batch: int | None = None) -> None:
        gr.sync_block.__init__(self, name, in_sig, out_sig)
        self._set_up(batch)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asking for the least saves the scheduler a search, with a Python call for each step.
        # `_size_call` then fits the call to what has come.
        return [(self._multiple if GATEWAY else noutput_items) + self.history() - 1] * ninputs

    def _size_call(self, room: int, outputs: Sequence[Any]) -> int:
        past = self.history() - 1
        room = min(room, self._batch, *(count - past for count in self._backlogs))
        self._room = room - room % self._multiple
        return self._room

    def consume_items(self, nitems: Any) -> None:
        super().consume_items(_checked_count(nitems, self._room))


class basic_block(_Block, gr.basic_block):
    """A `gr.basic_block` with the safeguards of `sync_block`. ``batch`` counts output items."""

    def __init__(self, name: str, in_sig: Any, out_sig: Any, batch: int | None = None) -> None:
        gr.basic_block.__init__(self, name, in_sig, out_sig)
        self._set_up(batch)
