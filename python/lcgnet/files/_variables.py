# SPDX-License-Identifier: GPL-3.0-or-later
"""Choose one array among a file's variables."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from math import prod
from pathlib import Path

import numpy as np

from lcgnet.files._containers import scan
from lcgnet.files._entries import Entry
from lcgnet.files._parts import as_numbers, join_parts, pair_names
from lcgnet.files._raw import is_packed, unpack

CHANNEL_NAMES = ("h", "channel", "channels", "csi")
SAMPLE_NAMES = ("y", "rx", "received", "samples")


@dataclass(frozen=True)
class Source:
    """An array as it was stored, and what messages about it should say."""

    array: np.ndarray
    label: str
    matlab: bool
    axes_option: str


def shape_text(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape)) or "scalar"


class ArrayFile:
    """The variables of a file. Those saved in two parts are also listed as one."""

    def __init__(
        self, path: str | os.PathLike[str], sample_type: str | None = None, single: bool = False
    ) -> None:
        self.path = Path(os.path.expanduser(path))
        with self._reading():
            self._stored, self._matlab = scan(self.path, sample_type, single)
        self.entries = dict(self._stored)
        real = [name for name, entry in self._stored.items() if entry.kind == "real"]
        for stem, parts in pair_names(real).items():
            if self._stored[parts[0]].shape == self._stored[parts[1]].shape:
                name = stem if stem and stem not in self._stored else ",".join(parts)
                self.entries[name] = self._joined(*parts)
                del self.entries[parts[0]], self.entries[parts[1]]

    def named(self, usual_names: Sequence[str]) -> list[str]:
        """The variables that go by one of these lower-case names, within any group or struct."""
        return [name for name in self.entries if re.split("[./]", name)[-1].lower() in usual_names]

    def load(
        self,
        variable: str | None,
        usual_names: Sequence[str],
        *,
        prefix: str = "--",
        guess: bool = True,
        packed: bool = False,
    ) -> Source:
        """Read `variable`, or else the one with a usual name, or with `guess` the only likely one.

        Messages call the options `prefix` + "variable" and `prefix` + "axes". With `packed`,
        raw whole-number samples are left as they are stored.
        """
        name = variable or self._choose(usual_names, f"{prefix}variable", guess)
        entry = self._find(name, f"{prefix}variable")
        label = f"{name} in {self.path}" if name else str(self.path)
        if not entry.numeric:
            raise ValueError(f"{label} holds {entry.kind}; expected a numeric array")
        if prod(entry.shape) == 0:
            raise ValueError(f"{label} is empty: its shape is {shape_text(entry.shape)}")
        with self._reading():
            array = np.asarray(entry.read())
            if not (packed and is_packed(array.dtype)):
                array = as_numbers(unpack(array))
        return Source(array, label, self._matlab, f"{prefix}axes")

    def _choose(self, usual_names: Sequence[str], option: str, guess: bool) -> str:
        choices = self.named(usual_names)
        if guess and not choices:
            arrays = {k: v for k, v in self.entries.items() if v.numeric and prod(v.shape) > 1}
            choices = [name for name, entry in arrays.items() if entry.kind == "complex"]
            choices = choices or list(arrays) or list(self.entries)
        if len({self.entries[name].identity or name for name in choices}) == 1:
            return choices[0]
        if not self.entries:
            raise ValueError(f"{self.path} holds no arrays")
        raise ValueError(
            f"cannot tell which variable of {self.path} is {usual_names[0]}: it holds "
            f"{self._listing()}. Choose with {option} NAME, or {option} REAL,IMAG for two parts"
        )

    def _find(self, name: str, option: str) -> Entry:
        known = self._stored | self.entries
        parts = [name] if name in known else [part.strip().lstrip("/") for part in name.split(",")]
        if len(parts) > 2 or not all(part in known for part in parts):
            advice = f"Leave out {option}" if "" in known else f"Choose with {option} NAME"
            raise ValueError(
                f"{self.path} has no variable {name!r}: it holds {self._listing()}. {advice}"
            )
        if len(parts) == 1:
            return known[parts[0]]
        real, imag = (known[part] for part in parts)
        if real.shape != imag.shape or {real.kind, imag.kind} != {"real"}:
            raise ValueError(
                f"{option} {name} needs two real arrays of one shape, but {self.path} holds "
                f"{self._listing()}"
            )
        return self._joined(*parts)

    def _joined(self, real: str, imag: str) -> Entry:
        read = partial(_read_parts, self._stored[real], self._stored[imag])
        return Entry(self._stored[real].shape, "complex", read)

    def _listing(self, limit: int = 20) -> str:
        items = [
            f"{name or 'one unnamed array'} ({shape_text(entry.shape)}, {entry.kind})"
            for name, entry in self.entries.items()
        ]
        more = f" and {len(items) - limit} more" if len(items) > limit else ""
        return ", ".join(items[:limit]) + more

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (FileNotFoundError, PermissionError, ImportError, MemoryError):
            raise
        except ValueError as error:
            if str(error).startswith("cannot read"):
                raise
            raise ValueError(f"cannot read {self.path}: {error}") from error
        except Exception as error:  # scipy, h5py and zipfile each have their own for damage
            raise ValueError(
                f"cannot read {self.path}: it is damaged or cut short ({error})"
            ) from error


def _read_parts(real: Entry, imag: Entry) -> np.ndarray:
    return join_parts(real.read(), imag.read())
