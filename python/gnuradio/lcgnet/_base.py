"""Base classes for Python blocks that fail loudly, stay alive and get large batches."""

from __future__ import annotations

import ctypes
import functools
import sys
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from . import _lifetime, _thread_state
from ._arguments import whole_number
from ._feeders import Feeders

MAX_BATCH_ITEMS = 8192

_DONE = -1  # the gateway cannot convert gr.WORK_DONE
_Memory: Any = ctypes.c_char * (sys.maxsize // 2)
_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _view(capsule: object, dtype: np.dtype, count: int) -> np.ndarray:
    """View a scheduler buffer as an array. The stock gateway builds a class for each such view."""
    return np.ndarray(count, dtype, _Memory.from_address(_address(capsule, None)))


class _Block(gr.gateway.gateway_block):
    """What `sync_block` and `basic_block` share."""

    # Long enough to hide Python's cost per call, and short enough to stay in the cache.
    _batch_bytes = 1 << 20

    def _set_up(self, batch: int | None) -> None:
        self._batch_limit = None if batch is None else whole_number("batch", batch)
        self._batch = 1
        self._multiple = 1
        self._is_running = False
        self._has_failed = False
        self._feeders = Feeders()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        """Wrap a subclass's start, stop and forecast, so that it need not remember to call ours."""
        super().__init_subclass__(**kwargs)
        if cls.__module__ != __name__:
            for name, wrap in (("start", _starts), ("stop", _stops), ("forecast", _forecasts)):
                if name in vars(cls):
                    setattr(cls, name, wrap(vars(cls)[name]))

    def to_basic_block(self) -> Any:
        _lifetime.adopt(self)
        call = _lifetime.connect_call()
        if "points" in call:
            self._feeders.note(self, call["points"], call["func"].__name__ == "connect")
        self._apply_multiple()
        return self.gateway.to_basic_block()

    @contextmanager
    def _allocating(self) -> Iterator[None]:
        if not self._is_running:
            self._feeders.widen(self._batch, self._batch_bytes)
        try:
            yield
        finally:
            self._feeders.restore()

    def _fail(self, error: BaseException) -> None:
        self._has_failed = True
        _lifetime.failed(self, error)

    def start(self) -> bool:
        if not self._is_running:
            self._is_running, self._has_failed = True, False
            _lifetime.started(self)
            _thread_state.keep()
            self._feeders.restore()  # no block works until all have started
            self._apply_multiple()
        return True

    def stop(self) -> bool:
        self._is_running = False
        _thread_state.let_go()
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
        """Claim a large output multiple while buffers are sized, and drop it while running.

        The multiple is the one way for a block to enlarge the buffers of the blocks that feed it.
        Kept during the run, it would hold back the stream's last, partial batch.
        """
        rate = self.gateway.relative_rate()
        sizes = [port.itemsize / rate for port in _ports(self.in_sig())]
        sizes += [port.itemsize for port in _ports(self.out_sig())]
        fitting = min(max(1, int(self._batch_bytes / max([1, *sizes]))), MAX_BATCH_ITEMS)
        # A power of two fills the SIMD lanes of kernels that work across items.
        batch = self._batch_limit or 1 << fitting.bit_length() - 1
        self._batch = max(1, batch // self._multiple) * self._multiple
        self.gateway.set_output_multiple(self._multiple if self._is_running else self._batch)

    def set_msg_handler(self, which_port: Any, handler_function: Callable[[Any], None]) -> None:
        """Call ``handler_function``, a method of this block, for each message on the port."""
        block, method = weakref.proxy(self), handler_function.__name__

        def handle(message: Any) -> None:
            try:
                getattr(block, method)(message)
            except BaseException as error:
                block._fail(error)

        name = f"_handle_{pmt.symbol_to_string(which_port)}_message"
        setattr(self, name, handle)
        self.gateway.set_msg_handler_pybind(which_port, name)

    def handle_general_work(
        self, room: int, available: Sequence[int], inputs: Sequence[Any], outputs: Sequence[Any]
    ) -> int:
        if self._has_failed:
            return _DONE
        try:
            count = self._call_work(room, available, inputs, outputs)
        except BaseException as error:
            self._fail(error)
            return _DONE
        return count

    def _call_work(
        self, room: int, available: Sequence[int], inputs: Sequence[Any], outputs: Sequence[Any]
    ) -> int:
        raise NotImplementedError

    def _views(self, signature: Any, capsules: Sequence[Any], counts: Sequence[int]) -> list[Any]:
        return list(map(_view, capsules, signature.port_types(len(capsules)), counts))


def _ports(signature: Any) -> tuple[np.dtype, ...]:
    return tuple(signature) or signature.port_types(1)


def _checked_count(count: Any, room: int) -> int:
    """Accept what ``work`` returned: a number of items, or one of GNU Radio's two codes."""
    if isinstance(count, int | np.integer | gr.work_return_t) and -2 <= int(count) <= room:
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
        return [self._multiple + self.gateway.history() - 1] * ninputs

    def _call_work(
        self, room: int, available: Sequence[int], inputs: Sequence[Any], outputs: Sequence[Any]
    ) -> int:
        past = self.gateway.history() - 1
        room = min(room, self._batch, *(count - past for count in available))
        room -= room % self._multiple
        count = _checked_count(
            self.work(
                self._views(self.in_sig(), inputs, [room + past] * len(inputs)),
                self._views(self.out_sig(), outputs, [room] * len(outputs)),
            ),
            room,
        )
        self.consume_items(count)
        return count


class basic_block(_Block, gr.basic_block):
    """A `gr.basic_block` with the safeguards of `sync_block`. ``batch`` counts output items."""

    def __init__(self, name: str, in_sig: Any, out_sig: Any, batch: int | None = None) -> None:
        gr.basic_block.__init__(self, name, in_sig, out_sig)
        self._set_up(batch)

    def _call_work(
        self, room: int, available: Sequence[int], inputs: Sequence[Any], outputs: Sequence[Any]
    ) -> int:
        count = self.general_work(
            self._views(self.in_sig(), inputs, available),
            self._views(self.out_sig(), outputs, [room] * len(outputs)),
        )
        return _checked_count(count, room if outputs else sys.maxsize)
