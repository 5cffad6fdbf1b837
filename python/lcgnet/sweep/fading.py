# SPDX-License-Identifier: GPL-3.0-or-later
"""A sweep's channel model, in a form that travels to workers and into records."""

import hashlib
import math
from pathlib import Path
from typing import Any

from lcgnet.channels import Channel, Replay, make_channel

_CHANNEL_NAMES = {
    "rayleigh": "Rayleigh",
    "kronecker": "Kronecker",
    "tdl-a": "TDL-A",
    "awgn": "AWGN",
}


class Fading:
    def __init__(
        self, name: str, num_tx: int, num_rx: int, seed: int, options: dict[str, Any]
    ) -> None:
        self.name, self.num_tx, self.num_rx, self._given = name, num_tx, num_rx, options
        model = make_channel(name, num_tx, num_rx, seed, True, **options)
        self.coherence = model.coherence
        self.options = options
        if isinstance(model, Replay):
            self.options = {
                "matrices": model.matrices,
                "normalise": False,  # they have been
                "shuffle": True,  # files are often sorted
                "estimation_error_db": options.get("estimation_error_db"),
            }

    def make(self, seed: int) -> Channel:
        return make_channel(self.name, self.num_tx, self.num_rx, seed, True, **self.options)

    def settings(self) -> dict[str, Any]:
        options = {
            name: str(value) if isinstance(value, float) and math.isinf(value) else value
            for name, value in self._given.items()
        }
        if "matrices" in self.options:
            options["sha256"] = hashlib.sha256(self.options["matrices"].data).hexdigest()
        return options

    def describe(self, constellation: str, vectors_per_channel: int) -> str:
        options = dict(self._given)
        name = _CHANNEL_NAMES.get(self.name) or Path(options.pop("path", "file")).name
        details = ", ".join(f"{key.replace('_', ' ')} {value}" for key, value in options.items())
        parts = [
            f"{self.num_tx} user{'s' * (self.num_tx > 1)}",
            f"{self.num_rx} antenna{'s' * (self.num_rx > 1)}",
            constellation.upper().replace("QAM", "-QAM"),
            f"{name} ({details})" if details else name,
        ]
        if vectors_per_channel > 1:
            parts.append(f"{vectors_per_channel} vectors a channel")
        return ", ".join(parts)
