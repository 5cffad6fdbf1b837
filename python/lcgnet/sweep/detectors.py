# SPDX-License-Identifier: GPL-3.0-or-later
"""The detectors of a sweep, written as "name" or "name:option=value:option=value"."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lcgnet import ALGORITHMS, Detector, Model, load_model

_WORDS = {"true": True, "false": False, "none": None}
# The sweep sets these itself.
_RESERVED = ("algorithm", "constellation", "num_tx", "num_rx", "threads")


@dataclass(frozen=True)
class DetectorSpec:
    """A detector under test. It carries its model, so workers need no files."""

    label: str
    algorithm: str
    options: dict[str, Any]
    model: Model | None
    rounds: int | None = None
    """Of detection and decoding, in a coded sweep."""

    def settings(self) -> dict[str, Any]:
        checksum = self.model.checksum if self.model else None
        found = {"algorithm": self.algorithm, "options": self.options, "model_sha256": checksum}
        return found if self.rounds is None else found | {"rounds": self.rounds}


def parse_detectors(
    text: str,
    model_names: Sequence[str],
    constellation: Any,
    num_tx: int,
    num_rx: int,
    rounds: int | None = None,
) -> tuple[DetectorSpec, ...]:
    """Read a comma list. Each of the models serves the detectors of its kind that name none.

    A coded sweep gives `rounds`, for the detectors that have no such option of their own.
    """
    models: dict[str, Model] = {}
    for name in model_names:
        model = load_model(name)
        if models.setdefault(model.kind, model) is not model:
            raise ValueError(
                f"--model gives two {model.kind} models; to compare them, write "
                f"--detectors {model.kind}:model=FIRST,{model.kind}:model=SECOND"
            )
    labels = [label.strip() for label in text.split(",") if label.strip()]
    if not labels:
        raise ValueError(f"--detectors is empty; choose from {', '.join(ALGORITHMS)}")
    unused, found = set(models), []
    for label in labels:
        if labels.count(label) > 1:
            raise ValueError(f"--detectors lists {label} twice")
        algorithm, options = _split(label)
        own_rounds = None if rounds is None else options.pop("rounds", rounds)
        source = options.pop("model", None)
        if source is None:
            source = models.get(algorithm)
            unused.discard(algorithm)
        detector = Detector(
            algorithm, constellation, source, num_tx=num_tx, num_rx=num_rx, **options
        )
        found.append(DetectorSpec(label, algorithm, options, detector.model, own_rounds))
    if unused:
        raise ValueError(f"no detector in --detectors uses the {min(unused)} model of --model")
    return tuple(found)


def _split(label: str) -> tuple[str, dict[str, Any]]:
    algorithm, *pairs = re.split(r":(?=\w+=)", label)
    if ":" in algorithm:
        raise ValueError(f"cannot read the detector {label!r}; write it like cg:iterations=5")
    options: dict[str, Any] = {}
    for pair in pairs:
        name, _, value = pair.partition("=")
        if name in _RESERVED or name in options:
            raise ValueError(f"{label} cannot set {name}: it is set already")
        options[name] = value if name == "model" else _value(value)
    if not isinstance(options.get("check", True), int):
        raise ValueError(f"in {label}, check must be true or false")
    return algorithm, options


def _value(text: str) -> Any:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            pass
    return _WORDS.get(text.lower(), text)
