# SPDX-License-Identifier: GPL-3.0-or-later
"""What tracking leaves for the detector and for the checks, and how a `Fit` gives it."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.ofdm import LEAST_VARIANCE
from lcgnet.ofdm.fit import Fit
from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.model import adjoint, apply, diagonal
from lcgnet.ofdm.soft_symbols import posteriors
from lcgnet.system import power

Arrays = dict[str, NDArray]


def new_arrays(frame: Frame, num_rx: int, count: int, rows: int, extras: Collection[str]) -> Arrays:
    """Room for `count` frames.

    y, h: each vector as y = h s + n in unit noise, reduced to a triangle with a row for each user,
        which tells a detector all that the antennas do. Further `rows` are zeros.
    sinr, evm, distortion, offset, on_air: each user's; rest is the distortion not cancelled.
    level, noise_var: each antenna's, in the scale of the samples.
    pilots, expected: the arguments of `check_pilots`.
    lock, first_lock: `Model.lock`, after refinement and before it.
    residuals, preamble_noise: the share of each antenna's power that the fit leaves, and that the
        preamble showed to be noise.
    The `extras` are channel (H of the data bins), and white_y and white_h (each vector on all
    antennas, with the noise whitened but not the distortion).
    """
    users, symbols, pilots = frame.users, frame.data_symbols, len(frame.pilot_bins)
    shapes: dict[str, tuple[tuple[int, ...], Any]] = {
        "y": ((frame.vectors, rows), np.complex64),
        "h": ((frame.vectors, rows, users), np.complex64),
        **dict.fromkeys(
            ("sinr", "evm", "distortion", "rest", "offset", "on_air"), ((users,), float)
        ),
        **dict.fromkeys(("level", "noise_var", "preamble_noise"), ((num_rx,), float)),
        "pilots": ((pilots, symbols, users), np.complex64),
        "expected": ((pilots, symbols, users), np.float32),
        **dict.fromkeys(("lock", "first_lock"), ((5, symbols, users), np.float32)),
        "residuals": ((symbols, num_rx), np.float32),
    }
    optional = {
        "channel": (len(frame.data_bins), num_rx, users),
        "white_y": (frame.vectors, num_rx),
        "white_h": (frame.vectors, num_rx, users),
    }
    shapes |= {name: (optional[name], np.complex64) for name in optional if name in extras}
    written = ("y", "h") if rows == users else ()
    return {
        name: (np.empty if name in written else np.zeros)((count, *shape), dtype)
        for name, (shape, dtype) in shapes.items()
    }


def write(fit: Fit, noise: NDArray, live: NDArray, out: Arrays) -> None:
    """Fill one frame's arrays. `noise` is what the `live` antennas were divided by."""
    frame, rows, data = fit.frame, fit.rows, fit.data
    fit.forget_decisions()
    if not fit.residuals.any():
        fit.residuals = power(fit.residual()[0]).mean(0)
    level = power(fit.received[:, data]).sum(0).mean(0) / frame.fft_size
    out["level"][live], out["noise_var"][live] = level * noise**2, fit.noise.variances * noise**2
    share = 1 / power(fit.received[:, data]).mean((0, 1))
    out["residuals"][:, live], out["preamble_noise"][live] = fit.residuals * share, share
    out["pilots"][:], out["expected"][:] = fit.pilots

    # SINR and EVM are those behind an LMMSE filter.
    observed, variance = (values[rows] for values in fit.observe())
    decided, _ = posteriors(frame.constellations, observed, np.full(observed.shape, 1e-9))
    added = fit.predicted(data) + np.zeros(fit.prior_mean.shape)
    out["sinr"][:] = (1 / np.mean(variance / (1 + variance), (0, 1)) - 1) * fit.on_air
    out["evm"][:] = power(observed - decided).mean((0, 1))
    out["distortion"][:] = fit.distortion + power(added[rows]).mean((0, 1))
    out["rest"][:] = fit.distortion
    out["offset"][:], out["on_air"][:] = fit.phases.offsets * fit.on_air, fit.on_air
    out["lock"][:], out["first_lock"][:] = fit.lock(observed, variance), fit.first_lock

    turns = fit.rotation[rows, data]
    added = added[rows] * turns
    turns = turns[:, :, None] / fit.scale
    y, h = _reduced(fit, added)
    out["y"][:, : frame.users] = _by_vector(y)
    out["h"][:, : frame.users] = _by_vector(h * np.where(fit.on_air, turns, 1 / fit.scale))
    h = fit.channel(data)[rows] * fit.on_air
    if "channel" in out:
        middle = h[:, h.shape[1] // 2] * turns[:, turns.shape[1] // 2]
        out["channel"][:, live] = middle * noise[:, None]
    if "white_y" in out:
        white = np.broadcast_to(fit.noise.by_bin, (len(fit.y), *fit.noise.flat.shape))[rows, None]
        out["white_y"][:, live] = _by_vector(apply(white, fit.y[rows, data] - apply(h, added)))
        out["white_h"][:, live] = _by_vector(white @ h * turns)


def _reduced(fit: Fit, added: NDArray) -> tuple[NDArray, NDArray]:
    """L⁻¹ Hᴴ C⁻¹ y and Lᴴ, for L Lᴴ = Hᴴ C⁻¹ H, where C covers noise and distortion.

    A user that is off the air gets a clean row of its own, which no detector will doubt.
    """
    on, frame = fit.on_air, fit.frame
    gram = fit.gram[fit.rows] * np.outer(on, on)
    matched = (fit.matched[fit.rows] - apply(gram, added)) * on
    precision = 1 / (fit.distortion + LEAST_VARIANCE)
    shrink = precision[:, None] * np.linalg.inv(gram + diagonal(precision))
    gram, matched = shrink @ gram + diagonal(1e3 * ~on), apply(shrink, matched)
    matched += 1e3 * ~on * [each.unit_points[0] for each in frame.constellations]
    lower = np.linalg.cholesky(gram + diagonal(1e-6 * np.einsum("...ii->...i", gram).real + 1e-12))
    return apply(np.linalg.inv(lower), matched), adjoint(lower)


def _by_vector(values: NDArray) -> NDArray:
    return values.swapaxes(0, 1).reshape(-1, *values.shape[2:])
