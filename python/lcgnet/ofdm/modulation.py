# SPDX-License-Identifier: GPL-3.0-or-later
"""Between a frame's samples and its symbols. Both FFTs keep the power."""

import numpy as np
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
    waves = np.fft.ifft(grid, axis=1, norm="ortho")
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
    grid = np.fft.fft(symbol_samples(frame, samples), axis=1, norm="ortho")
    return grid.astype(np.result_type(samples, np.complex64), copy=False)


def repeated_samples(frame: Frame) -> tuple[NDArray, NDArray, NDArray]:
    """Some of the samples that return one FFT length later: (slots, count) in the preamble, and
    those of the prefixes. Then some that do not."""
    size, first = frame.fft_size, frame.training_symbols
    # The frame is cut early, so the first half of a prefix may belong to the symbol before.
    early = min(frame.prefix, frame.preamble_prefix) // 2
    in_slot = _thinned(np.arange(early - frame.preamble_prefix, (frame.repeats - 1) * size), 96)
    prefixes = frame.windows[first:, None] + np.arange(early - frame.prefix, 0)
    others = frame.windows[first - 1 : -1, None] + np.arange(frame.prefix, size - early)
    slots = frame.windows[: first : frame.repeats, None] + in_slot
    return slots, _thinned(prefixes.ravel(), 256), _thinned(others.ravel(), 256)


def _thinned(values: NDArray, most: int) -> NDArray:
    count = min(len(values), most)
    return values[np.arange(count) * len(values) // max(count, 1)]
