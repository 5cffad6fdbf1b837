# SPDX-License-Identifier: GPL-3.0-or-later
"""An npy file of channel matrices that grows, and can be read at any moment."""

from __future__ import annotations

import os
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgnet.ofdm.frame import Frame

LIMIT = 20_000
"""The matrices that a recording stops at, unless it is given another number."""

_HEADER_BYTES = 128


class ChannelLog:
    """Appends (Nr, Nt) complex64 matrices. The header counts them only once they are written."""

    def __init__(self, path: str | os.PathLike[str], num_tx: int, num_rx: int) -> None:
        if not os.fspath(path):
            raise ValueError("give the name of a file for the channels, such as site.npy")
        self._path, self._shape = Path(path).expanduser().absolute(), (num_rx, num_tx)
        if not self._path.parent.is_dir():
            raise FileNotFoundError(f"cannot write {path}: there is no folder {self._path.parent}")
        self.count = self._stored()
        if not os.access(self._path if self._path.exists() else self._path.parent, os.W_OK):
            raise PermissionError(f"cannot write {path}: permission denied")

    def append(self, matrices: NDArray) -> None:
        if not len(matrices):
            return
        stored = self._stored()  # The file may have been moved away for training.
        with self._path.open("r+b" if stored else "wb") as file:
            if not stored:
                file.write(self._header(0))
            file.seek(_HEADER_BYTES + stored * 8 * self._shape[0] * self._shape[1])
            file.write(np.ascontiguousarray(matrices, "<c8").data)
            file.seek(0)
            file.write(self._header(stored + len(matrices)))
        self.count = stored + len(matrices)

    def _header(self, count: int) -> bytes:
        text = str({"descr": "<c8", "fortran_order": False, "shape": (count, *self._shape)})
        start = np.lib.format.magic(1, 0) + struct.pack("<H", _HEADER_BYTES - 10)
        return (start + text.encode()).ljust(_HEADER_BYTES - 1) + b"\n"

    def _stored(self) -> int:
        if not self._path.exists() or self._path.stat().st_size == 0:
            return 0
        with self._path.open("rb") as file:
            try:
                np.lib.format.read_magic(file)
                shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
            except ValueError:
                pass
            else:
                is_ours = (shape[1:], fortran_order, dtype.str) == (self._shape, False, "<c8")
                size = _HEADER_BYTES + 8 * int(np.prod(shape))
                if is_ours and file.tell() == _HEADER_BYTES and self._path.stat().st_size >= size:
                    return int(shape[0])
        raise ValueError(
            f"{self._path} exists, and is not a recording of {self._shape[1]}x{self._shape[0]} "
            "channels to continue; move it, or choose another name"
        )


def record_channels(log: ChannelLog, frame: Frame, results: Sequence[Any]) -> None:
    """Keep a matrix from each symbol, a bin further each time, of frames with all users on air."""
    for result in results:
        if result.quality["on_air"].all() and log.count < LIMIT:
            bins, symbols = len(frame.data_bins), np.arange(frame.data_symbols)
            rows = symbols * bins + (log.count + symbols) % bins
            log.append(result.white_channels[rows[: LIMIT - log.count]])
