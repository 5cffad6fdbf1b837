# SPDX-License-Identifier: GPL-3.0-or-later
"""Say what a stream held when it gave no frame, and what is likely to be wrong."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lcgnet.ofdm.covariance import whitened
from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.levels import levelled
from lcgnet.ofdm.locator import FrameLocator
from lcgnet.system import power

_MOST_ANTENNAS = 8
_ADVICE = {
    "pilots are wrong": "check pilots, their order and pilot_polarity, and then prefix",
    "timing": "check data_symbols and prefix, and that the radios lose no samples",
    "next frame": "data_symbols, prefix or users is too large",
    "no user": "check users and the preamble's lengths and amplitude",
    "stream": "the recording holds no whole frame, or data_symbols is too large",
}


class Evidence:
    """Keeps the loudest stretch of a stream, and the reasons for which frames were dropped."""

    def __init__(self, frame: Frame, num_rx: int, max_offset: float) -> None:
        self._frame, self._max_offset = frame, max_offset
        self._shape = (max(3 * frame.length, 1 << 15), min(num_rx, _MOST_ANTENNAS))
        self._columns = slice(None, None, max(1, num_rx // _MOST_ANTENNAS))
        self._count = self._filled = 0
        self._latest = np.empty(self._shape, np.complex64)
        self._loudest, self._loudness = np.empty(self._shape, np.complex64), -1.0
        self._reasons: Counter[str] = Counter()

    def add(self, samples: NDArray, keep: bool) -> None:
        self._count += len(samples)
        samples = samples[:, self._columns][:, : self._shape[1]]
        while keep and len(samples):
            room = self._latest[self._filled : self._filled + len(samples)]
            with np.errstate(over="ignore", invalid="ignore"):
                room[:], samples = samples[: len(room)], samples[len(room) :]
            self._filled += len(room)
            if self._filled == len(self._latest):
                self._filled = 0
                if (loudness := _loudness(self._latest)) > self._loudness:
                    self._latest, self._loudest, self._loudness = (
                        self._loudest,
                        self._latest,
                        loudness,
                    )

    def add_drop(self, reason: str) -> None:
        self._reasons[re.sub(r" after \d+ data symbols", "", reason)] += 1

    def diagnose(self) -> list[str]:
        frame = self._frame
        if not self._count:
            return ["there were no samples"]
        samples = self._latest[: self._filled]
        if self._loudness >= 0 and self._loudness >= _loudness(samples):
            samples = self._loudest
        loudness = _loudness(samples)
        if not len(levelled(samples.T)):
            return [f"all {self._count:,} samples are zero, constant or NaN: check the source"]
        lines = [
            f"{self._count:,} samples were seen, at up to {10 * np.log10(loudness + 1e-99):.0f} dB"
        ]
        if self._count < frame.length:
            return [*lines, f"that is less than one frame, which has {frame.length:,}"]
        for reason, count in self._reasons.most_common(3):
            advice = next((f"; {text}" for key, text in _ADVICE.items() if key in reason), "")
            lines.append(
                f"the preamble was found, but {count} frames were dropped: {reason}{advice}"
            )
        return lines + self._causes(levelled(samples.T).T)

    def _causes(self, samples: NDArray) -> list[str]:
        frame = self._frame
        size, prefix = _symbol_lengths(whitened(samples))
        if size and size != frame.fft_size:
            return [
                f"they hold OFDM symbols of {size} samples, but fft_size is {frame.fft_size}: "
                f"check it, or whether the sample rate is {size / frame.fft_size:.3g} times the "
                "transmitter's"
            ]
        lines = []
        if prefix and not frame.prefix <= prefix <= frame.prefixes.max():
            lines.append(f"their prefix has {prefix} samples, but prefix is {frame.prefix}")
        shifted = replace(frame, training=np.fft.fftshift(frame.training, 0))
        widest = min(frame.fft_size / 4, 16)
        trials = [
            (frame, samples, self._max_offset, ""),
            (frame, samples.conj(), self._max_offset, "with I and Q swapped: swap them back"),
            (
                shifted,
                samples,
                self._max_offset,
                "if preamble.values is centred: list it from bin 0 up",
            ),
            (
                frame,
                samples,
                widest,
                f"at a larger frequency offset: try --max-offset {widest:g}",
            ),
        ]
        shares = []
        for trial, signal, max_offset, _ in trials:
            locator = FrameLocator(trial, signal.shape[1], max_offset)
            shares.append(
                max((f.share for f in locator.push(signal) + locator.finish()), default=0)
            )
        if max(shares) > 1.5 * shares[0]:
            return [*lines, f"the preamble matches {trials[np.argmax(shares)][3]}"]
        if self._reasons:
            return lines
        if size:
            return [
                *lines,
                f"they hold OFDM symbols of {size} samples, but not this preamble: check "
                "preamble.values, and its prefix, repeats and gap",
            ]
        return [
            "they show no OFDM symbols, only noise or another signal: check that the users "
            "transmit, the frequency and the gain, and the file's sample type and antenna count"
        ]


def _loudness(samples: NDArray) -> float:
    some = samples[:: max(1, len(samples) // 1024) | 1].astype(complex)
    return float(power(some[np.isfinite(some)]).sum() / max(some.size, 1))


def _symbol_lengths(samples: NDArray) -> tuple[int, int]:
    """The FFT size and the prefix of whatever OFDM signal is there, or zeros."""
    count = len(samples)
    spectrum = power(np.fft.fft(samples, 2 * count, axis=0)).sum(1)
    spectrum = np.minimum(spectrum, 10 * spectrum.mean())  # so that no tone hides the rest
    echoes = np.abs(np.fft.ifft(spectrum)[: count // 4]) / spectrum.mean()
    if len(echoes) < 32:
        return 0, 0
    size = 12 + int(echoes[12:].argmax())
    if echoes[size] < 0.01 + 6 * np.median(echoes[size // 2 : 2 * size]):
        return 0, 0
    # The prefixes come at the symbol rate, which is a line in the spectrum of what repeats.
    repeated = (samples[size:] * samples[:-size].conj()).sum(1)
    lines = np.abs(np.fft.fft(repeated - repeated.mean(), 16 * count))
    prefixes = np.arange(max(1, size // 32), size // 2 + 1)
    heights = lines[np.round(16 * count / (size + prefixes)).astype(int)]
    is_clear = heights.max() > 5 * np.median(heights)
    return size, int(prefixes[heights.argmax()]) if is_clear else 0
