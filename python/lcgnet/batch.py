# SPDX-License-Identifier: GPL-3.0-or-later
"""A detector's input, checked and brought to one layout."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lcgnet.limits import check_sizes


@dataclass(frozen=True, eq=False)
class Batch:
    """B channels with K received vectors each, in the caller's scale and precision."""

    y: NDArray
    """(B, K, Nr)"""
    h: NDArray
    """(B, Nr, Nt)"""
    noise_var: NDArray[np.float64]
    """(B,)"""
    noise_cov: NDArray | None = None
    """(B, Nr, Nr)"""
    prior: NDArray | None = None
    """(B, K, bits)"""
    estimated: NDArray[np.bool_] | None = None
    """(B,), all true, if `noise_var` was not given but found from these vectors."""

    def __len__(self) -> int:
        return len(self.h)

    def __getitem__(self, channels: Any) -> "Batch":
        return Batch(**{n: a[channels] for n, a in vars(self).items() if a is not None})

    @property
    def num_tx(self) -> int:
        return int(self.h.shape[2])

    @property
    def num_rx(self) -> int:
        return int(self.h.shape[1])


def make_batch(y: NDArray, h: NDArray, noise_var: ArrayLike) -> Batch:
    """Check the arguments of `Detector.detect`. Nothing large is copied."""
    for name, array in (("y", y), ("h", h)):
        if array.dtype.kind not in "iufc":
            raise ValueError(f"{name} must hold numbers, not {array.dtype}")
    if h.ndim != 3:
        hint = "; for one channel, pass h[None] and y[None]" if h.ndim == 2 else ""
        raise ValueError(f"h must have shape (channels, antennas, users), not {h.shape}{hint}")
    if y.ndim not in (2, 3):
        raise ValueError(
            f"y must have shape (channels, antennas) or (channels, vectors, antennas), "
            f"not {y.shape}"
        )
    channels, num_rx, num_tx = h.shape
    if y.shape[-1] != num_rx:
        hint = ""
        if y.shape[-1] == num_tx:
            hint = ". h looks transposed: pass h.swapaxes(1, 2)"
        elif y.ndim == 3 and y.shape[1] == num_rx:
            hint = ". y looks transposed: pass y.swapaxes(1, 2)"
        raise ValueError(
            f"y {y.shape} has {y.shape[-1]} antennas but h {h.shape}, read as "
            f"(channels, antennas, users), has {num_rx}{hint}"
        )
    check_sizes(num_tx, num_rx)
    if len(y) != channels:
        raise ValueError(
            f"y {y.shape} is for {len(y)} channels but h {h.shape} holds {channels}; "
            "for several vectors a channel, shape y (channels, vectors, antennas)"
        )
    return Batch(y if y.ndim == 3 else y[:, None], h, _noise_variances(noise_var, channels))


def checked_covariance(given: ArrayLike, batch: Batch) -> NDArray:
    """One matrix for each channel. A single one serves all."""
    values, shape = np.asarray(given), (len(batch), batch.num_rx, batch.num_rx)
    if values.dtype.kind not in "iufc" or values.shape not in (shape, shape[1:]):
        raise ValueError(
            f"noise_cov must be numbers of shape (channels, antennas, antennas), here {shape}, "
            f"not {values.dtype} {values.shape}"
        )
    return np.broadcast_to(values, shape)


def checked_prior(given: ArrayLike, shape: tuple[int, ...], batch: Batch) -> NDArray:
    """`shape` is that of the bits which the caller will get."""
    values = np.asarray(given)
    if values.dtype.kind not in "if" or values.shape != shape:
        raise ValueError(
            f"prior must be real LLRs, log P(1)/P(0), shaped like the bits: {shape}, "
            f"not {values.dtype} {values.shape}"
        )
    return values.reshape(*batch.y.shape[:2], shape[-1])


def _noise_variances(given: ArrayLike, channels: int) -> NDArray[np.float64]:
    """One value a channel. Within an array, NaN or Inf erases that channel's vectors alone."""
    values = np.asarray(given)
    if values.dtype.kind not in "iuf":
        raise ValueError(f"noise_var must be a real number or an array of them, not {given!r:.60}")
    if values.ndim == 0:
        value = float(values)
        if value < 0:
            raise ValueError(f"noise_var is negative ({value:g}); it is a power, E|n|², not dB")
        if not value < np.inf:
            raise ValueError(f"noise_var must be finite, not {value}")
        return np.full(channels, value)
    if values.shape != (channels,):
        raise ValueError(
            f"noise_var must be one number, or one for each of the {channels} channels, "
            f"not shape {values.shape}"
        )
    negative = np.flatnonzero((values < 0) & np.isfinite(values))
    if negative.size:
        raise ValueError(
            f"noise_var is negative ({values[negative[0]]:g} for channel {negative[0]}); "
            "it is a power, E|n|², not dB"
        )
    return np.ascontiguousarray(values, np.float64)
