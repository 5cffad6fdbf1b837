# SPDX-License-Identifier: GPL-3.0-or-later
"""From an equalised observation of each symbol to symbols, bits and log-likelihood ratios."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.detect import LEAST_VARIANCE, LLR_LIMIT
from lcgnet.constellations import Constellation
from lcgnet.detection import ERASED, Outputs

_LARGEST = 1e15  # Estimates are clipped, so that a diverged network's stay finite when squared.


@dataclass(eq=False)
class Equalised:
    """What an algorithm knows of each symbol, at unit energy. Arrays are (B, K, Nt)."""

    estimates: NDArray
    """Given to the user."""
    observation: NDArray
    """The symbol plus Gaussian noise, with no bias. The nearest point is the decided symbol."""
    variance: NDArray | None = None
    """That noise's complex variance: each axis has half. For LLRs; it may be (B, 1, Nt)."""
    status: NDArray[np.uint8] | None = None
    """(B, K). None means that all were detected."""
    llrs: NDArray | None = None
    """(B, K, Nt × bits), from an algorithm that has better ones than `observation` gives."""


def write_outputs(
    constellation: Constellation, result: Equalised, erased: NDArray[np.bool_], out: Outputs
) -> None:
    """Fill the arrays in `out`. An erased vector gets zero estimates, bits and LLRs."""
    scale = np.sqrt(constellation.energy)
    out["status"][...] = np.where(erased, ERASED, 0 if result.status is None else result.status)
    if "estimates" in out:
        out["estimates"][...] = _bounded(result.estimates) * scale
        out["estimates"][erased] = 0
    if "symbols" in out or "bits" in out:
        labels = constellation.decide(_bounded(result.observation) * scale)
        labels[erased] = 0
        if "symbols" in out:
            out["symbols"][...] = constellation.points[labels]
        if "bits" in out:
            out["bits"][...] = constellation.bits(labels)
    if "llrs" in out:
        llrs = result.llrs
        if llrs is None:
            assert result.variance is not None
            llrs = gaussian_llrs(constellation, _bounded(result.observation), result.variance)
        out["llrs"][...] = np.clip(llrs, -LLR_LIMIT, LLR_LIMIT)
        out["llrs"][erased] = 0


def gaussian_llrs(constellation: Constellation, observation: NDArray, variance: NDArray) -> NDArray:
    """The exact log P(1)/P(0) of each bit, given unit-energy symbols in Gaussian noise."""
    points, ones = constellation.unit_points, constellation.label_bits.astype(float)
    values = observation.ravel()
    precision = 1 / np.maximum(np.broadcast_to(variance, observation.shape).ravel(), LEAST_VARIANCE)
    llrs = np.empty((values.size, constellation.bits_per_symbol))
    step = max(1, (1 << 16) // len(points))
    for start in range(0, values.size, step):
        part = slice(start, start + step)
        metric = 2 * (values[part, None] * points.conj()).real - np.abs(points) ** 2
        metric = (metric - metric.max(1, keepdims=True)) * precision[part, None]
        weight = np.exp(np.maximum(metric, -2 * LLR_LIMIT))
        llrs[part] = np.log((weight @ ones) / (weight @ (1 - ones)))
    return llrs.reshape(*observation.shape[:-1], -1)


def _bounded(values: NDArray) -> NDArray[np.complex128]:
    parts = np.ascontiguousarray(values, np.complex128).view(np.float64)
    return np.nan_to_num(parts).clip(-_LARGEST, _LARGEST).view(np.complex128)
