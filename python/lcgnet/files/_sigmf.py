# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF recordings, collections and archives, with their samples memory-mapped.

The sigmf package is not used: it gives only one recording of an archive, and cannot map a file
that was cut or that has headers among its samples. No checksum is verified, which would read
everything twice.
"""

from __future__ import annotations

import io
import json
import os
import re
import shutil
import tarfile
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any

import numpy as np

from lcgnet.files._sigmf_metadata import make_stream
from lcgnet.files._timeline import Stream

_SUFFIX = re.compile(r"\.sigmf(-meta|-data|-collection|\.gz|\.xz|\.zip)?$", re.IGNORECASE)
_MAX_METADATA_BYTES = 256 << 20

Opener = Callable[[PurePath], np.ndarray]
"""Gives the bytes of a file, in a folder or in an archive."""


def is_sigmf(path: Path) -> bool:
    """Whether this is a SigMF file, a recording's base name, or a file that metadata describes."""
    if _SUFFIX.search(path.name):
        return True
    if not path.exists():
        return Path(f"{path}.sigmf-meta").exists()
    return _describing(path) is not None


def open_sigmf(paths: Iterable[Path]) -> dict[Path, list[Stream]]:
    """Each path's recordings. One that is named again, as by rx*.sigmf-*, is left out."""
    found: dict[Path, list[Stream]] = {}
    seen = set()
    # A collection sets the order of its antennas, so it goes before its members.
    for path in sorted(dict.fromkeys(paths), key=lambda path: _kind(path) in ("-meta", "-data")):
        found[path] = []
        try:
            for identity, meta, opener in _recordings(path):
                if identity not in seen:
                    found[path].append(_stream(meta, opener))
                seen.add(identity)
        except (FileNotFoundError, PermissionError, MemoryError):
            raise
        except KeyError as error:
            raise ValueError(f"cannot read {path} as SigMF: it lacks {error}") from error
        except Exception as error:  # json, tarfile and the compressors each have their own
            raise ValueError(f"cannot read {path} as SigMF: {error}") from error
    return found


def _stream(meta: PurePath, opener: Opener) -> Stream:
    content = _json(opener(meta))
    dataset = content["global"].get("core:dataset")
    data = opener(meta.parent / dataset if dataset else _sibling(meta, ".sigmf-data"))
    return make_stream(str(meta), content, data)


def _kind(path: Path) -> str:
    match = _SUFFIX.search(path.name)
    return (match[1] or ".tar").lower() if match else "-data"


def _sibling(path: PurePath, suffix: str) -> PurePath:
    return path.with_name(_SUFFIX.sub("", path.name) + suffix)


def _describing(path: Path) -> Path | None:
    """The metadata beside a file of another name, whose core:dataset names it."""
    for meta in (path.with_suffix(".sigmf-meta"), Path(f"{path}.sigmf-meta")) if path.name else ():
        try:
            if _json(_map(meta))["global"]["core:dataset"] == path.name:
                return meta
        except (OSError, ValueError, KeyError, TypeError):
            continue
    return None


def _recordings(path: Path) -> Iterator[tuple[Path, PurePath, Opener]]:
    """Each recording's identity, its metadata's path, and how to open the files there."""
    kind, opener = _kind(path), _map
    if _SUFFIX.search(path.name):
        path.stat()
    if kind == "-collection":
        metas = _members(path, opener)
    elif kind == "-meta":
        metas = [path]
    elif kind == "-data":
        metas = [_describing(path) or _sibling(path, ".sigmf-meta")]
    else:
        files = _archive(path)
        for meta in _in_archive(path, files):
            twins = sum(name.name == meta.name for name in files) > 1
            yield path.resolve().parent / (meta if twins else meta.name), meta, partial(_get, files)
        return
    for meta in metas:
        yield Path(meta).resolve(), meta, opener


