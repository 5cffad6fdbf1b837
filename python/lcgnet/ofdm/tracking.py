# SPDX-License-Identifier: GPL-3.0-or-later
"""Refine a frame's channel from its own data, and prepare y and H for a detector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lcgnet.ofdm.equalised import Arrays, new_arrays, write
from lcgnet.ofdm.fit import Fit
from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.integrity import BrokenFrame
from lcgnet.ofdm.kernels import single, stages_for
from lcgnet.ofdm.lock import forget_ghosts, timing_faults
from lcgnet.system import power

ROUNDS = 6
"""The most rounds of refinement. They stop when the decisions do not change."""

NO_SIGNAL = "no antenna has a signal"


@dataclass(frozen=True, eq=False)
class Tracked:
    """y = H s + n for each data symbol and bin, whitened: with the distortion, n has variance 1."""

    y: NDArray[np.complex64]
    """(frame.vectors, antennas)"""
    h: NDArray[np.complex64]
    """(frame.vectors, antennas, users)"""
    quality: dict[str, NDArray]
    """Each user's sinr_db, evm_db, distortion_db, frequency_offset and on_air; each antenna's
    level_db and noise_var."""


def track(
    frame: Frame,
    grid: NDArray,
    h: NDArray,
    noise: NDArray,
    rounds: int = ROUNDS,
    noise_var: float | None = None,
    *,
    backend: str = "auto",
) -> Tracked:
    """Take a frame's grid, and the results of `estimate_channel`.

    `noise_var`, in the grid's scale, replaces the estimate of the receiver's noise in the result.
    Raises BrokenFrame if the pilots or the points are not where they should be.
    """
    batch = new_arrays(frame, len(noise), 1, frame.users, ("white_y", "white_h"))
    arrays = {name: array[0] for name, array in batch.items()}
    live = _live(grid, h, noise)
    if not live.any():
        raise BrokenFrame(NO_SIGNAL)
    if stages := stages_for(frame, backend):
        inputs = single(np.where(live, grid, 0)), single(h), np.where(live, noise, 0).astype(float)
        stages.track(*inputs, batch, rounds, -1 if noise_var is None else noise_var)
    else:
        track_into(arrays, frame, grid, h, noise, rounds, noise_var)
    forget_ghosts(batch)
    if fault := timing_faults(frame, batch)[0]:
        raise BrokenFrame(fault)
    return Tracked(*whitened_vectors(frame, arrays), quality(arrays))


def track_into(
    out: Arrays,
    frame: Frame,
    grid: NDArray,
    h: NDArray,
    noise: NDArray,
    rounds: int,
    noise_var: float | None,
) -> bool:
    """Fill one frame's arrays in numpy, unless no antenna has a signal."""
    live = _live(grid, h, noise)
    if not live.any():
        return False
    noise = noise[live].astype(float)
    fit = Fit(frame, grid[:, :, live] / noise, h[:, live] / noise[:, None])
    fit.run(rounds)
    if noise_var is not None:
        fit.noise.set_variances(noise_var / noise**2)
        fit.match()
    write(fit, noise, live, out)
    return True


def _live(grid: NDArray, h: NDArray, noise: NDArray) -> NDArray[np.bool_]:
    return (noise > 0) & np.isfinite(grid).all((0, 1)) & np.isfinite(h).all((0, 2))


def quality(arrays: Arrays) -> dict[str, NDArray]:
    """Of one frame, or of a batch."""
    ratios = np.clip([arrays["sinr"], arrays["evm"], arrays["distortion"]], 1e-6, 1e6)
    report = dict(zip(("sinr_db", "evm_db", "distortion_db"), 10 * np.log10(ratios), strict=True))
    return report | {
        "frequency_offset": arrays["offset"],
        "on_air": arrays["on_air"] > 0,
        "level_db": 10 * np.log10(arrays["level"] + 1e-100),
        "noise_var": arrays["noise_var"],
    }


def whitened_vectors(frame: Frame, arrays: Arrays) -> tuple[NDArray, NDArray]:
    """One frame's y and H on all antennas, with each user's distortion whitened in turn."""
    y, h = arrays["white_y"], arrays["white_h"]
    for user, constellation in enumerate(frame.constellations):
        spread = h[:, :, user] * np.float32(np.sqrt(arrays["rest"][user] * constellation.energy))
        if spread.any():
            root = np.sqrt(1 + power(spread).sum(1, keepdims=True))
            spread /= np.sqrt(root * (1 + root))
            y -= spread * np.einsum("va,va->v", spread.conj(), y)[:, None]
            h -= spread[:, :, None] * (spread.conj()[:, None] @ h)
    return y, h
