# SPDX-License-Identifier: GPL-3.0-or-later
"""Recognise a file's format and list the arrays in it, reading them only on demand."""

import math
import stat
import struct
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from lcgnet.files._entries import Entry, check_size, kind_of, loaded
from lcgnet.files._hdf5 import is_hdf5, scan_hdf5
from lcgnet.files._raw import check_float32, find_type, named_type
from lcgnet.files._sigmf import is_sigmf, open_sigmf
from lcgnet.files._text import read_table
from lcgnet.files._text_lines import looks_like_text
from lcgnet.files._timeline import line_up

_TEXT_SUFFIXES = {".csv", ".tsv", ".txt"}
_MARKED_SUFFIXES = {".npy", ".npz", ".h5", ".hdf5", ".hdf"}
# Files that would otherwise pass for raw complex64, and give nonsense.
_REFUSED_SUFFIXES = {
    "is a pickle, which could run code if loaded; save the array with numpy.save": (
        ".pkl .pickle .pt .pth .joblib"
    ),
    "is compressed; unpack it first": ".gz .bz2 .xz .zst .7z .tar",
    "is a spreadsheet; save it as CSV": ".xls .xlsx .ods",
    "is named as real numbers or sound; raw files must hold I/Q samples": ".f32 .f64 .wav",
}


def scan(
    path: Path, sample_type: str | None = None, single: bool = False
) -> tuple[dict[str, Entry], bool]:
    """Return the file's variables by name ("" for a lone array), and whether it is a MAT file.

    `sample_type` is that of a raw file. With `single`, text is read in single precision.
    """
    if is_sigmf(path) and not is_bare_data(path):
        return {"": _sigmf_entry(path)}, False
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise ValueError("it is a folder, pipe or device; expected a file")
    if status.st_size == 0:
        raise ValueError("it is empty")
    suffix = path.suffix.lower()
    for reason, suffixes in _REFUSED_SUFFIXES.items():
        if suffix in suffixes.split() and not sample_type:
            raise ValueError(f"it {reason}")
    with path.open("rb") as file:
        head = file.read(4096)

    if head.startswith(np.lib.format.MAGIC_PREFIX):
        with path.open("rb") as file:
            return {"": _npy_entry(file, path, 0, partial(np.load, path))}, False
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return dict(_scan_npz(path)), False
    if is_hdf5(path):
        matlab = head.startswith(b"MATLAB")
        return scan_hdf5(path, matlab), matlab
    if head.startswith(b"# Created by Octave"):
        raise ValueError("it is in Octave's text format; save it with `save -v7`")
    if suffix in _MARKED_SUFFIXES:
        raise ValueError(f"it does not begin as a {suffix} file does, so it is damaged or misnamed")
    if suffix == ".mat" or head.startswith(b"MATLAB"):
        if head.startswith(b"MATLAB") or not looks_like_text(head):
            return dict(_scan_mat(path)), True
    elif suffix not in _TEXT_SUFFIXES:
        dtype = named_type(sample_type) if sample_type else find_type(suffix[1:])
        is_default = not sample_type and (dtype is None or dtype == np.dtype("<c8"))
        if not (is_default and looks_like_text(head)):
            return {"": _raw_entry(path, None if is_default else dtype)}, False
    return {"": loaded(read_table(path, single))}, False


def is_bare_data(path: Path) -> bool:
    """Whether this is SigMF's data without its metadata, and so a raw file."""
    return path.suffix == ".sigmf-data" and not path.with_suffix(".sigmf-meta").exists()


def _raw_entry(path: Path, dtype: np.dtype | None) -> Entry:
    data = np.memmap(path, np.uint8, "r")
    if dtype is None:
        check_float32(data)
        dtype = np.dtype("<c8")
    if len(data) % dtype.itemsize:
        raise ValueError(
            f"it is not npy, npz, MAT, HDF5 or text, and its {len(data)} bytes are not a "
            f"whole number of raw samples of {dtype.itemsize} bytes"
        )
    return loaded(data.view(dtype))


def _sigmf_entry(path: Path) -> Entry:
    pieces = line_up(open_sigmf([path])[path])
    if len(pieces[0].parts) > 1 or any(piece.follows_gap for piece in pieces):
        raise ValueError(
            "it has gaps or several recordings, so it is not one array; `lcgnet receive` and "
            "lcgnet.ofdm.recording.Recording read it"
        )
    parts = [piece.parts[0] for piece in pieces]
    check_size((sum(map(len, parts[1:])), parts[0].shape[1]), parts[0].itemsize)
    samples = np.concatenate(parts) if len(parts) > 1 else parts[0]
    return loaded(samples[:, 0] if samples.shape[1] == 1 else samples)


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
            check_size(shape, dtype.itemsize)
            return load()
        offset = start + header_bytes
        missing = offset + math.prod(shape) * dtype.itemsize - path.stat().st_size
        if missing > 0:
            raise ValueError(f"it is cut short: an array of shape {shape} lacks {missing} bytes")
        return np.memmap(path, dtype, "r", offset, shape, "F" if fortran else "C")

    return Entry(shape, kind_of(dtype), read)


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
            yield name, loaded(value)

    with path.open("rb") as file:
        for _, shape, matlab_class in scipy.io.whosmat(file):
            if matlab_class != "sparse":
                check_size(shape, 8)
        variables = scipy.io.loadmat(file)
    for name, value in variables.items():
        if not name.startswith("__"):
            yield from walk(name, value)