def _members(collection: PurePath, opener: Opener) -> list[PurePath]:
    streams = _json(opener(collection))["collection"]["core:streams"]
    if not streams:
        raise ValueError("the collection is empty")
    # Up to version 1.0, a stream was a pair of its name and its hash.
    names = [stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams]
    return [_sibling(collection.parent / name, ".sigmf-meta") for name in names]


def _in_archive(path: Path, files: dict[PurePath, Callable[[], np.ndarray]]) -> list[PurePath]:
    metas = [name for name in files if name.suffix == ".sigmf-meta"]
    collections = [name for name in files if name.suffix == ".sigmf-collection"]
    if len(collections) > 1 or not metas:
        raise ValueError(
            f"it holds {len(metas)} recordings in {len(collections)} collections; expected one "
            "recording or one collection. Unpack it, and name the files"
        )
    if collections:  # whose members may each have a folder
        by_name = {meta.name: meta for meta in metas}
        members = _members(collections[0], partial(_get, files))
        return [meta if meta in files else by_name.get(meta.name, meta) for meta in members]
    if len(metas) > 1:
        warnings.warn(
            f"{path} has {len(metas)} recordings and no collection; they are taken as antennas, "
            "in the order of their names",
            stacklevel=2,
        )
    return sorted(metas, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), str(name)))


def _archive(path: Path) -> dict[PurePath, Callable[[], np.ndarray]]:
    files: dict[PurePath, Callable[[], np.ndarray]] = {}
    if _kind(path) == ".zip":
        with zipfile.ZipFile(path) as packed:
            for entry in packed.infolist():
                files[PurePosixPath(entry.filename)] = partial(_unzip, path, entry)
    else:
        with tarfile.open(path) as archive:
            for member in filter(tarfile.TarInfo.isfile, archive):
                files[PurePosixPath(member.name)] = partial(_untar, path, member)
    # macOS adds a file of attributes, ._NAME, for each that it packs.
    return {name: read for name, read in files.items() if not name.name.startswith("._")}


def _unzip(path: Path, entry: zipfile.ZipInfo) -> np.ndarray:
    with zipfile.ZipFile(path) as archive, archive.open(entry) as file:
        return _spool(file, entry.file_size)


def _untar(path: Path, member: tarfile.TarInfo) -> np.ndarray:
    with tarfile.open(path) as archive:
        if isinstance(archive.fileobj, io.BufferedReader) and not member.issparse():
            return _map(path)[member.offset_data :][: member.size]
        return _spool(archive.extractfile(member), member.size)


def _spool(file: IO[bytes] | Any, size: int) -> np.ndarray:
    folder = tempfile.gettempdir()
    if size > shutil.disk_usage(folder).free / 2:
        raise ValueError(
            f"it unpacks to {size / 2**30:.1f} GiB, over half of the room in {folder}; unpack it "
            "elsewhere first"
        )
    with tempfile.TemporaryFile() as spool:
        shutil.copyfileobj(file, spool)
        spool.flush()
        return np.memmap(spool, np.uint8, "r") if size else np.empty(0, np.uint8)


def _get(files: dict[PurePath, Callable[[], np.ndarray]], name: PurePath) -> np.ndarray:
    if name not in files:
        raise ValueError(f"its file {name} is missing")
    return files[name]()


def _map(path: PurePath) -> np.ndarray:
    if not os.path.isfile(path):
        raise ValueError(f"its file {path} is missing")
    return np.memmap(Path(path), np.uint8, "r") if os.path.getsize(path) else np.empty(0, np.uint8)


def _json(content: np.ndarray) -> Any:
    if len(content) > _MAX_METADATA_BYTES:
        raise ValueError(f"metadata may have {_MAX_METADATA_BYTES >> 20} MiB")
    try:
        return json.loads(content.tobytes())
    except UnicodeDecodeError:  # only descriptions can differ between code pages
        return json.loads(content.tobytes().decode("latin-1"))
