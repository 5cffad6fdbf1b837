# SPDX-License-Identifier: GPL-3.0-or-later
"""The results of decoding a recording. They wait on disk, since they can be larger than memory."""

from __future__ import annotations

import math
import shutil
import tempfile
import zipfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from lcgnet.atomic import atomic_write
from lcgnet.extras import require
from lcgnet.files._writers import Writer, _write_npz
from lcgnet.ofdm import Frame
from lcgnet.plotting import plot_format

_USER_FIGURES = ("sinr_db", "evm_db", "distortion_db", "frequency_offset")
_POINTS_PLOTTED = 4000
_COPY_BYTES = 1 << 18


class _Spool:
    """A table in a temporary file."""

    def __init__(self, file: IO[bytes], dtype: Any, row_shape: tuple[int, ...]) -> None:
        self.file, self.dtype, self.shape = file, np.dtype(dtype), (0, *row_shape)

    def add(self, rows: Any) -> None:
        self.file.write(np.ascontiguousarray(rows, self.dtype).data)
        self.shape = (self.shape[0] + len(rows), *self.shape[1:])

    def mapped(self) -> np.ndarray:
        self.file.flush()
        return np.memmap(self.file, self.dtype, "r", shape=self.shape)

    def copy_as_npy(self, target: IO[bytes]) -> None:
        header = {"descr": self.dtype.str, "fortran_order": False, "shape": self.shape}
        np.lib.format.write_array_header_1_0(target, header)
        self.file.seek(0)
        shutil.copyfileobj(self.file, target, _COPY_BYTES)


class Results(ExitStack):
    """The `saved` outputs, a row for each vector, and each frame's start and quality.

    `order` puts each OFDM symbol's rows in another order than by ascending bin.
    """

    def __init__(
        self,
        frame: Frame,
        saved: Sequence[str],
        folder: Path | None,
        order: np.ndarray | None = None,
    ) -> None:
        super().__init__()
        self.frame, self.saved = frame, saved
        self.frames = 0
        self.frames_on_air = np.zeros(frame.users, int)
        self.blocks_passed = np.zeros(frame.users, int)
        self.first_estimates = [np.empty(0, np.complex64)] * frame.users
        self._folder = folder
        self._rows = None
        if order is not None:
            self._rows = (np.arange(frame.data_symbols)[:, None] * len(order) + order).ravel()
        self._sums = {name: np.zeros(frame.users) for name in _USER_FIGURES}
        self._spools: dict[str, _Spool] = {}

    def add(self, results: Sequence[Any]) -> None:
        """Take a list of the receiver's `Result`s."""
        if not results:
            return
        self.frames += len(results)
        for name in self.saved:
            for result in results:
                rows = getattr(result, name)
                rows = rows[None] if name == "payloads" else rows
                self.add_rows(name, rows if self._rows is None else rows[self._rows])
        if results[0].crc_ok is not None:
            crc_ok = np.array([result.crc_ok for result in results])
            self.blocks_passed += crc_ok.sum(axis=0)
            self.add_rows("crc_ok", crc_ok)
        on_air = np.array([result.quality["on_air"] for result in results], bool)
        self.frames_on_air += on_air.sum(axis=0)
        self.add_rows("frame_start", np.array([result.start for result in results], np.int64))
        self.add_rows("on_air", on_air)
        for name, total in self._sums.items():
            values = np.array([result.quality[name] for result in results], np.float32)
            self.add_rows(name, values)
            powers = 10 ** (values.astype(float) / 10) if name.endswith("_db") else values
            total += powers.sum(axis=0, where=on_air)
        for user, kept in enumerate(self.first_estimates):
            if len(kept) < _POINTS_PLOTTED and results[0].estimates is not None:
                new = [results[n].estimates[:, user] for n in np.flatnonzero(on_air[:, user])]
                self.first_estimates[user] = np.concatenate([kept, *new])[:_POINTS_PLOTTED]

    def add_rows(self, name: str, rows: np.ndarray) -> None:
        """Add to any table, which is saved with the others."""
        if self.saved:
            if name not in self._spools:
                file = self.enter_context(tempfile.TemporaryFile(dir=self._folder))  # noqa: SIM115
                self._spools[name] = _Spool(file, rows.dtype, rows.shape[1:])
            self._spools[name].add(rows)

    def means(self) -> dict[str, np.ndarray]:
        """Each user's figures over its frames, or NaN. Decibels are averaged as powers."""
        with np.errstate(divide="ignore", invalid="ignore"):
            means = {name: total / self.frames_on_air for name, total in self._sums.items()}
            return {k: 10 * np.log10(v) if k.endswith("_db") else v for k, v in means.items()}

    def save(self, file: BinaryIO, write: Writer, with_frames: bool) -> None:
        if write is _write_npz:
            with zipfile.ZipFile(file, "w") as archive:
                for name, spool in self._spools.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        spool.copy_as_npy(member)
        else:
            names = self._spools if with_frames else self.saved
            write(file, {name: self._spools[name].mapped() for name in names})


def plot_constellations(results: Results, path: Path) -> None:
    """Draw each user's first estimates, over the constellation's points."""
    users = results.frame.users
    columns = min(users, max(4, math.ceil(users**0.5)))
    rows = math.ceil(users / columns)
    figure = require("matplotlib.figure").Figure((3.2 * columns, 3.4 * rows), layout="constrained")
    for user, evm_db in enumerate(results.means()["evm_db"]):
        axes = figure.add_subplot(rows, columns, user + 1, aspect="equal")
        estimates, points = results.first_estimates[user], results.frame.constellations[user].points
        reach = 1.45 * np.abs(points.view(np.float32)).max()
        quality = f"EVM {evm_db:.1f} dB" if len(estimates) else "not on the air"
        axes.plot(estimates.real, estimates.imag, ".", markersize=2, alpha=0.5)
        axes.plot(points.real, points.imag, "+", color="black")
        axes.set(title=f"User {user}: {quality}", xlabel="In-phase", ylabel="Quadrature")
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    with atomic_write(path) as file:
        figure.savefig(file, format=plot_format(path), dpi=110)
