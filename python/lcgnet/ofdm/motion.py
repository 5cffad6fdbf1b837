# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel that moves within a frame: for each user, a polynomial in time."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.ofdm import HORIZON_TURN, MOST_HORIZONS, MOST_TERMS
from lcgnet.ofdm.frame import Frame
from lcgnet.system import power


def time_basis(frame: Frame, symbols: int, terms: int) -> NDArray:
    """(terms, training and data symbols, users): polynomials with a mean square of 1, orthogonal
    over each user's own training and the first data `symbols`, and zero in the others' slots."""
    sends = _sends(frame, symbols)
    times = frame.windows[: len(sends), None] / frame.windows[len(sends) - 1]
    basis = [sends * 1.0]
    for _ in range(terms - 1):
        term = basis[-1] * times
        for lower in basis:
            term = term - lower * (term * lower).sum(0) / sends.sum(0)
        basis.append(term / np.sqrt((term**2).sum(0) / sends.sum(0)))
    return np.array(basis)


def extended(frame: Frame, terms: NDArray, old: NDArray, new: NDArray) -> NDArray:
    """The `terms` of the `old` basis in a `new` one that reaches further, along their tangent."""
    last = old.shape[1] - 1
    ahead = frame.windows[last + 1 : new.shape[1]] - frame.windows[last]
    values = np.concatenate([old, old[:, last:] + _slope(frame, old)[:, None] * ahead[:, None]], 1)
    change = np.einsum("itu,jtu->iju", new, values) / new[0].sum(0)
    return np.einsum("iju,jkau->ikau", change, terms)


def next_horizon(frame: Frame, white_terms: NDArray, basis: NDArray) -> tuple[int, int]:
    """How many data symbols can be decided next, and the terms that they need.

    Both follow from the channel's speed at the present horizon.
    """
    symbols = basis.shape[1] - frame.training_symbols
    powers = power(white_terms).sum((1, 2))
    changes = (powers * _slope(frame, basis) ** 2).sum(0)
    speed = np.sqrt(np.max(changes / (powers.sum(0) + 0.1 * powers.sum(0).max()))) + 1e-12
    step = min(HORIZON_TURN / speed / (frame.fft_size + frame.prefix), symbols)
    symbols += int(max(step, 1, frame.data_symbols / MOST_HORIZONS))
    symbols = min(symbols, frame.data_symbols)
    turn = speed * frame.windows[frame.training_symbols + symbols - 1]
    return symbols, int(max(2, min(2.8 + turn, MOST_TERMS, (symbols + frame.repeats) / 2)))


def _slope(frame: Frame, basis: NDArray) -> NDArray:
    last = basis.shape[1] - 1
    return (basis[:, last] - basis[:, last - 1]) / (frame.windows[last] - frame.windows[last - 1])


def _sends(frame: Frame, symbols: int) -> NDArray[np.bool_]:
    slot = np.arange(frame.training_symbols + symbols)[:, None] // frame.repeats
    return (slot == frame.slots) | (slot > frame.slots.max())
