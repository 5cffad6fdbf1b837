# SPDX-License-Identifier: GPL-3.0-or-later
"""Between a frame's samples and its symbols. Both FFTs keep the power."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from lcgnet.ofdm.frame import Frame


def modulate(frame: Frame, symbols: ArrayLike) -> NDArray[np.complex64]:
    """Turn (frame.vectors, users) points, by OFDM symbol and then bin, into (samples, users)."""
    symbols = np.asarray(symbols)
    if symbols.shape != (frame.vectors, frame.users):
        raise ValueError(
            f"a frame takes symbols of shape {(frame.vectors, frame.users)}, not {symbols.shape}"
        )
    first, size = frame.training_symbols, frame.fft_size
    grid = frame.known_symbols()
    grid[first:, frame.data_bins] = symbols.reshape(frame.data_symbols, -1, frame.users)
    waves = scipy.fft.ifft(grid, axis=1, norm="ortho")
    slots = waves[
        : first : frame.repeats, np.arange(-frame.preamble_prefix, frame.repeats * size) % size
    ]
    slots = np.pad(slots, ((0, 0), (0, frame.preamble_gap), (0, 0)))
    longest = int(frame.prefixes.max())
    times = np.arange(-longest, size)
    data = waves[first:, times][times >= -frame.prefixes[:, None]]
    parts = [part.reshape(-1, frame.users) for part in (slots, data)]
    return np.concatenate(parts, dtype=np.complex64)


def symbol_samples(frame: Frame, samples: NDArray) -> NDArray:
    """Cut the prefixes out of (samples, antennas), leaving (symbols, fft_size, antennas)."""
    return samples[frame.windows[:, None] + np.arange(frame.fft_size)]


def demodulate(frame: Frame, samples: NDArray) -> NDArray:
    """Turn one frame's (samples, antennas) into its grid, (symbols, FFT bins, antennas)."""
    return scipy.fft.fft(symbol_samples(frame, samples), axis=1, norm="ortho")
