# SPDX-License-Identifier: GPL-3.0-or-later
"""Received vectors y, channels h and what goes with them, from one file or several."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from lcgnet import constellations
from lcgnet.constellations import Constellation
from lcgnet.files._axes import arrange_channels, arrange_vectors
from lcgnet.files._variables import CHANNEL_NAMES, SAMPLE_NAMES, ArrayFile, Source

_USUAL_NAMES = {"y": SAMPLE_NAMES, "h": CHANNEL_NAMES, "sent": ("sent", "s", "x", "tx")}
_NOISE_NAMES = ("noise_var", "noisevar", "noise_variance", "nvar", "sigma2", "n0")
_SLICE = 1 << 20  # numbers handled at a time, so that mapped files need not fit in memory


@dataclass(frozen=True)
class Vectors:
    """The arrays keep their files' types and memory order, and may be memory-mapped."""

    y: np.ndarray  # (channels, vectors a channel, Nr)
    h: np.ndarray  # (channels, Nr, Nt)
    noise_var: np.ndarray  # (channels,)
    noise_origin: str
    sent: np.ndarray | None  # (vectors, Nt)


def load_vectors(
    path: str | None = None,
    *,
    files: Mapping[str, str | None] | None = None,
    variables: Mapping[str, str | None] | None = None,
    axes: Mapping[str, str | None] | None = None,
    num_tx: int | None = None,
    num_rx: int | None = None,
    noise_var: float | None = None,
) -> Vectors:
    """Read y, h and, where present, the sent symbols and the noise variance.

    `path` holds them all. `files`, `variables` and `axes` give any of "y", "h" and "sent" a file,
    a variable or an order of axes of its own. A noise variance that is neither given nor stored
    is estimated.
    """
    files, variables, axes = files or {}, variables or {}, axes or {}
    for option, size in (("--tx", num_tx), ("--rx", num_rx)):
        if size is not None and size < 1:
            raise ValueError(f"{option} must be at least 1, not {size}")
    open_file = cache(ArrayFile)

    def load(name: str) -> Source | None:
        own_file, variable = files.get(name), variables.get(name)
        if own_file is None and path is None:
            if name == "sent" and not variable:
                return None
            raise ValueError("give one FILE that holds y and h, or both --y FILE and --h FILE")
        file, usual_names = open_file(own_file or path), _USUAL_NAMES[name]
        if name == "sent" and not (own_file or variable or file.named(usual_names)):
            return None
        if own_file is None and "" in file.entries:
            raise ValueError(f"{file.path} holds one array: give --y FILE and --h FILE instead")
        return file.load(variable, usual_names, prefix=f"--{name}-", guess=own_file is not None)

    y_source, h_source, sent_source = map(load, _USUAL_NAMES)
    assert y_source and h_source
    num_rx = num_rx or (None if axes.get("h") else _shared_antennas(y_source, h_source))
    h = arrange_channels(h_source, axes.get("h"), num_tx, num_rx)
    count, num_rx, num_tx = h.shape
    y = arrange_vectors(y_source, "rx", axes.get("y"), num_rx)
    if len(y) % count:
        raise ValueError(
            f"{y_source.label} has {len(y)} vectors and {h_source.label} has {count} channels; "
            "each channel needs the same number of vectors"
        )
    sent = _arrange_sent(sent_source, axes.get("sent"), len(y), num_tx) if sent_source else None
    y = y.reshape(count, -1, num_rx)

    noise_file = open_file(path or files["y"])
    if noise_var is not None:
        values, origin = np.array(noise_var), "given"
    elif noise_file.named(_NOISE_NAMES):
        noise = noise_file.load(noise_file.named(_NOISE_NAMES)[0], _NOISE_NAMES)
        values, origin = noise.array, noise.label
    else:
        values, origin = np.array(_estimate_noise(y, h)), "estimated from y and h"
    return Vectors(y, h, _checked_noise(values, origin, count), origin, sent)


