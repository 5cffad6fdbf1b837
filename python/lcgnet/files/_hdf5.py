# SPDX-License-Identifier: GPL-3.0-or-later
"""The datasets of an HDF5 or MAT v7.3 file, under every name that links give them."""

from collections import deque
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lcgnet.files._entries import Entry, check_size, kind_of

_MAGIC = b"\x89HDF\r\n\x1a\n"
_MAX_NAMES = 100_000
_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


def is_hdf5(path: Path) -> bool:
    """The signature may follow a user block, of 512 bytes or a higher power of two."""
    with path.open("rb") as file:
        offset = 0
        while len(mark := file.read(8)) == 8:
            if mark == _MAGIC:
                return True
            offset = file.seek(max(512, 2 * offset))
    return False


def scan_hdf5(path: Path, matlab: bool) -> dict[str, Entry]:
    import h5py

    entries = {}
    with h5py.File(path, "r") as file:
        for name, item in _walk(file):
            label = name.replace("/", ".") if matlab else name
            if item is None:
                entries[label] = Entry((), "a link to something missing", np.empty(0).copy)
            elif isinstance(item, h5py.Dataset) and item.shape is not None:
                shape, kind = _describe(item, matlab)
                identity = item.file.filename, h5py.h5o.get_info(item.id).addr
                entries[label] = Entry(shape, kind, partial(_read, path, name, matlab), identity)
    return entries


def _walk(file: Any) -> Iterator[tuple[str, Any]]:
    """Follow hard, soft and external links, but not in a circle. A broken one gives None."""
    import h5py

    groups, names = deque([("", [file["/"]])]), 0
    while groups:
        prefix, trail = groups.popleft()
        for key in trail[-1]:
            if (names := names + 1) > _MAX_NAMES:
                raise ValueError(f"it has over {_MAX_NAMES:,} names; save the array on its own")
            if not prefix and key.startswith("#"):  # MATLAB's own
                continue
            try:
                item = trail[-1][key]
            except (KeyError, OSError, RuntimeError):
                if isinstance(trail[-1].get(key, getlink=True), h5py.HardLink):
                    raise
                item = None
            if not isinstance(item, h5py.Group):
                yield prefix + key, item
            elif item not in trail:
                groups.append((f"{prefix}{key}/", [*trail, item]))


def _describe(dataset: Any, matlab: bool) -> tuple[tuple[int, ...], str]:
    kind = "not numbers" if dataset.dtype.hasobject else kind_of(dataset.dtype)
    if not matlab:
        return dataset.shape, kind
    matlab_class = np.asarray(dataset.attrs.get("MATLAB_class", "double"), str).item()
    if matlab_class not in _MATLAB_NUMBERS:
        kind = f"a MATLAB {matlab_class} array"
    return (0, 0) if dataset.attrs.get("MATLAB_empty") else dataset.shape[::-1], kind


def _read(path: Path, name: str, matlab: bool) -> np.ndarray:
    import h5py

    with h5py.File(path, "r") as file:
        dataset = file[name]
        home = Path(dataset.file.filename)  # another file, behind an external link
        for source in dataset.virtual_sources() if dataset.is_virtual else ():
            if not (home.parent / source.file_name).exists():  # HDF5 would give zeros
                raise ValueError(f"{name} is made of {source.file_name}, which is missing")
        offset = dataset.id.get_offset()
        whole = dataset.id.get_storage_size() == dataset.size * dataset.dtype.itemsize
        is_plain = dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
        if offset is not None and whole and is_plain:
            array = np.memmap(home, dataset.dtype, "r", offset, dataset.shape)
        else:
            check_size(dataset.shape, dataset.dtype.itemsize)
            array = dataset[...]
    return array.T if matlab else array
