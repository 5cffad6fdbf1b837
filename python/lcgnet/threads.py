# SPDX-License-Identifier: GPL-3.0-or-later
"""The process's pool of detection threads. They live on, and so keep their working memory."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache

from lcgnet.limits import MAX_THREADS


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MAX_THREADS, "lcgnet")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # A child inherits no threads.


def share_out(job: Callable[[int], None], count: int, threads: int) -> None:
    """Call job(0) to job(count − 1) on this many threads, of which the caller's is one."""
    waiting = list(range(count))

    def work() -> None:
        while True:
            try:
                index = waiting.pop()
            except IndexError:
                return
            job(index)

    others = [_pool().submit(work) for _ in range(threads - 1)]
    try:
        work()
    finally:
        # After an error too, nothing may still be writing to the caller's arrays.
        waiting.clear()
        wait(others)
    for other in others:
        other.result()
