# SPDX-License-Identifier: GPL-3.0-or-later
"""Learns each layer's frequency offset and Doppler spread from a slot.

Times are in symbols, and frequencies in radians a symbol. The spectrum is taken as Jakes'. This is
the reference for lib/nr/doppler.h.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import j0

from lcgnet._constants.nr import LEAST_SPREAD, SPREAD_STEP, SPREADS, USUAL_SPREAD

_SPREADS = LEAST_SPREAD * SPREAD_STEP ** np.arange(SPREADS)
_PENALTIES = np.abs(np.log(_SPREADS / USUAL_SPREAD))


def learn_fading(
    covariance: NDArray, snrs: NDArray, weights: NDArray, times: NDArray, snapshots: int
) -> tuple[NDArray, NDArray, NDArray]:
    """Offsets, spreads, and the inverse of the fitted covariance once the offset is taken out.

    The sample covariance is (layers, modes, occasions, occasions). A mode's SNR on one occasion is
    `snrs` (layers, modes) times `weights` (layers, occasions).
    """
    lags = times[:, :, None] - times[:, None]
    pulls = np.einsum("lm,lmij->lij", snrs**2 / (1 + snrs), covariance)
    offsets = _offsets(pulls * weights[:, :, None] * weights[:, None], lags)
    covariance = (covariance * np.exp(-1j * offsets[:, None, None] * lags)[:, None]).real

    noise = np.eye(times.shape[1]) / (snrs[:, :, None] * weights[:, None])[..., None]
    expected = j0(_SPREADS[:, None, None] * lags[:, None])[:, :, None] + noise[:, None]
    inverses = np.linalg.inv(expected)
    costs = (inverses * covariance[:, None]).sum((2, 3, 4)) + np.linalg.slogdet(expected)[1].sum(2)
    best = (snapshots * costs + _PENALTIES).argmin(1)
    return offsets, _SPREADS[best], inverses[np.arange(len(best)), best]


def time_filters(
    offsets: NDArray, spreads: NDArray, inverses: NDArray, lags: NDArray
) -> tuple[NDArray, NDArray]:
    """Wiener filters (layers, modes, times, occasions), and the variance of their errors.

    `lags` (layers, times, occasions) lead from each occasion to each time that is wanted.
    """
    correlation = j0(spreads[:, None, None] * lags)[:, None]
    weights = correlation @ inverses
    errors = np.maximum(1 - (weights * correlation).sum(3), 0)
    return weights * np.exp(1j * offsets[:, None, None] * lags)[:, None], errors


def _offsets(covariance: NDArray, lags: NDArray) -> NDArray:
    """The turn from one occasion to the next, and then a Newton step over all pairs."""
    if lags.shape[1] == 1:
        return np.zeros(len(lags))
    turn = np.angle(np.trace(covariance, -1, 1, 2))
    offsets = turn * (lags.shape[1] - 1) / lags[:, -1, 0]
    left = covariance * np.exp(-1j * offsets[:, None, None] * lags)
    return offsets + (lags * left.imag).sum((1, 2)) / (
        (lags**2 * np.abs(left)).sum((1, 2)) + 1e-300
    )
