# SPDX-License-Identifier: GPL-3.0-or-later
"""A multi-antenna recording in one file or several, read a piece at a time."""

from __future__ import annotations

import json
import mmap
import os
import re
import warnings
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgnet.extras import require
from lcgnet.files import load_samples

_SIGMF = re.compile(r"\.sigmf(-meta|-data|-collection|\.gz|\.xz|\.zip)?$", re.IGNORECASE)
_RELEASE_BYTES = 32 << 20


class Recording:
    """The antennas of all `paths`, side by side. The other arguments are `load_samples`'s."""

    def __init__(
        self,
        paths: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
        *,
        num_rx: int | None = None,
        variable: str | None = None,
        axes: str | None = None,
    ) -> None:
        names = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
        if not names or not all(map(os.fspath, names)):
            raise ValueError("give the name of a recording")
        self.gaps: list[int] = []
        """The samples before which some were lost."""
        self.sample_rate: float | None = None
        self._parts: list[Any] = []
        self._unreleased = 0
        seen = set()
        for path in (Path(name).expanduser() for name in names):
            is_sigmf = _SIGMF.search(path.name) or (
                not path.exists() and Path(f"{path}.sigmf-meta").exists()
            )
            # A pattern such as rx*.sigmf-* names each recording twice.
            identity = _SIGMF.sub("", str(path.resolve()))
            if identity in seen and not is_sigmf:
                raise ValueError(f"{path} is given twice")
            if not is_sigmf:
                each = num_rx if len(names) == 1 else None
                self._add_array(path, load_samples(path, variable=variable, axes=axes, num_rx=each))
            elif identity not in seen:
                self._add_sigmf(path)
            seen.add(identity)

        self._widths = [part[:1].size for part in self._parts]
        self.num_rx = sum(self._widths)
        if num_rx not in (None, self.num_rx):
            raise ValueError(f"{num_rx} antennas were asked for; the recording has {self.num_rx}")
        lengths = [len(part) for part in self._parts]
        self._length = min(lengths)
        if max(lengths) > self._length:
            warnings.warn(
                f"the files have {self._length:,} to {max(lengths):,} samples; they are taken to "
                "start together, and are read as far as the shortest",
                stacklevel=2,
            )

    def __len__(self) -> int:
        return self._length

    def read(self, first: int, out: NDArray[np.complex64]) -> None:
        """Fill (count, antennas) with the samples from `first` on."""
        column = 0
        for part, width in zip(self._parts, self._widths, strict=True):
            with np.errstate(over="ignore", invalid="ignore"):
                out[:, column : column + width] = part[first : first + len(out)].reshape(-1, width)
            column += width
        self._unreleased += out.nbytes
        if self._unreleased > _RELEASE_BYTES:
            self._unreleased = 0
            for part in self._parts:
                _release(part[:1] if isinstance(part, np.ndarray) else getattr(part, "_memmap", 0))

    def _add_array(self, path: Path, samples: NDArray) -> None:
        if not np.iscomplexobj(samples):
            raise ValueError(f"{path} holds real numbers; the receiver needs complex (I/Q) samples")
        self._parts.append(samples)

    def _add_sigmf(self, path: Path) -> None:
        sigmf = require("sigmf")
        if _SIGMF.search(path.name):
            path.stat()
        try:
            found = _open_sigmf(sigmf, path)
            if isinstance(found, sigmf.SigMFCollection):
                files = [found.get_SigMFFile(stream_index=index) for index in range(len(found))]
            else:
                files = [found]
            if not files:
                raise ValueError("the collection is empty")
            for file in files:
                self._add_sigmf_file(file)
        except (OSError, MemoryError):
            raise
        except Exception as error:  # sigmf, json and tarfile each have their own for damage
            raise ValueError(f"cannot read {path} as SigMF: {error}") from error

    def _add_sigmf_file(self, file: Any) -> None:
        if file.data_file is None and file.data_buffer is None:
            raise ValueError("its .sigmf-data file is missing")
        if not file.is_complex_data:
            raise ValueError("it holds real numbers; the receiver needs complex (I/Q) samples")
        captures = file.get_captures()
        headers = [capture.get("core:header_bytes", 0) for capture in captures]
        if any(headers[1:]) or sum(headers) > file.data_offset:
            raise ValueError("it has headers among its samples")
        origin = file.get_global_field("core:offset", 0)
        for before, after in pairwise(captures):
            if _is_gap(before, after):
                self.gaps = sorted({*self.gaps, after["core:sample_start"] - origin})
        self.sample_rate = self.sample_rate or file.get_global_field("core:sample_rate")
        self._parts.append(file)


def _open_sigmf(sigmf: Any, path: Path) -> Any:
    """With no checksum, which would read everything once more, and refuse a file that was cut."""
    stem = _SIGMF.sub("", str(path))
    meta, data = Path(f"{stem}.sigmf-meta"), Path(f"{stem}.sigmf-data")
    if path in (meta, data, Path(stem)) and data.exists():
        file = sigmf.SigMFFile(json.loads(meta.read_bytes()))
        if file.get_global_field("core:datatype") and not file.get_global_field("core:dataset"):
            # The package cannot map a file that ends between two antennas' samples.
            instant = file.get_sample_size() * file.get_global_field("core:num_channels", 1)
            size = data.stat().st_size - file.get_global_field("core:trailing_bytes", 0)
            if size < instant:
                raise ValueError(f"{data.name} is empty")
            file.set_data_file(data, skip_checksum=True, size_bytes=size - size % instant)
            return file
    return sigmf.fromfile(str(path), skip_checksum=True)


def _is_gap(before: dict[str, Any], after: dict[str, Any]) -> bool:
    """Whether samples were lost, or the radio retuned, between two SigMF capture segments."""
    lost = [
        capture.get("core:global_index", capture["core:sample_start"])
        - capture["core:sample_start"]
        for capture in (before, after)
    ]
    frequencies = {capture.get("core:frequency") for capture in (before, after)} - {None}
    return ("core:global_index" in after and lost[0] != lost[1]) or len(frequencies) > 1


def _release(array: Any) -> None:
    """Give back the pages of a mapped file, which would otherwise count as this process's."""
    while isinstance(array, np.ndarray):
        array = array.base
    if isinstance(array, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        array.madvise(mmap.MADV_DONTNEED)
