"""Checks that a frame's samples are all there, and in their places."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter1d

from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.preamble_search import independent_antennas, levelled
from lcgnet.system import power

_ZERO_RUN = 16  # So many exact zeros in a row were filled in for lost samples.
_MOST_PATCHED = 2


class BrokenFrame(ValueError):
    """A frame that cannot be decoded. The message says why."""


class Prefixes:
    """How well each data symbol's prefix repeats its end, in (antennas, frame.length) samples."""

    def __init__(self, frame: Frame, samples: NDArray) -> None:
        self._frame = frame
        samples = levelled(samples)
        index = frame.windows[frame.training_symbols :, None] + np.arange(-frame.prefix, 0)
        prefixes, ends = samples[:, index], samples[:, index + frame.fft_size]
        products = (ends * prefixes.conj()).sum((0, 2))
        self._repeated = (products * np.exp(-1j * np.angle(products.sum()))).real
        self._powers = (power(prefixes) + power(ends)).sum((0, 2)) / 2 + 1e-9
        self.fits = self._repeated / self._powers
        """For each symbol, SNR / (1 + SNR) if it is in its place, and about 0 if not."""
        antennas = independent_antennas(samples[:, frame.preamble_length :])
        band = len(frame.used_bins) / frame.fft_size
        self._deviation = (2 * max(1.0, frame.prefix * band) * antennas) ** -0.5

    def are_present(self) -> bool:
        return bool(self.fits.mean() > 3 * self._deviation / np.sqrt(len(self.fits)))

    def check(self) -> None:
        """Raise BrokenFrame if, from some symbol on, the fit is less than half what it was."""
        count = len(self.fits)
        if count < 2 or not self._frame.prefix:
            return
        before = np.arange(1, count)

        def means(values: NDArray) -> tuple[NDArray, NDArray]:
            sums = np.cumsum(values)
            return sums[:-1] / before, (sums[-1] - sums[:-1]) / (count - before)

        head, tail = means(self.fits)
        head_power, tail_power = means(self._repeated)  # which interference does not lower
        deviation = self._deviation * np.sqrt(1 - np.clip(head, 0, 0.8) ** 2)
        drop = (head - tail) / (deviation * np.sqrt(1 / before + 1 / (count - before)))
        drop[(tail > 0.5 * head) | (tail_power > 0.5 * head_power)] = 0
        if drop.max() > 5.5:
            raise BrokenFrame(f"its timing is lost after {before[drop.argmax()]} data symbols")


def patch(frame: Frame, samples: NDArray) -> NDArray[np.complex64]:
    """Mend (antennas, frame.length) samples: fill in a lone NaN, and zero an antenna with more.

    Raises BrokenFrame if no antenna has some instant, or if too few antennas are left.
    """
    finite = np.isfinite(samples)
    lost, zeros = ~finite, samples[:, frame.preamble_length :] == 0
    if zeros.any():
        runs = minimum_filter1d(zeros, _ZERO_RUN, mode="constant")
        lost[:, frame.preamble_length :] |= runs
    if not lost.any():
        return samples
    counts = lost.sum(1)
    kept = counts <= _MOST_PATCHED
    if lost.all(0).any() or kept.sum() < min(frame.users, np.sum(counts < frame.length // 2)):
        raise BrokenFrame("some of its samples are NaN, infinite or filled with zeros")
    level = np.where(finite, samples, 0).mean(1, keepdims=True, dtype=complex)
    return (np.where(finite, samples, level) * kept[:, None]).astype(np.complex64)
