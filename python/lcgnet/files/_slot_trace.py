# SPDX-License-Identifier: GPL-3.0-or-later
"""The HDF5 recordings of Agora and RENEW Sounder, a frame at a time.

/Data/Pilot_Samples and /Data/UplinkData are indexed [frame, cell, slot, antenna, I and Q]. They
grow by thousands of frames at once, and whatever was never written reads as zeros.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lcgnet import limits
from lcgnet.files._hdf5 import is_hdf5
from lcgnet.files._slot_layout import read_layout

_PILOTS, _UPLINK = "Data/Pilot_Samples", "Data/UplinkData"
_MAX_FRAME_BYTES = 1 << 30
_MAX_CHANNEL_BYTES = 1 << 30
_MAX_FRAMES = 1 << 24


def is_slot_trace(path: str | os.PathLike[str]) -> bool:
    path = Path(path).expanduser()
    if not path.is_file() or not is_hdf5(path):
        return False
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return _PILOTS in file or "BS_FRAME_SCHED" in getattr(file.get("Data"), "attrs", ())
    except (OSError, KeyError, RuntimeError):  # the general reader names the damage
        return False


@dataclass(frozen=True)
class Grids:
    """One frame after the FFT, with bin 0 at the carrier and the earliest user at no delay."""

    pilots: np.ndarray
    """(users, symbols, FFT bins, antennas)"""
    uplink: np.ndarray
    """(slots, symbols, FFT bins, antennas)"""
    lost_antennas: int
    """Those that lack a slot which others have. They are set to zero throughout."""


class SlotTrace:
    """One recording. Sounder writes a file for each group of antennas, so there may be several."""

    def __init__(self, paths: Sequence[str | os.PathLike[str]]) -> None:
        import h5py

        self.name = str(paths[0])
        with self._reading():
            files = [h5py.File(Path(path).expanduser(), "r") for path in paths]
            self._files = sorted(files, key=lambda file: _attribute(file, "ANT_OFFSET"))
            self._check_files()
            first = self._files[0]
            self.layout = read_layout(dict(first["Data"].attrs), first[_PILOTS].shape)
            self._pilots = [file[_PILOTS] for file in self._files]
            self._uplink = [file[_UPLINK] for file in self._files if _UPLINK in file]
            self.uplink_slots: int = self._uplink[0].shape[2] if self._uplink else 0
            self.num_rx: int = sum(part.shape[1] * part.shape[3] for part in self._pilots)
            limits.check_count("the number of antennas", self.num_rx, limits.MAX_ANTENNAS)
            self.frames = np.unique(np.concatenate([_written(part) for part in self._pilots]))
            """The numbers of the frames that are not padding."""
            if not len(self.frames):
                raise ValueError("all its frames are empty")
            self._place_subcarriers()
        if (total := _attribute(first, "ANT_TOTAL")) > self.num_rx:
            warnings.warn(
                f"{self.name} has {self.num_rx} of the recording's {total} antennas; the others "
                "are in files beside it",
                stacklevel=2,
            )

    def grids(self, number: int, with_uplink: bool = True) -> Grids:
        layout = self.layout
        with self._reading():
            slots = _slots(self._pilots, number)[: layout.users]
            if with_uplink and self._uplink:
                slots = np.concatenate([slots, _slots(self._uplink, number)])
        is_written = slots.any(axis=2)
        is_lost = (is_written.any(axis=1)[:, None] & ~is_written).any(axis=0)
        slots[:, is_lost] = 0
        start, delay = self._timing(slots[: layout.users])
        size = layout.fft_size
        firsts = start + np.arange(layout.symbols_per_slot) * (size + layout.prefix)
        bodies = slots[:, :, firsts[:, None] + (np.arange(size) + delay) % size]
        grid = np.fft.fft(bodies, norm="ortho").transpose(0, 2, 3, 1)
        lost = int(np.sum(is_lost & is_written.any(axis=0)))
        return Grids(grid[: layout.users], grid[layout.users :], lost)

    def channels(self, num_tx: int | None = None, num_rx: int | None = None) -> np.ndarray:
        """Least-squares estimates (count, Nr, Nt), by frame and then by rising frequency."""
        users, size = self.layout.users, self.layout.fft_size
        if (num_tx or users, num_rx or self.num_rx) != (users, self.num_rx):
            raise ValueError(
                f"{self.name} has {users} users and {self.num_rx} antennas, not {num_tx or users} "
                f"and {num_rx or self.num_rx}; give --tx {users} --rx {self.num_rx}"
            )
        bins = np.fft.fftshift(np.arange(size))
        bins = bins[self.training[bins] != 0]
        step = -(-len(self.frames) * len(bins) * self.num_rx * users * 8 // _MAX_CHANNEL_BYTES)
        numbers, count = self.frames[::step], 0
        channels = np.empty((len(numbers), len(bins), self.num_rx, users), np.complex64)
        for number in numbers:
            grids = self.grids(number, with_uplink=False)
            if not grids.lost_antennas and grids.pilots.any(axis=(1, 2, 3)).all():
                pilots = steady(grids.pilots).mean(axis=1)[:, bins] / self.training[bins, None]
                channels[count], count = pilots.transpose(1, 2, 0), count + 1
        if not count:
            raise ValueError(f"every frame of {self.name} lacks some pilots")
        if count < len(self.frames):
            cause = f"one in {step} fits in memory" if step > 1 else "the others lack some pilots"
            warnings.warn(
                f"{count} of the {len(self.frames)} frames of {self.name} are used: {cause}",
                stacklevel=3,
            )
        return channels[:count].reshape(-1, self.num_rx, users)

    def _check_files(self) -> None:
        shapes, end = set(), 0
        for file in self._files:
            if _PILOTS not in file:
                raise ValueError(f"it has no /{_PILOTS}, so it is not a base station's recording")
            parts = [file[name] for name in (_PILOTS, _UPLINK) if name in file]
            for part in parts:
                if part.ndim != 5 or part.shape[3:] != parts[0].shape[3:] or part.shape[4] % 2:
                    raise ValueError(
                        f"{part.name} has shape {part.shape}; expected frames, cells, slots, "
                        "antennas, and I and Q in turn"
                    )
                if 4 * np.prod(part.shape[1:], dtype=float) > _MAX_FRAME_BYTES:
                    raise ValueError(f"a frame of {part.name}, {part.shape[1:]}, is over 1 GiB")
                limits.check_count("the number of frames", len(part), _MAX_FRAMES)
            shapes.add(tuple(part.shape[2::2] for part in parts))
            offset = _attribute(file, "ANT_OFFSET")
            if offset < end or len(shapes) > 1:
                raise ValueError(
                    f"{file.filename} does not hold other antennas of the same recording; "
                    "give one recording at a time"
                )
            end = offset + parts[0].shape[3]

    def _place_subcarriers(self) -> None:
        """Both programs have numbered from the carrier and from the edge, and files do not say."""
        layout = self.layout
        size = layout.fft_size
        numbers = self.frames[:: max(1, len(self.frames) // 3)]
        slots = [_slots(self._pilots, number)[: layout.users] for number in numbers]

        def match(shift: int) -> float:
            training = np.roll(layout.training, shift)
            return sum(self._correlate(each, training).max(axis=1).sum() for each in slots)

        shift = max((size // 2, 0), key=match)
        self.training = np.roll(layout.training, shift)
        for each in (shift, size // 2 - shift):
            self.data_bins = (layout.data_subcarriers + each) % size
            self.pilot_bins = (layout.pilot_subcarriers + each) % size
            if self.training[self.data_bins].all():
                return
        raise ValueError("its OFDM_DATA_SC has subcarriers that its training symbol leaves empty")

    def _correlate(self, slots: np.ndarray, training: np.ndarray) -> np.ndarray:
        """Each slot's match with the training, over what noise gives, for each first window."""
        layout = self.layout
        size, period = layout.fft_size, layout.fft_size + layout.prefix
        wave = np.fft.ifft(training)
        length = 1 << (layout.slot_length + layout.prefix - 1).bit_length()
        spectra = np.fft.fft(slots, length) * np.fft.fft(wave / np.linalg.norm(wave), length).conj()
        power = (abs(np.fft.ifft(spectra)) ** 2).sum(axis=1)
        firsts = np.arange(layout.symbols_per_slot) * period
        starts = np.arange(layout.slot_length + layout.prefix - firsts[-1] - size + 1)
        noise = (abs(slots) ** 2).sum(axis=1).mean(axis=1) + 1e-30
        return power[:, starts[:, None] + firsts].mean(axis=2) / noise[:, None]

    def _timing(self, pilots: np.ndarray) -> tuple[int, int]:
        """Where a slot's first FFT window is to start, and the earliest user's delay in it."""
        layout = self.layout
        latest = layout.slot_length - layout.symbols_per_slot * (layout.fft_size + layout.prefix)
        latest += layout.prefix
        if not latest:
            return 0, 0
        match = self._correlate(pilots, self.training)
        peaks = match.argmax(axis=1)[match.max(axis=1) > min(8, layout.fft_size / 8)]
        if not len(peaks):
            return layout.padding + layout.prefix, 0
        spare = max(0, layout.prefix - np.ptp(peaks))
        start = int(np.clip(peaks.min() - spare // 4, 0, latest))
        return start, int(peaks.min()) - start

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (FileNotFoundError, PermissionError):
            raise
        except (ValueError, OSError, KeyError, TypeError, IndexError, AttributeError) as error:
            raise ValueError(
                f"cannot read {self.name} as an Agora or Sounder recording: {error}"
            ) from error


def steady(pilots: np.ndarray) -> np.ndarray:
    """Undo the turn that each user's frequency offset gives its training symbols."""
    turns = np.angle(np.sum(pilots[:, 1:] * pilots[:, :-1].conj(), axis=(1, 2, 3)))
    return pilots * np.exp(-1j * np.outer(turns, range(pilots.shape[1])))[..., None, None]


def _attribute(file: Any, name: str) -> int:
    return int(np.ravel(file["Data"].attrs.get(name, 0))[0])


def _slots(datasets: Sequence[Any], number: int) -> np.ndarray:
    """One frame as (slots, antennas, samples), with full scale at 1."""
    parts = []
    for dataset in datasets:
        values = np.zeros(dataset.shape[1:], np.float32)
        if number < len(dataset):
            values[:] = dataset[number]
        if dataset.dtype.kind == "i":
            values *= 2.0**-15
        parts += list(values.view(np.complex64))
    return np.concatenate(parts, axis=1)


def _written(dataset: Any) -> np.ndarray:
    """The frames that hold anything. One slot of one antenna settles most."""
    count, step = len(dataset), max(1, (1 << 22) // dataset.shape[4])
    is_written = np.zeros(count, bool)
    size = dataset.dtype.itemsize * int(np.prod(dataset.shape[1:]))
    stored = None if dataset.compression else dataset.id.get_storage_size()
    for first in range(0, count, step):
        is_written[first : first + step] = dataset[first : first + step, 0, 0, 0].any(axis=1)
    unexplained = np.inf if stored is None else stored
    if is_written.sum() * size != stored:
        # Some packets were lost. Look at whole frames, until all that is stored has been seen.
        for number in range(count):
            rows = dataset[number].any(axis=-1)
            is_written[number] = rows.any()
            unexplained -= rows.mean() * size
            if unexplained < 1:
                break
    return np.flatnonzero(is_written)