def sent_labels(sent: np.ndarray, name: str | None) -> tuple[Constellation, np.ndarray]:
    """The constellation, named or else the one that the sent symbols lie on, and their labels."""
    for candidate in [name] if name else constellations.NAMES:
        constellation = constellations.as_constellation(candidate)
        labels = np.empty(sent.shape, np.uint8)
        for rows in row_slices(sent):
            labels[rows] = constellation.decide(sent[rows])
            stray = sent[rows][~(abs(sent[rows] - constellation.points[labels[rows]]) < 0.01)]
            if stray.size:
                break
        else:
            return constellation, labels
    raise ValueError(
        f"the sent symbols are not all points of {name or ', '.join(constellations.NAMES)} at unit "
        f"energy: one is {stray[0]:.4g}, and their mean energy is {np.mean(abs(sent) ** 2):.4g}. "
        "Give symbols, not bits or labels; if their scale differs, move that factor into h"
    )


def row_slices(array: np.ndarray) -> list[slice]:
    step = max(1, _SLICE // array[0].size)
    return [slice(start, start + step) for start in range(0, len(array), step)]


def _shared_antennas(y: Source, h: Source) -> int | None:
    """The number of antennas, where y has a vector for each channel in just one of the orders."""
    if h.array.ndim != 3:
        return None
    first, second, third = h.array.shape
    as_numpy = y.array.shape == (first, second)
    as_matlab = y.array.shape == (first, third) and h.matlab
    return None if as_numpy == as_matlab else second if as_numpy else first


def _arrange_sent(source: Source, axes: str | None, count: int, num_tx: int) -> np.ndarray:
    if axes is None and source.array.size == count * num_tx and not np.iscomplexobj(source.array):
        # BPSK is often saved as real numbers, and then no axis holds parts.
        whole = source.array.astype(np.complex64)
        source = Source(whole, source.label, source.matlab, source.axes_option)
    sent = arrange_vectors(source, "tx", axes, num_tx)
    if len(sent) != count:
        raise ValueError(f"{source.label} has {len(sent)} vectors, but y has {count}")
    return sent


def _checked_noise(noise_var: np.ndarray, origin: str, count: int) -> np.ndarray:
    if noise_var.size not in (1, count):
        raise ValueError(
            f"{origin} has {noise_var.size} values; expected 1, or one for each of the {count} "
            "channels. Or give --noise-var"
        )
    values: Any = noise_var.ravel()
    bad = values[~np.isfinite(values) | (values.real < 0) | (values.imag != 0)]
    if bad.size:
        raise ValueError(
            f"the noise variance ({origin}) is {bad[0]:g}; it is a power, E|n|², not dB, so it "
            "must be finite and not negative"
        )
    return np.broadcast_to(values.real.astype(np.float32), count)


def _estimate_noise(y: np.ndarray, h: np.ndarray) -> float:
    """The power of y outside the span of h, where only noise lies, on up to 2,000 channels."""
    count, num_rx, num_tx = h.shape
    if num_rx == num_tx:
        raise ValueError("give --noise-var: with no spare antenna, it cannot be estimated")
    wanted = max(1, min(count, 2000, 4 * _SLICE // h[0].size))
    picks = np.linspace(0, count - 1, wanted).astype(int)
    h = h[picks].astype(complex)
    y = y[picks, : max(1, _SLICE // (wanted * num_rx))].astype(complex)
    usable = np.isfinite(h).all(axis=(1, 2))[:, None] & np.isfinite(y).all(axis=2)
    if not usable.any():
        raise ValueError("y and h are full of NaN or Inf, so the noise cannot be estimated")
    basis = np.linalg.qr(np.nan_to_num(h, posinf=0, neginf=0))[0]
    y = np.where(usable[..., None], y, 0)
    outside = y - y @ basis.conj() @ basis.swapaxes(1, 2)
    return float(np.sum(abs(outside) ** 2) / (usable.sum() * (num_rx - num_tx)))
