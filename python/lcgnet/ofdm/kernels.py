# SPDX-License-Identifier: GPL-3.0-or-later
"""The choice between the compiled stages and their references, and the tables of lib/ofdm/."""

from __future__ import annotations

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from lcgnet import native
from lcgnet.constellations import Constellation
from lcgnet.ofdm.delay_grid import DelayGrid
from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.modulation import repeated_samples
from lcgnet.ofdm.soft_symbols import symmetry

_WIDEST = 16  # lanes
_stages: WeakKeyDictionary[Frame, Any] = WeakKeyDictionary()


def kernels_for(backend: str) -> Any:
    """The extension module, or None where numpy is to do the work."""
    if backend == "numpy" or (backend != "native" and not native.available()):
        return None
    return native.kernels()


def stages_for(frame: Frame, backend: str) -> Any:
    """The compiled stages for this layout, or None."""
    if not (kernels := kernels_for(backend)):
        return None
    if frame not in _stages:
        _stages[frame] = kernels.FrameStages(_layout(frame))
    return _stages[frame]


def single(values: NDArray) -> NDArray[np.complex64]:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.ascontiguousarray(values, np.complex64)


def delay_table(grid: DelayGrid, order: NDArray | slice = slice(None)) -> dict[str, Any]:
    bins, delays = grid.basis.shape
    middle = delays // 2
    angles = np.outer(np.arange(delays), np.arange(bins) - (bins - 1) / 2) * grid.turn
    waves = np.stack([np.cos(angles), np.sin(angles)], 1).reshape(-1, bins)
    return {
        "segments": grid.segments,
        "bins": bins,
        "delays": delays,
        "places": _padded(grid.places[order], grid.segments * bins),
        "centre": grid.basis[:, middle],
        "waves": np.delete(waves, 1, 0)[:delays],
        "lags": np.exp(-1j * angles).T,
        "shape": grid.shape,
    }


def _padded(values: NDArray, filler: float = 0) -> NDArray:
    widths = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % _WIDEST)]
    return np.pad(values, widths, constant_values=filler)


def _layout(frame: Frame) -> dict[str, Any]:
    size, order = frame.fft_size, np.argsort(frame.frequencies)
    bins, frequencies = frame.used_bins[order], frame.frequencies[order]
    scales = np.sqrt([each.energy for each in frame.constellations])
    known = (frame.known_symbols()[:, bins] / scales).swapaxes(1, 2)
    is_data = np.isin(bins, frame.data_bins)
    slots, prefixes, others = repeated_samples(frame)
    return {
        "size": size,
        "users": frame.users,
        "repeats": frame.repeats,
        "training": frame.training_symbols,
        "symbols": frame.data_symbols,
        "length": frame.length,
        "preamble": frame.preamble_length,
        "prefix": frame.prefix,
        "bins": len(bins),
        "padded": len(_padded(bins)),
        "data_bins": len(frame.data_bins),
        "centre": min(frame.prefix, frame.preamble_prefix) // 2,
        "reach": frame.delay_reach,
        "period": size + frame.prefixes.mean(),
        "delay_period": frame.delay_period,
        "windows": frame.windows,
        "slots": frame.slots,
        "fft_bins": _padded(bins, size),
        "wide_bins": _padded(frequencies % (2 * size), 2 * size),
        "data_places": _padded(np.where(is_data, np.searchsorted(frame.data_bins, bins), -1), -1),
        "used_places": order,
        "pilots": np.flatnonzero(np.isin(bins, frame.pilot_bins)),
        "empty_bins": np.setdiff1d(np.arange(1, size), bins),
        "slot_repeats": slots,
        "prefix_repeats": prefixes,
        "unrepeated": others,
        "frequencies": _padded(frequencies),
        "is_used": _padded(np.ones(len(bins))),
        "is_data": _padded(is_data),
        "has_next": _padded(np.diff(frequencies, append=frequencies[-1]) == 1),
        "known": _padded(np.stack([known.real, known.imag], 2)),
        "trained_bins": np.count_nonzero(frame.training, axis=0),
        "has_pilots": frame.pilots.any((0, 1)),
        "constellations": list(map(_points, frame.constellations)),
        "delays": delay_table(DelayGrid.of(frame), order),
    }


def _points(constellation: Constellation) -> dict[str, Any]:
    order, inverse_moment = symmetry(constellation)
    return {
        "points": constellation.unit_points,
        "levels": np.zeros(0) if constellation.grid is None else constellation.grid.levels,
        "real": constellation.is_real,
        "scale": constellation.energy**0.5,
        "order": order,
        "inverse_moment": inverse_moment,
    }
