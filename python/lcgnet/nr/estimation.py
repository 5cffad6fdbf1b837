# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel estimate: a Wiener filter over frequency and time, with statistics from the slot.

The kernels are in lib/nr/estimation.cc. The numpy code here is their reference.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgnet import native
from lcgnet.nr.delay_profile import Pattern, fold, learn_modes, steering
from lcgnet.nr.doppler import learn_fading, time_filters


@dataclass(frozen=True, eq=False)
class Layers:
    """Where each layer is observed."""

    pattern: Pattern
    streams: NDArray[np.int32]
    covers: NDArray[np.int32]
    """In frequency."""
    phases: NDArray
    """(layers, delays): each path's gain on the window's subcarrier 0."""


def place_layers(layout: Pattern, streams: Any, covers: Any, shifts: Any) -> Layers:
    """Each layer lies `shifts` subcarriers above the pattern's."""
    phases = layout.phases[covers] * steering(-np.array(shifts), layout.delays)
    return Layers(layout, np.array(streams, np.int32), np.array(covers, np.int32), phases)


@dataclass(frozen=True, eq=False)
class Observations:
    """Noisy looks at the channel, from the DM-RS or from data."""

    values: NDArray[np.complex64]
    """(streams, observations, occasions, windows, antennas)"""
    precisions: NDArray
    """(streams, occasions): the noise variance on an element, over that of a value."""
    times: NDArray
    """(streams, occasions), in symbols."""
    layers: Layers


@dataclass(frozen=True, eq=False)
class ChannelEstimate:
    """Each layer's channel as a few modes, which can be evaluated anywhere in a window and slot."""

    pattern: Pattern
    noise: float
    """The variance on an element of one antenna."""
    amplitudes: NDArray[np.complex64]
    """(modes, occasions, windows, antennas, layers)"""
    paths: NDArray
    """(layers, modes, delays): the paths' gains on subcarrier 0, for a unit amplitude."""
    times: NDArray
    """(layers, occasions)"""
    time_inverses: NDArray
    """(layers, modes, occasions, occasions): of the amplitudes' covariance."""
    stream_inverses: NDArray
    """(streams, observations, observations): of the folded streams' covariance."""
    measures: NDArray
    """(6, layers): `powers`, `offsets`, `spreads`, `mean_delays` and the two `changes`."""

    @property
    def antennas(self) -> int:
        return self.amplitudes.shape[3]

    @property
    def powers(self) -> NDArray:
        """At one antenna."""
        return self.measures[0]

    @property
    def offsets(self) -> NDArray:
        """In radians a symbol, as are the Doppler `spreads`."""
        return self.measures[1]

    @property
    def spreads(self) -> NDArray:
        return self.measures[2]

    @property
    def mean_delays(self) -> NDArray:
        """In units of the FFT's length."""
        return self.measures[3]

    @property
    def changes(self) -> NDArray:
        """E|Δh|² / E|h|², from one subcarrier and from one symbol to the next."""
        return self.measures[4:]

    def with_offsets(self, offsets: NDArray) -> "ChannelEstimate":
        """For an estimate from one occasion, on which the offsets have no bearing."""
        measures = self.measures.copy()
        measures[1], measures[5] = offsets, offsets**2 + self.spreads**2 / 2
        return replace(self, measures=measures)

    def at(self, subcarriers: tuple[float, ...], times: NDArray) -> tuple[NDArray, NDArray]:
        """H (subcarriers, times, windows, antennas, layers), and (subcarriers, times) the variance
        of an antenna's error, summed over the layers."""
        evaluate = native.kernels().nr_evaluate if native.available() else _evaluate
        return evaluate(self, _steering(self.pattern, subcarriers), times)


def estimate_channel(seen: Observations) -> ChannelEstimate | None:
    """None if nothing at all was received."""
    fields = native.kernels().nr_estimate(seen) if native.available() else _estimate(seen)
    return fields and ChannelEstimate(seen.layers.pattern, *fields)


@lru_cache(maxsize=64)
def _steering(layout: Pattern, subcarriers: tuple[float, ...]) -> NDArray:
    return steering(np.array(subcarriers), layout.delays)


def _estimate(seen: Observations) -> Any:
    streams, count, occasions, windows, antennas = seen.values.shape
    layers, snapshots = seen.layers, windows * antennas
    folded = fold(seen.values.astype(complex).reshape(streams, count, -1))
    scales = np.repeat(seen.precisions, snapshots, 1)[:, None] / (occasions * snapshots)
    covariance = (folded * scales @ folded.conj().swapaxes(1, 2)).real
    if not 0 < np.einsum("sii->", covariance) < np.inf:
        return None
    used = np.zeros((streams, len(layers.pattern.paths)), bool)
    own = layers.streams, layers.covers
    used[own] = True
    modes = learn_modes(layers.pattern, covariance, used, snapshots)

    # The covariance was scaled to the noise on an element.
    typical = seen.precisions.mean(1)[layers.streams, None]
    gains, snrs, times = np.sqrt(typical)[..., None], modes.snrs[own], seen.times[layers.streams]
    amplitudes = (modes.filters[own] * gains @ folded[layers.streams]).reshape(
        *snrs.shape, occasions, -1
    )
    over_time = amplitudes @ amplitudes.conj().swapaxes(2, 3) / snapshots
    weights = seen.precisions[layers.streams] / typical
    offsets, spreads, inverses = learn_fading(over_time, snrs, weights, times, snapshots)
    paths = modes.paths[own].swapaxes(1, 2) * layers.phases[:, None] / gains

    scaled = (amplitudes * np.sqrt(weights)[:, None, :, None]).reshape(*snrs.shape, -1)
    mixing = (scaled @ scaled.conj().swapaxes(1, 2)).real / (occasions * snapshots)
    shapes = paths @ layers.pattern.probes.T * (snrs / (1 + snrs))[..., None]
    mixed = (mixing @ shapes).conj()
    powers = (shapes * mixed).real.mean(2).sum(1)
    turns = (shapes[..., 1::2] * mixed[..., ::2]).mean(2).sum(1)
    changes = 2 * (powers - turns.real) / (powers + 1e-300), offsets**2 + spreads**2 / 2
    measures = np.array([powers, offsets, spreads, np.angle(turns) / (-2 * np.pi), *changes])
    amplitudes = np.moveaxis(amplitudes, 0, -1).reshape(-1, occasions, windows, antennas, len(snrs))
    amplitudes = np.ascontiguousarray(amplitudes, np.complex64)
    return modes.noise, amplitudes, paths.copy(), times, inverses, modes.inverses, measures


def _evaluate(
    estimate: ChannelEstimate, places: NDArray, times: NDArray
) -> tuple[NDArray, NDArray]:
    lags = times[:, None] - estimate.times[:, None]
    filters, errors = time_filters(estimate.offsets, estimate.spreads, estimate.time_inverses, lags)
    shapes = (estimate.paths @ places.T).swapaxes(1, 2)
    modes, occasions, windows, antennas, layers = estimate.amplitudes.shape
    amplitudes = filters @ np.moveaxis(estimate.amplitudes, -1, 0).reshape(
        layers, modes, occasions, -1
    )
    h = (shapes @ amplitudes.reshape(layers, modes, -1)).reshape(
        layers, len(places), -1, windows, antennas
    )
    error = (np.abs(shapes) ** 2 @ errors).sum(0)
    return np.ascontiguousarray(np.moveaxis(h, 0, -1), np.complex64), error
