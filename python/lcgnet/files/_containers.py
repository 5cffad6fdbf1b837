# SPDX-License-Identifier: GPL-3.0-or-later
"""Recognise a file's format and list the arrays in it, reading them only on demand."""

import math
import stat
import struct
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from lcgnet.files._parts import as_numbers
from lcgnet.files._text import looks_like_text, read_table

MAX_LOADED_BYTES = 8 << 30  # for an array that cannot be memory-mapped

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_MATLAB_HEADER_BYTES = 512  # before the HDF5 data of a v7.3 file
_TEXT_SUFFIXES = {".csv", ".tsv", ".txt"}
_MARKED_SUFFIXES = {".npy", ".npz", ".h5", ".hdf5", ".hdf"}
_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
# Files that would otherwise pass for raw complex64, and give nonsense.
_REFUSED_SUFFIXES = {
    "is a pickle, which could run code if loaded; save the array with numpy.save": (
        ".pkl .pickle .pt .pth .joblib"
    ),
    "is compressed; unpack it first": ".gz .bz2 .xz .zst .7z .tar",
    "is a spreadsheet; save it as CSV": ".xls .xlsx .ods",
    "is named as raw samples of another type; raw files must be complex64": (
        ".cf64 .fc64 .c128 .f32 .f64 .sc16 .cs16 .ci16 .sc8 .cs8 .ci8 .cu8 .wav"
    ),
    "is SigMF metadata, not an array": ".sigmf-meta .sigmf-collection .sigmf",
}


@dataclass(frozen=True)
class Entry:
    """One variable of a file. `kind` is "real", "complex", or what it holds instead of numbers."""

    shape: tuple[int, ...]
    kind: str
    read: Callable[[], np.ndarray]

    @property
    def numeric(self) -> bool:
        return self.kind in ("real", "complex")


