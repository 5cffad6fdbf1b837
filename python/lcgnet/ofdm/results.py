# SPDX-License-Identifier: GPL-3.0-or-later
"""The results of decoding a recording. They wait on disk, since they can be larger than memory."""

from __future__ import annotations

import math
import shutil
import tempfile
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from lcgnet.atomic import atomic_write
from lcgnet.detection import OUTPUT_TYPES
from lcgnet.extras import require
from lcgnet.files._writers import Writer, _write_csv, _write_npz
from lcgnet.ofdm import Frame
from lcgnet.plotting import plot_format

_USER_FIGURES = ("sinr_db", "evm_db", "distortion_db", "frequency_offset")
_POINTS_PLOTTED = 4000


class _Spool:
    """A table in a temporary file."""

    def __init__(self, file: IO[bytes], dtype: Any, row_shape: tuple[int, ...]) -> None:
        self.file, self.dtype, self.shape = file, np.dtype(dtype), (0, *row_shape)

    def add(self, rows: Any) -> None:
        self.file.write(np.ascontiguousarray(rows, self.dtype).data)
        self.shape = (self.shape[0] + len(rows), *self.shape[1:])

    def mapped(self) -> np.ndarray:
        if not self.shape[0]:
            return np.empty(self.shape, self.dtype)
        self.file.flush()
        return np.memmap(self.file, self.dtype, "r", shape=self.shape)

    def copy_as_npy(self, target: IO[bytes]) -> None:
        header = {"descr": self.dtype.str, "fortran_order": False, "shape": self.shape}
        np.lib.format.write_array_header_1_0(target, header)
        self.file.seek(0)
        shutil.copyfileobj(self.file, target)


class Results(ExitStack):
    """The `saved` outputs, a row for each vector, and each frame's start and quality."""

    def __init__(self, frame: Frame, saved: Sequence[str], folder: Path | None) -> None:
        super().__init__()
        self.frame, self.saved = frame, saved
        self.frames = 0
        self.first_estimates = np.empty((0, frame.users), np.complex64)
        self._sums = {name: np.zeros(frame.users) for name in _USER_FIGURES}
        tables: dict[str, tuple[Any, tuple[int, ...]]]
        tables = {name: (OUTPUT_TYPES[name], (frame.users * self.width(name),)) for name in saved}
        tables["frame_start"] = (np.int64, ())
        tables |= dict.fromkeys(_USER_FIGURES, (np.float32, (frame.users,)))
        self._spools = {
            name: _Spool(self.enter_context(tempfile.TemporaryFile(dir=folder)), *table)  # noqa: SIM115
            for name, table in tables.items()
        }

    def width(self, name: str) -> int:
        """The values that one symbol takes."""
        return self.frame.constellation.bits_per_symbol if name in ("bits", "llrs") else 1

    def add_rows(self, name: str, rows: np.ndarray) -> None:
        if name in self.saved:
            self._spools[name].add(rows)
        if name == "estimates" and len(self.first_estimates) < _POINTS_PLOTTED:
            self.first_estimates = np.concatenate([self.first_estimates, rows])[:_POINTS_PLOTTED]

    def add_frame(self, quality: Mapping[str, Any]) -> None:
        self.frames += 1
        for name in ("frame_start", *_USER_FIGURES):
            self._spools[name].add([quality[name]])
        for name, total in self._sums.items():
            total += 10 ** (quality[name] / 10) if name.endswith("_db") else quality[name]

    def means(self) -> dict[str, np.ndarray]:
        """Each user's figures over all frames. Decibels are averaged as powers."""
        means = {name: total / self.frames for name, total in self._sums.items()}
        return {name: 10 * np.log10(v) if name.endswith("_db") else v for name, v in means.items()}

    def save(self, file: BinaryIO, write: Writer, with_frames: bool) -> None:
        if write is _write_npz:
            with zipfile.ZipFile(file, "w") as archive:
                for name, spool in self._spools.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        spool.copy_as_npy(member)
        elif self.frames or write is not _write_csv:
            names = self._spools if with_frames else self.saved
            write(file, {name: self._spools[name].mapped() for name in names})


def plot_constellations(results: Results, path: Path) -> None:
    """Draw each user's first estimates, over the constellation's points."""
    users, points = results.frame.users, results.frame.constellation.points
    columns = min(users, max(4, math.ceil(users**0.5)))
    rows = math.ceil(users / columns)
    figure = require("matplotlib.figure").Figure((3.2 * columns, 3.4 * rows), layout="constrained")
    reach = 1.45 * np.abs(points.view(np.float32)).max()
    for user, evm_db in enumerate(results.means()["evm_db"]):
        axes = figure.add_subplot(rows, columns, user + 1, aspect="equal")
        estimates = results.first_estimates[:, user]
        axes.plot(estimates.real, estimates.imag, ".", markersize=2, alpha=0.5)
        axes.plot(points.real, points.imag, "+", color="black")
        axes.set(title=f"User {user}: EVM {evm_db:.1f} dB", xlabel="In-phase", ylabel="Quadrature")
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    with atomic_write(path) as file:
        figure.savefig(file, format=plot_format(path), dpi=110)
