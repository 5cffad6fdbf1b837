# SPDX-License-Identifier: GPL-3.0-or-later
"""A variable of a file, described before it is read."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from lcgnet.files._parts import as_numbers
from lcgnet.files._raw import is_packed

MAX_LOADED_BYTES = 8 << 30  # for an array that cannot be memory-mapped


@dataclass(frozen=True)
class Entry:
    """One variable of a file. `kind` is "real", "complex", or what it holds instead of numbers."""

    shape: tuple[int, ...]
    kind: str
    read: Callable[[], np.ndarray]
    identity: Hashable = None
    """The same for all names of one array, in a format that has links."""

    @property
    def numeric(self) -> bool:
        return self.kind in ("real", "complex")


def kind_of(dtype: np.dtype) -> str:
    if dtype.hasobject:
        return "Python objects, which are never unpickled"
    if is_packed(dtype):
        return "complex"
    number = as_numbers(np.empty(0, dtype)).dtype.kind
    return "complex" if number == "c" else "real" if number in "fiub" else "not numbers"


def loaded(array: np.ndarray) -> Entry:
    return Entry(array.shape, kind_of(array.dtype), lambda: array)


def check_size(shape: tuple[int, ...], item_bytes: int) -> None:
    size = math.prod(shape) * item_bytes
    if size > MAX_LOADED_BYTES:
        raise ValueError(
            f"an array of shape {shape} takes {size / 2**30:.0f} GiB unpacked, and the limit is "
            f"{MAX_LOADED_BYTES >> 30} GiB; split it, or save it as npy, which has no limit"
        )
