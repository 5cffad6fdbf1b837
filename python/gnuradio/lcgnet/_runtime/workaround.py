# SPDX-License-Identifier: GPL-3.0-or-later
"""The switch that puts a workaround to use, or leaves GNU Radio as it is."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gnuradio import gr

from .._log import log

WORKAROUNDS: dict[str, Workaround] = {}


class Workaround:
    """True while it is in use: its probe has passed, and it has not failed since.

    ``loss`` tells a user what stock behaviour costs. The environment variable LCGNET_STOCK names
    workarounds to leave out, with commas between them, or is "all".
    """

    def __init__(self, name: str, loss: str, probe: Callable[[], object]) -> None:
        self.name, self.loss, self._probe = name, loss, probe
        self._in_use: bool | None = None
        WORKAROUNDS[name] = self

    def __bool__(self) -> bool:
        if self._in_use is None:
            unwanted = os.environ.get("LCGNET_STOCK", "").replace(",", " ").split()
            with self.attempt():
                self._in_use = not {"all", self.name} & set(unwanted) and bool(self._probe())
        return bool(self._in_use)

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Guard a use of GNU Radio's internals: an error ends the workaround, not the flowgraph."""
        try:
            yield
        except Exception as error:
            if self._in_use is not False:
                log.warning("on this GNU Radio, %s (%s: %r)", self.loss, self.name, error)
            self._in_use = False


def has_known_scheduler() -> bool:
    """Whether the scheduler is 3.10's, for the order of its steps, which no probe can see.

    It allocates all buffers, then calls each block's ``start`` in that block's thread, and lets
    none work until all have started. It reads a block's output multiple afresh for every call.
    """
    return (gr.major_version(), gr.api_version()) == ("3", "10")
