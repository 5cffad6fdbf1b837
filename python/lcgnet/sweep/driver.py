# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps the workers busy until every point is done."""

from __future__ import annotations

import queue
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from .plan import Chunk, Plan
from .record import Record
from .report import Row, rows_of
from .tally import Point
from .workers import Measure, Workers, start_workers

_RECOUNT_SECONDS = 2.0


def run_sweep(
    sweep: Plan,
    measure: Measure,
    output: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    extend: bool = False,
    overwrite: bool = False,
) -> list[Row]:
    """Run `measure` on chunks until every point is done, and return the rows of the CSV.

    With `output`, a name that ends in .csv, the counts are saved as they come and a second call
    resumes. The other arguments are the flags of `lcgnet ber`.
    """
    record = None if output is None else Record(Path(output).expanduser(), sweep)
    if record and not overwrite:
        points = record.load(extend)
    else:
        points = [Point(sweep, snr) for snr in sweep.snrs_db]

    def save() -> None:
        if record:
            record.save(points)

    with start_workers(sweep, measure, workers, scheduler) as running:
        save()
        drive(points, running, save)
    return rows_of(sweep, points)


def drive(points: Sequence[Point], workers: Workers, on_progress: Callable[[], None]) -> None:
    """Fill ``points``. ``on_progress`` is called whenever chunks have been added."""
    by_snr = {point.snr_db: point for point in points}
    under_way: dict[Point, set[int]] = {point: set() for point in points}
    futures: dict[Any, Chunk] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    count, recount_at = None, 0.0

    def start_one(unfinished: Sequence[Point]) -> bool:
        # Chunks past a point's end are wasted, so spread over the points before running ahead.
        for point in sorted(unfinished, key=lambda point: len(under_way[point])):
            if chunk := point.next_chunk(under_way[point]):
                under_way[point].add(chunk.number)
                future = workers.submit(chunk)
                futures[future] = chunk
                future.add_done_callback(finished.put)
                return True
        return False

    while unfinished := [point for point in points if not point.is_done]:
        if count is None or time.monotonic() > recount_at:
            before, count = count, workers.capacity()
            recount_at = time.monotonic() + _RECOUNT_SECONDS
            if count == 0 != before:
                warnings.warn("the scheduler has no workers; waiting for some", stacklevel=1)
        # A few chunks wait in line, so that no worker waits for this loop.
        while len(futures) <= count + count // 2 and start_one(unfinished):
            pass
        try:
            done = [finished.get(timeout=_RECOUNT_SECONDS)]
        except queue.Empty:
            continue
        done += [finished.get() for _ in range(finished.qsize())]
        try:
            for future in done:
                chunk = futures.pop(future)
                point = by_snr[chunk.snr_db]
                under_way[point].remove(chunk.number)
                point.add(chunk.number, future.result())
        finally:
            on_progress()