def scan(path: Path) -> tuple[dict[str, Entry], bool]:
    """Return the file's variables by name ("" for a lone array), and whether it is a MAT file."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise ValueError("it is a folder, pipe or device; expected a file")
    if status.st_size == 0:
        raise ValueError("it is empty")
    suffix = path.suffix.lower()
    for reason, suffixes in _REFUSED_SUFFIXES.items():
        if suffix in suffixes.split():
            raise ValueError(f"it {reason}")
    with path.open("rb") as file:
        head = file.read(4096)

    if head.startswith(np.lib.format.MAGIC_PREFIX):
        with path.open("rb") as file:
            return {"": _npy_entry(file, path, 0, partial(np.load, path))}, False
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return dict(_scan_npz(path)), False
    if _HDF5_MAGIC in (head[:8], head[_MATLAB_HEADER_BYTES:][:8]):
        matlab = head.startswith(b"MATLAB")
        return _scan_hdf5(path, matlab), matlab
    if head.startswith(b"# Created by Octave"):
        raise ValueError("it is in Octave's text format; save it with `save -v7`")
    if suffix in _MARKED_SUFFIXES:
        raise ValueError(f"it does not begin as a {suffix} file does, so it is damaged or misnamed")
    if suffix in _TEXT_SUFFIXES or (not head.startswith(b"MATLAB") and looks_like_text(head)):
        return {"": _loaded(read_table(path))}, False
    if suffix == ".mat" or head.startswith(b"MATLAB"):
        return dict(_scan_mat(path)), True
    if status.st_size % 8:
        raise ValueError(
            f"it is not npy, npz, MAT, HDF5 or text, and its {status.st_size} bytes are not a "
            "whole number of raw complex64 samples of 8 bytes"
        )
    return {"": _loaded(np.memmap(path, "<c8", "r"))}, False


def _kind(dtype: np.dtype) -> str:
    if dtype.hasobject:
        return "Python objects, which are never unpickled"
    number = as_numbers(np.empty(0, dtype)).dtype.kind
    return "complex" if number == "c" else "real" if number in "fiub" else "not numbers"


def _loaded(array: np.ndarray) -> Entry:
    return Entry(array.shape, _kind(array.dtype), lambda: array)


def _check_size(shape: tuple[int, ...], item_bytes: int) -> None:
    size = math.prod(shape) * item_bytes
    if size > MAX_LOADED_BYTES:
        raise ValueError(
            f"an array of shape {shape} takes {size / 2**30:.0f} GiB unpacked, and the limit is "
            f"{MAX_LOADED_BYTES >> 30} GiB; split it, or save it as npy, which has no limit"
        )


def _npy_entry(
    file: IO[bytes], path: Path, start: int | None, load: Callable[[], np.ndarray]
) -> Entry:
    """Describe the npy data in `file`, which lies uncompressed at `start` in `path` if given."""
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, fortran, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    header_bytes = file.tell()

    def read() -> np.ndarray:
        if start is None:
            _check_size(shape, dtype.itemsize)
            return load()
        offset = start + header_bytes
        missing = offset + math.prod(shape) * dtype.itemsize - path.stat().st_size
        if missing > 0:
            raise ValueError(f"it is cut short: an array of shape {shape} lacks {missing} bytes")
        return np.memmap(path, dtype, "r", offset, shape, "F" if fortran else "C")

    return Entry(shape, _kind(dtype), read)


def _scan_npz(path: Path) -> Iterator[tuple[str, Entry]]:
    def load(member: str) -> np.ndarray:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with zipfile.ZipFile(path) as archive, path.open("rb") as raw:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            # Mapping skips the archive's checksum, so it is kept for members too large to copy.
            start = None
            if member.compress_type == zipfile.ZIP_STORED and member.file_size > 64 << 20:
                raw.seek(member.header_offset)
                start = member.header_offset + 30 + sum(struct.unpack("<26xHH", raw.read(30)))
            with archive.open(member) as file:
                entry = _npy_entry(file, path, start, partial(load, member.filename))
            yield member.filename.removesuffix(".npy"), entry


def _scan_hdf5(path: Path, matlab: bool) -> dict[str, Entry]:
    import h5py

    def read(name: str) -> np.ndarray:
        with h5py.File(path, "r") as file:
            dataset = file[name]
            offset = dataset.id.get_offset()
            whole = dataset.id.get_storage_size() == dataset.size * dataset.dtype.itemsize
            if offset is not None and whole and _is_plain(dataset):
                array = np.memmap(path, dataset.dtype, "r", offset, dataset.shape)
            else:
                _check_size(dataset.shape, dataset.dtype.itemsize)
                array = dataset[...]
        return array.T if matlab else array

    def _is_plain(dataset: Any) -> bool:
        return bool(dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype))

    entries = {}

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.shape is None:
            return
        shape = item.shape[::-1] if matlab else item.shape
        kind = "not numbers" if item.dtype.hasobject else _kind(item.dtype)
        if matlab:
            matlab_class = np.asarray(item.attrs.get("MATLAB_class", "double"), str).item()
            if matlab_class not in _MATLAB_NUMBERS:
                kind = f"a MATLAB {matlab_class} array"
            if item.attrs.get("MATLAB_empty"):
                shape = (0, 0)
        entries[name.replace("/", ".") if matlab else name] = Entry(
            shape, kind, partial(read, name)
        )

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return entries


def _scan_mat(path: Path) -> Iterator[tuple[str, Entry]]:
    import scipy.io

    def walk(name: str, value: Any) -> Iterator[tuple[str, Entry]]:
        if not isinstance(value, np.ndarray):
            yield name, Entry(value.shape, "a MATLAB sparse array", np.empty(0).copy)
        elif value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from walk(f"{name}.{field}", value.flat[0][field])
        elif value.dtype.hasobject:
            kind = "a MATLAB struct array" if value.dtype.names else "a MATLAB cell array"
            yield name, Entry(value.shape, kind, value.copy)
        else:
            yield name, _loaded(value)

    with path.open("rb") as file:
        for _, shape, matlab_class in scipy.io.whosmat(file):
            if matlab_class != "sparse":
                _check_size(shape, 8)
        variables = scipy.io.loadmat(file)
    for name, value in variables.items():
        if not name.startswith("__"):
            yield from walk(name, value)
