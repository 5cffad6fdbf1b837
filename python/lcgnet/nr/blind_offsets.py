# SPDX-License-Identifier: GPL-3.0-or-later
"""Each layer's frequency offset from its data, for a slot whose one DM-RS cannot show it.

The fourth power of square QAM has a negative mean, which turns four times as fast as the layer.
"""

import numpy as np
from numpy.typing import NDArray

_OFFSETS = np.linspace(-0.39, 0.39, 391)  # radians a symbol, as far as they can be told apart
_DEVIATIONS = 4  # by which an offset must fit better than none


def blind_offsets(equalised: NDArray, lags: NDArray) -> NDArray:
    """From symbols (elements, layers) that come `lags` (elements,) symbols after the DM-RS."""
    fourths = np.square(np.square(equalised))
    times, which = np.unique(lags, return_inverse=True)
    sums = (which == np.arange(len(times))[:, None]).astype(np.float32) @ fourths
    fits = -(np.exp(-4j * np.outer(_OFFSETS, times)) @ sums).real
    deviations = np.linalg.norm(fourths, axis=0) / np.sqrt(2)
    is_clear = fits.max(0) - fits[len(fits) // 2] > _DEVIATIONS * deviations
    return np.where(is_clear, _OFFSETS[fits.argmax(0)], 0)
