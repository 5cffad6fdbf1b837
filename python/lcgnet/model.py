# SPDX-License-Identifier: GPL-3.0-or-later
"""A trained network in memory: its kind, sizes, tensors and training recipe."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgnet import limits

FAMILIES = ("real", "complex")
MAX_INDEX_BITS = 8


class ModelError(ValueError):
    """A model is missing, damaged, or does not fit the job."""


@dataclass(frozen=True, eq=False)
class Quantized:
    """A tensor stored as `bits`-bit indices into a table of levels."""

    table: NDArray[np.float32]
    indices: NDArray
    bits: int

    def __post_init__(self) -> None:
        if type(self.bits) is not int or not 1 <= self.bits <= MAX_INDEX_BITS:
            raise ModelError(f"indices take 1 to {MAX_INDEX_BITS} bits, not {self.bits!r}")
        table, indices = _frozen_floats("a quantizer table", self.table), np.asarray(self.indices)
        if table.ndim != 1 or not 1 <= len(table) <= 1 << self.bits:
            raise ModelError(
                f"a {self.bits}-bit table is a list of 1 to {1 << self.bits} levels, "
                f"not shape {table.shape}"
            )
        if indices.dtype.kind not in "iu" or np.any((indices < 0) | (indices >= len(table))):
            raise ModelError(f"an index lies outside the quantizer table of {len(table)} levels")
        object.__setattr__(self, "table", table)
        object.__setattr__(self, "indices", indices.astype(np.uint8))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.indices.shape

    def values(self) -> NDArray[np.float32]:
        return self.table[self.indices]


@dataclass(frozen=True, eq=False)
class Model:
    """A trained network.

    `num_tx` and `num_rx` are None in a model that serves every size. `family` is "real" for BPSK
    and "complex" for QPSK and QAM. The network loads the Gram matrix with `noise_weight` times the
    noise variance. The first axis of the first tensor counts the layers.
    """

    kind: str
    num_tx: int | None
    num_rx: int | None
    family: str
    tensors: Mapping[str, Any]
    noise_weight: float = 1.0
    normalisation: str = "jacobi"
    recipe: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("kind", "normalisation"):
            if not isinstance(getattr(self, name), str) or not getattr(self, name).isprintable():
                raise ModelError(f"a model's {name} is a name, not {getattr(self, name)!r:.40}")
        if self.family not in FAMILIES:
            raise ModelError(f"a model's family is real or complex, not {self.family!r:.40}")
        if not isinstance(self.noise_weight, int | float) or not 0 <= self.noise_weight <= 1e6:
            raise ModelError(f"noise_weight must be from 0 to 1e6, not {self.noise_weight!r:.40}")
        if not isinstance(self.recipe, Mapping):
            raise ModelError("a model's recipe is a table of names and values")
        tensors = {
            name: value if isinstance(value, Quantized) else _frozen_floats(repr(name), value)
            for name, value in self.tensors.items()
        }
        if not tensors or not all(tensor.shape for tensor in tensors.values()):
            raise ModelError("a model needs at least one tensor, and each needs at least one axis")
        object.__setattr__(self, "tensors", tensors)
        try:
            limits.check_count("the number of layers", self.layers, limits.MAX_LAYERS)
            if self.num_tx is not None or self.num_rx is not None:
                limits.check_sizes(self.num_tx, self.num_rx)  # type: ignore[arg-type]
        except ValueError as error:
            raise ModelError(str(error)) from None

    @property
    def layers(self) -> int:
        return int(next(iter(self.tensors.values())).shape[0])

    @property
    def size(self) -> str:
        return "any size" if self.num_tx is None else f"{self.num_tx}x{self.num_rx}"

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of all that decides the network's output, which leaves out the recipe."""
        shapes = {name: tensor.shape for name, tensor in self.tensors.items()}
        facts = [self.kind, self.size, self.family, self.normalisation, float(self.noise_weight)]
        digest = hashlib.sha256(json.dumps([facts, shapes]).encode())
        for name in self.tensors:
            digest.update(self.tensor(name).astype("<f4").tobytes())
        return digest.hexdigest()

    def tensor(self, name: str, shape: tuple[int, ...] | None = None) -> NDArray[np.float32]:
        """A tensor's values, quantized or not. With `shape`, any other shape is an error."""
        if name not in self.tensors:
            raise ModelError(f"the {self.kind} model has no tensor {name!r}")
        tensor = self.tensors[name]
        if shape is not None and tensor.shape != shape:
            raise ModelError(
                f"the {self.kind} model's {name!r} has shape {tensor.shape}, not {shape}"
            )
        return tensor.values() if isinstance(tensor, Quantized) else tensor

    def describe(self) -> str:
        """A summary for people, one fact to a line."""
        size = self.size
        if self.num_tx is not None:
            size += f" ({self.num_tx} users, {self.num_rx} antennas)"
        rows = [
            ("kind", self.kind),
            ("size", size),
            ("symbols", "real (BPSK)" if self.family == "real" else "complex (QPSK, QAM)"),
            ("layers", str(self.layers)),
            ("normalisation", f"{self.normalisation}, noise weight {self.noise_weight:g}"),
            ("parameters", str(sum(math.prod(t.shape) for t in self.tensors.values()))),
            *((f"  {name}", _describe_tensor(tensor)) for name, tensor in self.tensors.items()),
            ("checksum", self.checksum),
            ("recipe", "" if self.recipe else "not recorded"),
            *((f"  {name}", str(value)) for name, value in self.recipe.items()),
        ]
        width = max(len(name) for name, _ in rows) + 2
        return "\n".join(f"{name:<{width}}{value}".rstrip() for name, value in rows)


def _describe_tensor(tensor: Any) -> str:
    shape = " x ".join(map(str, tensor.shape))
    if isinstance(tensor, Quantized):
        return f"{shape}, {tensor.bits}-bit indices into {len(tensor.table)} levels"
    return f"{shape}, float32"


def _frozen_floats(what: str, values: Any) -> NDArray[np.float32]:
    array = np.array(values, dtype=np.float32, order="C")
    if not np.all(np.isfinite(array)):
        raise ModelError(f"{what} holds a value that is NaN or infinite")
    array.flags.writeable = False
    return array
