# SPDX-License-Identifier: GPL-3.0-or-later
"""From an equalised observation of each symbol to symbols, bits and log-likelihood ratios."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.detect import LEAST_VARIANCE, LLR_LIMIT, PRIOR_LIMIT
from lcgnet.constellations import Constellation
from lcgnet.detection import ERASED, Outputs
from lcgnet.mixed_constellation import Constellations, runs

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
    constellation: Constellations,
    result: Equalised,
    erased: NDArray[np.bool_],
    out: Outputs,
    prior: NDArray | None = None,
) -> None:
    """Fill the arrays in `out`. An erased vector gets zero estimates, bits and LLRs.

    With a `prior`, LLRs are extrinsic, and each bit is decided from its LLR and its prior together.
    """
    out["status"][...] = np.where(erased, ERASED, 0 if result.status is None else result.status)
    if "llrs" in out or prior is not None:
        llrs = np.clip(llrs_of(constellation, result, prior), -LLR_LIMIT, LLR_LIMIT)
    if "llrs" in out:
        out["llrs"][...] = llrs
    for own, users, bits in runs(constellation):
        scale, observation = np.sqrt(own.energy), _bounded(result.observation[..., users])
        if "estimates" in out:
            out["estimates"][..., users] = _bounded(result.estimates[..., users]) * scale
        if "symbols" in out or "bits" in out:
            if prior is None:
                labels = own.decide(observation * scale)
            else:
                ones = (llrs[..., bits] + prior[..., bits] > 0).reshape(*observation.shape, -1)
                labels = ones @ (1 << np.arange(own.bits_per_symbol)[::-1])
            labels[erased] = 0
            if "symbols" in out:
                out["symbols"][..., users] = own.points[labels]
            if "bits" in out:
                out["bits"][..., bits] = own.bits(labels)
    for name in out.keys() & {"estimates", "llrs"}:
        out[name][erased] = 0


def llrs_of(
    constellation: Constellations, result: Equalised, prior: NDArray | None = None
) -> NDArray:
    """The result's own LLRs, or else those of its observation."""
    if result.llrs is not None:
        return result.llrs
    assert result.variance is not None
    observation, parts = _bounded(result.observation), []
    for own, users, bits in runs(constellation):
        known = None if prior is None else prior[..., bits]
        parts.append(
            gaussian_llrs(own, observation[..., users], result.variance[..., users], known)
        )
    return np.concatenate(parts, -1)


def log_prior(constellation: Constellation, prior: NDArray) -> NDArray:
    """From LLRs (..., users × bits) to each point's log weight (..., users, points)."""
    llrs = prior.clip(-PRIOR_LIMIT, PRIOR_LIMIT)
    llrs = llrs.reshape(*prior.shape[:-1], -1, constellation.bits_per_symbol)
    return llrs @ constellation.label_bits.T.astype(float)


def gaussian_llrs(
    constellation: Constellation,
    observation: NDArray,
    variance: NDArray,
    prior: NDArray | None = None,
) -> NDArray:
    """The exact log P(1)/P(0) of each bit, given unit-energy symbols in Gaussian noise.

    It takes in the `prior` of the symbol's other bits, and leaves out the bit's own.
    """
    points, ones = constellation.unit_points, constellation.label_bits.astype(float)
    values = observation.ravel()
    precision = 1 / np.maximum(np.broadcast_to(variance, observation.shape).ravel(), LEAST_VARIANCE)
    llrs = np.empty((values.size, constellation.bits_per_symbol))
    if prior is not None:
        prior = prior.reshape(llrs.shape).clip(-PRIOR_LIMIT, PRIOR_LIMIT)
    step = max(1, (1 << 16) // len(points))
    for start in range(0, values.size, step):
        part = slice(start, start + step)
        metric = 2 * (values[part, None] * points.conj()).real - np.abs(points) ** 2
        metric = (metric - metric.max(1, keepdims=True)) * precision[part, None]
        if prior is not None:
            metric += prior[part] @ ones.T
            metric -= metric.max(1, keepdims=True)
        weight = np.exp(np.maximum(metric, -2 * LLR_LIMIT))
        llrs[part] = np.log((weight @ ones) / (weight @ (1 - ones)))
    return (llrs if prior is None else llrs - prior).reshape(*observation.shape[:-1], -1)


def _bounded(values: NDArray) -> NDArray[np.complex128]:
    parts = np.ascontiguousarray(values, np.complex128).view(np.float64)
    return np.nan_to_num(parts).clip(-_LARGEST, _LARGEST).view(np.complex128)
