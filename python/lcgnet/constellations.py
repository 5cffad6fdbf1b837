# SPDX-License-Identifier: GPL-3.0-or-later
"""Constellations: their points, bit labels and hard decisions."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lcgnet.limits import MAX_POINTS

_BITS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
NAMES = tuple(_BITS)


@dataclass(frozen=True, eq=False)
class Grid:
    """A square QAM or real PAM constellation, as evenly spaced levels on each axis."""

    levels: NDArray[np.float64]
    """Ascending, at the scale where the constellation has unit energy."""
    labels: NDArray[np.intp]
    """The label at [real level, imaginary level]. A real constellation has one column."""

    @property
    def step(self) -> float:
        return float(self.levels[1] - self.levels[0])

    def nearest(self, values: NDArray) -> NDArray[np.intp]:
        """The index of the level nearest to each real, unit-energy value."""
        count = len(self.levels)
        return np.clip(np.floor(values / self.step + count / 2), 0, count - 1).astype(np.intp)


class Constellation:
    """Points in label order. A label's bits are written most significant first."""

    def __init__(self, points: ArrayLike, name: str | None = None) -> None:
        self.points = _checked_points(points)
        self.name = name or f"{len(self.points)}-point"
        self.bits_per_symbol = len(self.points).bit_length() - 1
        self.energy = float(np.mean(np.abs(self.points.astype(complex)) ** 2))
        self.unit_points = self.points.astype(complex) / np.sqrt(self.energy)
        self.is_real = bool(np.all(np.abs(self.unit_points.imag) < 1e-4))
        self.grid = _find_grid(self.unit_points, self.is_real)
        shifts = np.arange(self.bits_per_symbol)[::-1]
        self.label_bits = (np.arange(len(self.points))[:, None] >> shifts & 1).astype(np.uint8)

    def __repr__(self) -> str:
        return f"Constellation({self.name})"

    def modulate(self, bits: ArrayLike) -> NDArray[np.complex64]:
        """Map bits to points. The last axis shrinks by `bits_per_symbol`."""
        bits = np.atleast_1d(bits)
        count, extra = divmod(bits.shape[-1], self.bits_per_symbol)
        if extra:
            raise ValueError(
                f"{bits.shape[-1]} bits do not fill {self.name} symbols "
                f"of {self.bits_per_symbol} bits each"
            )
        if np.any((bits != 0) & (bits != 1)):
            raise ValueError("bits must be 0 or 1, one to an element")
        groups = bits.astype(np.uint16).reshape(*bits.shape[:-1], count, self.bits_per_symbol)
        labels: NDArray = np.zeros(groups.shape[:-1], np.uint16)
        for position in range(self.bits_per_symbol):
            labels = labels << 1 | groups[..., position]
        return self.points[labels]

    def decide(self, values: ArrayLike) -> NDArray[np.intp]:
        """The label of the point nearest to each value."""
        unit = np.nan_to_num(np.asarray(values), posinf=1e30, neginf=-1e30) / np.sqrt(self.energy)
        if self.grid is not None:
            column = 0 if self.is_real else self.grid.nearest(unit.imag)
            return self.grid.labels[self.grid.nearest(unit.real), column]
        labels, least = np.zeros(unit.shape, np.intp), np.full(unit.shape, np.inf)
        for label, point in enumerate(self.unit_points):
            distance = abs(point) ** 2 - 2 * (unit * point.conjugate()).real
            labels[distance < least] = label
            least = np.minimum(least, distance)
        return labels

    def bits(self, labels: ArrayLike) -> NDArray[np.uint8]:
        """Unpack labels to bits. The last axis grows by `bits_per_symbol`."""
        labels = np.atleast_1d(labels)
        shape = (*labels.shape[:-1], labels.shape[-1] * self.bits_per_symbol)
        return self.label_bits.take(labels, axis=0).reshape(shape)


def as_constellation(spec: Any) -> Constellation:
    """Take a name, a GNU Radio constellation object, or points in label order."""
    if isinstance(spec, Constellation):
        return spec
    if isinstance(spec, str):
        name = spec.strip().lower().replace("-", "")
        if name not in _BITS:
            raise ValueError(
                f"unknown constellation {spec!r}: use one of {', '.join(NAMES)}, "
                "a GNU Radio constellation object, or an array of points"
            )
        return _named(name)
    if callable(getattr(spec, "points", None)):
        return Constellation(_gnuradio_points(spec))
    return Constellation(spec)


@cache
def _named(name: str) -> Constellation:
    if name == "bpsk":
        return Constellation([-1.0, 1.0], name)
    half = _BITS[name] // 2
    count = 1 << half
    index = np.arange(count)
    levels = np.empty(count)
    levels[index ^ index >> 1] = (2 * index - count + 1) * np.sqrt(1.5 / (count**2 - 1))
    points = levels[:, None] + 1j * levels
    # GNU Radio's QAM has the real axis in the high bits, and its QPSK in the low bit.
    return Constellation((points.T if name == "qpsk" else points).ravel(), name)


def _gnuradio_points(source: Any) -> NDArray:
    if source.dimensionality() != 1:
        raise ValueError(
            f"the constellation has {source.dimensionality()} complex dimensions a symbol; "
            "the detectors take one"
        )
    points = np.asarray(source.points())
    return points[list(source.pre_diff_code())] if source.apply_pre_diff_code() else points


def _checked_points(given: ArrayLike) -> NDArray[np.complex64]:
    array = np.asarray(given)
    if array.ndim != 1 or array.dtype.kind not in "iufc":
        raise ValueError(
            f"a constellation is one of {', '.join(NAMES)}, a GNU Radio constellation object, "
            f"or a flat array of points, not {given!r:.60}"
        )
    count = len(array)
    if not 2 <= count <= MAX_POINTS or count & (count - 1):
        raise ValueError(
            f"a constellation needs a power of two of points, from 2 to {MAX_POINTS}, not {count}"
        )
    points = array.astype(np.complex64)
    if not np.all(np.isfinite(points)):
        raise ValueError("the constellation has a point that is NaN or infinite")
    if len(np.unique(points)) != count:
        raise ValueError("the constellation has the same point under two labels")
    points.flags.writeable = False
    return points


def _find_grid(points: NDArray, is_real: bool) -> Grid | None:
    count = len(points) if is_real else round(len(points) ** 0.5)
    columns = 1 if is_real else count
    if count * columns != len(points):
        return None
    levels = np.linspace(1 - count, count - 1, count)
    levels /= np.sqrt(np.mean(levels**2) * (1 if is_real else 2))
    ideal = levels[:, None] + (0 if is_real else 1j * levels)
    grid = Grid(levels, np.full((count, columns), -1))
    grid.labels[grid.nearest(points.real), 0 if is_real else grid.nearest(points.imag)] = np.arange(
        len(points)
    )
    if grid.labels.min() < 0 or np.abs(points[grid.labels] - ideal).max() > 1e-3 * grid.step:
        return None
    return grid
