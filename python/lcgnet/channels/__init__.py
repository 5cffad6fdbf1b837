# SPDX-License-Identifier: GPL-3.0-or-later
"""Channel models: seeded sources of (count, Nr, Nt) matrices with entry variance 1/Nr."""

from __future__ import annotations

import inspect
from typing import Any

from .awgn import Awgn
from .base import Channel
from .fading import Kronecker, Rayleigh
from .replay import Replay
from .tdl import TdlA

__all__ = ["CHANNELS", "Awgn", "Channel", "Kronecker", "Rayleigh", "Replay", "TdlA", "make_channel"]

CHANNELS: dict[str, type[Channel]] = {
    "rayleigh": Rayleigh,
    "kronecker": Kronecker,
    "tdl-a": TdlA,
    "file": Replay,
    "awgn": Awgn,
}


def make_channel(
    name: str, num_tx: int, num_rx: int, seed: int = 0, fast: bool = False, **options: Any
) -> Channel:
    """Build a channel model by name. ``options`` are the keyword arguments of its class."""
    if name not in CHANNELS:
        raise ValueError(f"unknown channel {name!r}; choose from {', '.join(CHANNELS)}")
    known = option_names(name)
    for option in options:
        if option not in known:
            raise ValueError(
                f"the {name} channel has no option {option!r}; it takes {', '.join(known)}"
            )
    return CHANNELS[name](num_tx, num_rx, seed, fast, **options)


def option_names(name: str) -> list[str]:
    """The options that the channel of this name takes."""
    parameters = inspect.signature(CHANNELS[name]).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
