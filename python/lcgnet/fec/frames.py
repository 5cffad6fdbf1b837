# SPDX-License-Identifier: GPL-3.0-or-later
"""The iterative receiver's input, checked and brought to one layout."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lcgnet.batch import checked_covariance, make_batch
from lcgnet.detector import Detector
from lcgnet.noise import whiten


@dataclass(frozen=True, eq=False)
class Frames:
    """Frames of B channels with K vectors each, in white noise."""

    y: NDArray
    """(frames, B, K, Nr)"""
    h: NDArray
    """(frames, B, Nr, Nt)"""
    noise_var: Any
    """(frames, B), one number, or None."""

    def __len__(self) -> int:
        return len(self.h)

    def __getitem__(self, rows: Any) -> "Frames":
        noise_var = self.noise_var[rows] if np.ndim(self.noise_var) else self.noise_var
        return Frames(self.y[rows], self.h[rows], noise_var)

    @property
    def vectors(self) -> int:
        return int(self.y.shape[1] * self.y.shape[2])

    def without(self, symbols: NDArray, used: NDArray | None) -> "Frames":
        """What is left when (frames, vectors, Nt) symbols are cancelled from the `used` vectors.

        The others are cleared, or the cancelled users' signal in them would be taken for noise.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            y = self.y - symbols.reshape(*self.y.shape[:3], -1) @ self.h.swapaxes(2, 3)
        if used is not None:
            y[:, ~np.isin(np.arange(self.vectors), used).reshape(y.shape[1:3])] = 0
        return replace(self, y=y)

    def of_columns(self, columns: NDArray[np.intp]) -> "Frames":
        """With only each frame's (frames, count) columns of h."""
        if columns.shape[1] == self.h.shape[3]:
            return self
        kept = [h.take(own, axis=2) for h, own in zip(self.h, columns, strict=True)]
        return replace(self, h=np.stack(kept))

    def detect(self, detector: Detector, prior: NDArray | None = None) -> NDArray[np.float32]:
        """Extrinsic LLRs, (frames, vectors, bits), as `prior` is."""
        y, h = _by_channel(self.y), _by_channel(self.h)
        llrs = np.empty((len(self), self.vectors, detector.bits_per_vector(h.shape[2])), np.float32)
        noise_var = self.noise_var
        if isinstance(noise_var, np.ndarray):
            noise_var = noise_var.ravel()
        prior = None if prior is None else prior.reshape(*y.shape[:2], -1)
        detector.detect(y, h, noise_var, out={"llrs": llrs}, prior=prior)
        return llrs


def make_frames(y: ArrayLike, h: ArrayLike, noise_var: Any, noise_cov: Any) -> Frames:
    """Check the arguments of `IterativeReceiver.decode`. A covariance is factored here, once."""
    y, h = np.asarray(y), np.asarray(h)
    if h.ndim != 4 or y.ndim not in (3, 4) or y.shape[:2] != h.shape[:2]:
        raise ValueError(
            "h must have shape (frames, channels, antennas, users), and y (frames, channels, "
            f"antennas) or (frames, channels, vectors, antennas), not {h.shape} and {y.shape}"
        )
    lead = h.shape[:2]
    if not isinstance(noise_var, float) and np.ndim(noise_var):
        noise_var = np.asarray(noise_var)
        if noise_var.shape not in (lead, lead[:1], (lead[0], 1)):
            raise ValueError(
                f"noise_var must be one number, or have shape {lead[:1]} or {lead}, "
                f"not {noise_var.shape}"
            )
        noise_var = np.broadcast_to(noise_var.T, lead[::-1]).T.ravel()
    batch = make_batch(_by_channel(y), _by_channel(h), 0 if noise_var is None else noise_var)
    if noise_cov is not None:
        if noise_var is not None:
            raise ValueError("noise_cov holds the noise too, so noise_var must be None")
        noise_cov = _by_channel(np.asarray(noise_cov)) if np.ndim(noise_cov) == 4 else noise_cov
        batch = whiten(replace(batch, noise_cov=checked_covariance(noise_cov, batch)))
    if noise_cov is not None or not (noise_var is None or isinstance(noise_var, float)):
        noise_var = batch.noise_var.reshape(lead)
    return Frames(batch.y.reshape(lead + batch.y.shape[1:]), batch.h.reshape(h.shape), noise_var)


def _by_channel(array: NDArray) -> NDArray:
    return array.reshape(array.shape[0] * array.shape[1], *array.shape[2:])
