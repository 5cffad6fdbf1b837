# SPDX-License-Identifier: GPL-3.0-or-later
"""Where chunks run: in local processes, or on a Dask cluster."""

from __future__ import annotations

import ctypes
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import lcgnet
from lcgnet import limits
from lcgnet.extras import require

from .plan import Chunk, Plan
from .tally import Scores

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
Measure = Callable[[Any, Chunk], Scores]
"""Counts the errors of one chunk. Workers are sent it by pickle."""
_task: Callable[[Chunk], Scores]  # in a local worker


class Workers(NamedTuple):
    submit: Callable[[Chunk], Any]
    """Starts a chunk, and returns a future of its scores."""
    capacity: Callable[[], int]
    """How many chunks can run at once, at this moment."""


def start_workers(
    sweep: Plan, measure: Measure, count: int | None = None, scheduler: str | None = None
) -> AbstractContextManager[Workers]:
    """Those of a Dask `scheduler`, or else `count` local processes: by default one a core."""
    if scheduler is not None:
        return dask_workers(sweep, measure, scheduler)
    count = available_cores() if count is None else count
    return local_workers(sweep, measure, limits.check_count("--workers", count, 4096))


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def run_chunk(measure: Measure, sweep: Plan, chunk: Chunk) -> Scores:
    """A worker's task."""
    if sweep.version != lcgnet.__version__:
        raise ValueError(
            f"a worker has gr-lcgnet {lcgnet.__version__}, but the sweep needs {sweep.version}"
        )
    with _on_one_core():
        return measure(sweep, chunk)


@contextmanager
def _on_one_core() -> Iterator[None]:
    """Keep new threads on the present core, where the blocks share a cache and take turns.

    The system chooses the core anew for each chunk, so workers move away from other load.
    """
    if sys.platform != "linux":
        yield
        return
    allowed = os.sched_getaffinity(0)
    with suppress(OSError, ValueError):
        os.sched_setaffinity(0, {ctypes.CDLL(None).sched_getcpu()})
    try:
        yield
    finally:
        with suppress(OSError):
            os.sched_setaffinity(0, allowed)


@contextmanager
def local_workers(sweep: Plan, measure: Measure, count: int) -> Iterator[Workers]:
    """Processes that end at once when this one leaves the block, or is killed."""
    context = multiprocessing.get_context("spawn")
    # Through the pipe to a new process, a large task would block for ever if that process died.
    task = pickle.dumps(partial(run_chunk, measure, sweep))
    shared = context.RawArray("B", len(task))
    ctypes.memmove(shared, task, len(task))
    del task
    lifeline, held = context.Pipe(duplex=False)
    added = [name for name in _THREAD_LIMITS if name not in os.environ]
    os.environ.update(dict.fromkeys(added, "1"))
    pool = ProcessPoolExecutor(count, context, _start_local, (shared, lifeline))

    def submit(chunk: Chunk) -> Any:
        # This may start a process, which inherits the mask. Ctrl-C is for this one to handle.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return pool.submit(_run_local, chunk)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    try:
        yield Workers(submit, lambda: count)
    except BrokenProcessPool as error:
        raise ChildProcessError(
            "a worker process died. If memory is short, try fewer --workers; in a script, start "
            'the sweep under if __name__ == "__main__"'
        ) from error
    finally:
        held.close()
        pool.shutdown()
        lifeline.close()
        for name in added:
            del os.environ[name]


def _start_local(task: Any, lifeline: Any) -> None:
    global _task
    warnings.simplefilter("ignore")  # the main process has built the same detectors
    _task = pickle.loads(task)

    def end_with_the_sweep() -> None:
        lifeline.poll(None)
        os._exit(0)

    threading.Thread(target=end_with_the_sweep, daemon=True).start()


def _run_local(chunk: Chunk) -> Scores:
    return _task(chunk)


@contextmanager
def dask_workers(sweep: Plan, measure: Measure, address: str) -> Iterator[Workers]:
    """The workers of a Dask scheduler, which repeats the chunks of any that die."""
    distributed = require("distributed", "cluster")
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    try:
        # Unlike scattered data, a task's result outlives the workers that hold it.
        # It travels as bytes, so that the scheduler need not import what `measure` needs.
        task = distributed.protocol.pickle.dumps(partial(run_chunk, measure, sweep))
        shared = client.submit(pickle.loads, task, pure=False)
        yield Workers(
            lambda chunk: client.submit(_call, shared, chunk, pure=False),
            lambda: sum(client.nthreads().values()),
        )
    except distributed.KilledWorker as error:
        raise ChildProcessError("one chunk has killed several workers; see their logs") from error
    except (distributed.CancelledError, distributed.comm.CommClosedError) as error:
        raise ConnectionError(f"lost the Dask scheduler at {address}") from error
    finally:
        client.close()


def _call(task: Callable[[Chunk], Scores], chunk: Chunk) -> Scores:
    return task(chunk)
