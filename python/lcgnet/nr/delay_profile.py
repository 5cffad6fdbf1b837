# SPDX-License-Identifier: GPL-3.0-or-later
"""Learns each layer's delay profile and the noise from a slot, and finds the channel's modes.

A stream is a row of observations across a window of subcarriers. It holds up to two layers, under
the DM-RS's covers in frequency. A layer is a sum of paths on a grid of delays, whose powers all
antennas, windows and symbols share. Sparse Bayesian learning fits those powers. The modes are the
combinations of paths that the stream shows independently, each at an SNR of its own.

The observations lie symmetrically in their window. Folded about its middle, every path is real, so
the fit needs no complex arithmetic. This is the reference for lib/nr/delay_profile-inl.h.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.nr import (
    CLEARANCE,
    CLEARANCE_OF_ONE,
    DISCOUNT,
    LEAST_LEVEL,
    LEAST_NOISE,
    STEPS,
    USUAL_SHARE,
    WEAKEST_MODE,
)

# Delays are in units of the FFT's length, in which the prefix is 0.07.
_EARLIEST = -0.04
_OVERSAMPLING = 1.5  # delays, for each that a window can resolve
_USUAL_DECAY = (0.008, 0.02)  # of the power before and after delay 0, until the slot shows more
_PROBES = 4  # pairs of neighbouring subcarriers, on which a channel's power and slope are measured


def fold(values: NDArray) -> NDArray:
    """The sums, and −j times the differences, of mirrored rows (axis −2). It is unitary."""
    half = values.shape[-2] // 2
    low, high = values[..., :half, :], values[..., : half - 1 : -1, :]
    return np.concatenate([low + high, (low - high) * -1j], -2) * 0.5**0.5


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where a stream's observations lie, and what each path looks like there."""

    delays: NDArray
    usual: NDArray
    """(delays,): the profile that the fit starts from."""
    paths: NDArray
    """(covers, observations, delays), folded."""
    phases: NDArray
    """(covers, delays): each path's gain on the window's subcarrier 0."""
    usual_covariance: NDArray
    """(observations, observations), folded."""
    quiet: NDArray
    """Likewise: it averages a covariance where a usual channel has least."""
    probes: NDArray
    """(subcarriers, delays): `steering` for some subcarriers, each followed by its neighbour."""


def steering(subcarriers: NDArray, delays: NDArray) -> NDArray:
    return np.exp(-2j * np.pi * np.outer(subcarriers, delays))


@lru_cache(maxsize=64)
def pattern(subcarriers: tuple[float, ...], width: int, covers: int, latest: float) -> Pattern:
    """For observations on these subcarriers of a window, with 1 or 2 covers."""
    count = len(subcarriers)
    delays = np.linspace(
        _EARLIEST, latest, math.ceil((latest - _EARLIEST) * width * _OVERSAMPLING) + 2
    )
    usual = np.exp(-np.abs(delays) / np.where(delays < 0, *_USUAL_DECAY)) + 0.01
    usual /= usual.sum()
    phases = np.outer([1, 1j][:covers], np.exp(2j * np.pi * np.mean(subcarriers) * delays))
    signs = np.array([1, -1])[:covers, None] ** np.arange(count)
    paths = fold(signs[..., None] * steering(np.array(subcarriers), delays) * phases[:, None]).real
    covariance = (paths * usual @ paths.swapaxes(1, 2)).sum(0)
    weakest = np.linalg.eigh(covariance)[1][:, : count // 4]
    quiet = weakest @ weakest.T / (count // 4)
    probes = steering(np.add.outer((np.arange(_PROBES) + 0.5) * width / _PROBES, [-1, 0]), delays)
    return Pattern(delays, usual, paths.copy(), phases, covariance, quiet, probes)


@dataclass(frozen=True, eq=False)
class Modes:
    """Of each stream and cover, strongest first. A mode's amplitude has unit variance."""

    noise: float
    snrs: NDArray
    """(streams, covers, modes)"""
    filters: NDArray
    """(streams, covers, modes, observations): each gives an unbiased amplitude."""
    paths: NDArray
    """(streams, covers, delays, modes): the paths' gains, for a unit amplitude."""
    inverses: NDArray
    """(streams, observations, observations): of the fitted covariances."""


def learn_modes(layout: Pattern, seen: NDArray, used: NDArray, snapshots: int) -> Modes:
    """From the folded streams' real covariances. `used` (streams, covers) marks the layers."""
    streams, count = seen.shape[:2]
    covers, _, delays = layout.paths.shape
    paths = np.concatenate(layout.paths, 1)
    energies = np.einsum("sii->s", seen) / count
    least = LEAST_NOISE * energies.max()
    noise = max((seen * layout.quiet).sum() / streams, least)
    level = np.maximum(energies - noise, LEAST_LEVEL * noise) / used.sum(1)
    profile = (level[:, None] * used)[..., None] * layout.usual
    clearance = (CLEARANCE + CLEARANCE_OF_ONE / snapshots**0.5) * noise / count
    for step in range(STEPS + 1):
        inverse = np.linalg.inv(
            paths * profile.reshape(streams, 1, -1) @ paths.T + noise * np.eye(count)
        )
        filters = inverse @ paths
        if step == STEPS:
            break
        known = DISCOUNT * noise * (filters**2).sum(1)
        ratio = ((filters * (seen @ filters)).sum(1) - known) / ((filters * paths).sum(1) - known)
        profile = profile * np.maximum(ratio, 0).reshape(profile.shape)
        profile = profile**2 / (profile + clearance)
        if step == STEPS - 1:
            noise *= (inverse * (seen @ inverse)).sum() / np.einsum("sii->", inverse)
            noise = max(noise, least)
            profile += profile.sum(2, keepdims=True) * layout.usual * USUAL_SHARE / snapshots**2

    roots = np.sqrt(profile)[..., None]
    filters = roots * filters.swapaxes(1, 2).reshape(streams, covers, delays, count)
    shares, vectors = np.linalg.eigh(filters @ layout.paths * roots.swapaxes(2, 3))
    kept = max(1, int((shares > WEAKEST_MODE).sum(2).max()))
    shares = np.clip(shares[..., : -kept - 1 : -1], 1e-9, 1 - 1e-9)
    vectors = vectors[..., : -kept - 1 : -1] * (shares > WEAKEST_MODE)[:, :, None]
    filters = vectors.swapaxes(2, 3) @ filters / shares[..., None]
    return Modes(float(noise), shares / (1 - shares), filters, roots * vectors, inverse)
