# SPDX-License-Identifier: GPL-3.0-or-later
"""The model file: a preamble, a deflated JSON header, the tensors and a SHA-256.

docs/model-format.md gives the layout.
"""

import hashlib
import json
import math
import os
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from lcgnet.atomic import atomic_write
from lcgnet.limits import MAX_MODEL_BYTES, check_count
from lcgnet.model import MAX_INDEX_BITS, Model, ModelError, Quantized

MAGIC = b"\x89LCG\r\n"
VERSION = 1
MAX_HEADER_BYTES = 1 << 20

_PREAMBLE = struct.Struct("<6sHII")  # magic, version, header bytes, file bytes
_DIGEST_BYTES = 32
_FIELDS = ("kind", "num_tx", "num_rx", "family", "noise_weight", "normalisation", "recipe")


def encode(model: Model) -> bytes:
    """The bytes of a model's file."""
    entries, payload = [], b""
    for name, tensor in model.tensors.items():
        entry: dict[str, Any] = {"name": name, "shape": tensor.shape}
        if isinstance(tensor, Quantized):
            entry |= {"bits": tensor.bits, "levels": len(tensor.table)}
            bits = np.unpackbits(tensor.indices.reshape(-1, 1), axis=1)[:, -tensor.bits :]
            payload += tensor.table.astype("<f4").tobytes() + np.packbits(bits).tobytes()
        else:
            payload += tensor.astype("<f4").tobytes()
        entries.append(entry)
    fields = {name: getattr(model, name) for name in _FIELDS} | {"tensors": entries}
    text = json.dumps(fields, separators=(",", ":"), default=_plain).encode()
    header = zlib.compress(text, 9)
    size = _PREAMBLE.size + len(header) + len(payload) + _DIGEST_BYTES
    if size > MAX_MODEL_BYTES or len(text) > MAX_HEADER_BYTES:
        raise ModelError(
            f"the model takes {size} bytes, and {len(text)} for its header; "
            f"the limits are {MAX_MODEL_BYTES} and {MAX_HEADER_BYTES}"
        )
    body = _PREAMBLE.pack(MAGIC, VERSION, len(header), size) + header + payload
    return body + hashlib.sha256(body).digest()


def decode(data: bytes) -> Model:
    """The model in a file's bytes. Anything but a whole, undamaged file raises `ModelError`."""
    header, payload = _verified_parts(data)
    try:
        inflater = zlib.decompressobj()
        text = inflater.decompress(header, MAX_HEADER_BYTES)
        if not inflater.eof:
            raise ModelError(f"the header is incomplete, or over {MAX_HEADER_BYTES} bytes")
        fields = json.loads(text)
        tensors = _read_tensors(fields["tensors"], payload)
        return Model(tensors=tensors, **{name: fields[name] for name in _FIELDS})
    except ModelError:
        raise
    except KeyError as error:
        raise ModelError(f"the header lacks {error}") from None
    except (zlib.error, ValueError, TypeError, RecursionError) as error:
        raise ModelError(f"the header is malformed: {error}") from None


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model. A file already at `path` stays whole until the new one is complete."""
    data = encode(model)
    with atomic_write(path) as file:
        file.write(data)


def read_model(path: Path) -> Model:
    """Read the model file at `path`, naming it in any error."""
    try:
        if not path.is_file():
            raise ModelError("it is a folder or a device, not a file")
        size = path.stat().st_size
        if size > MAX_MODEL_BYTES:
            raise ModelError(f"it has {size} bytes, over the limit of {MAX_MODEL_BYTES}")
        return decode(path.read_bytes())
    except OSError as error:
        raise ModelError(f"cannot load the model {path}: {error.strerror}") from error
    except ModelError as error:
        raise ModelError(f"cannot load the model {path}: {error}") from None


def _verified_parts(data: bytes) -> tuple[bytes, bytes]:
    if not data:
        raise ModelError("the file is empty")
    if not MAGIC.startswith(data[: len(MAGIC)]):
        if data.startswith(b"version https://git-lfs"):
            raise ModelError("it is a Git LFS pointer; `git lfs pull` fetches the model")
        if data[1:4] == MAGIC[1:4]:
            raise ModelError("the file is damaged, perhaps by a transfer in text mode")
        raise ModelError("it is not an LcgNet model file; `lcgnet train` writes those")
    if len(data) < _PREAMBLE.size + _DIGEST_BYTES:
        raise ModelError(f"the file is truncated: it has only {len(data)} bytes")
    _, version, header_bytes, size = _PREAMBLE.unpack_from(data)
    if size != len(data):
        fault = "truncated or damaged" if size > len(data) else "damaged"
        raise ModelError(f"the file is {fault}: it has {len(data)} bytes and should have {size}")
    body = data[:-_DIGEST_BYTES]
    if hashlib.sha256(body).digest() != data[-_DIGEST_BYTES:]:
        raise ModelError("the file is damaged: its checksum does not match")
    if version != VERSION:
        raise ModelError(
            f"it has format version {version} and this release reads version {VERSION}; "
            "upgrade gr-lcgnet"
        )
    split = _PREAMBLE.size + header_bytes
    return body[_PREAMBLE.size : split], body[split:]


def _read_tensors(entries: list[dict[str, Any]], payload: bytes) -> dict[str, Any]:
    tensors: dict[str, Any] = {}
    offset = 0

    def take(count: int, dtype: str) -> np.ndarray:
        nonlocal offset
        start, offset = offset, offset + count * np.dtype(dtype).itemsize
        if offset > len(payload):
            raise ModelError("the header describes more data than the file holds")
        return np.frombuffer(payload, dtype, count, start)

    for entry in entries:
        name = entry["name"]
        if not isinstance(name, str) or name in tensors:
            raise ModelError(f"a tensor's name is repeated or is not text: {name!r:.40}")
        if len(entry["shape"]) > 8:
            raise ModelError(f"the tensor {name!r:.40} has more than 8 axes")
        shape = [check_count("an axis", length, MAX_MODEL_BYTES) for length in entry["shape"]]
        count = check_count("a tensor's size", math.prod(shape), MAX_MODEL_BYTES // 4)
        if "bits" not in entry:
            tensors[name] = take(count, "<f4").reshape(shape)
            continue
        bits = check_count("bits", entry["bits"], MAX_INDEX_BITS)
        table = take(check_count("levels", entry["levels"], 1 << bits), "<f4")
        unpacked = np.unpackbits(take((count * bits + 7) // 8, "u1"), count=count * bits)
        indices = np.packbits(unpacked.reshape(count, bits), axis=1) >> (8 - bits)
        tensors[name] = Quantized(table, indices.reshape(shape), bits)
    if offset != len(payload):
        raise ModelError("the file holds more data than its header describes")
    return tensors


def _plain(value: Any) -> Any:
    """Turn the numpy values and paths in a recipe into JSON's types."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
