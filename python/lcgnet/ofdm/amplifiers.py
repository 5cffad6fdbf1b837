# SPDX-License-Identifier: GPL-3.0-or-later
"""The part of each transmitter's distortion that its symbols predict: a compressing amplifier."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.ofdm import AMPLIFIER_EVIDENCE
from lcgnet.ofdm.frame import Frame
from lcgnet.system import power

_OVERSAMPLING = 2  # An amplifier's products spread beyond the band, and do not fold back.


class Amplifiers:
    """Each user's waveform x gains a·x|x|² + b·x|x|⁴, less their share along x, which H takes.

    Arrays are (used bins, symbols, users), for symbols of unit energy.
    """

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self.distortion: NDArray | None = None
        """What the amplifiers add to the symbols, or None if they are all linear."""

    def refit(self, symbols: NDArray, errors: NDArray, variance: NDArray) -> None:
        """Fit to the data symbols' `errors`, from which the last `distortion` was removed."""
        data = slice(self._frame.training_symbols, None)
        terms = self._terms(symbols)
        if self.distortion is not None:
            errors = errors + self.distortion[:, data]
        root = variance.astype(np.float32) ** -0.5
        users = self._frame.users
        columns = (terms[:, :, data] * root).transpose(3, 0, 1, 2).reshape(users, 2, -1)
        gram = columns.conj() @ columns.swapaxes(1, 2) + np.eye(2)
        matched = columns.conj() @ (errors * root).transpose(2, 0, 1).reshape(users, -1, 1)
        fitted = np.linalg.solve(gram, matched)
        misfit = np.maximum(power(errors * root).mean((0, 1)), 1)
        is_real = (matched.conj() * fitted).real.sum((1, 2)) > AMPLIFIER_EVIDENCE * misfit
        third, fifth = fitted[:, :, 0].T * is_real
        self.distortion = third * terms[0] + fifth * terms[1] if is_real.any() else None

    def _terms(self, symbols: NDArray) -> NDArray:
        """The spectra of the two Laguerre terms, which a Gaussian x is not correlated with."""
        bins, size = self._frame.frequencies, _OVERSAMPLING * self._frame.fft_size
        scale = np.float32(np.sqrt(size / len(bins)))
        spectra = np.zeros((size, *symbols.shape[1:]), np.complex64)
        spectra[bins] = symbols * scale
        waves = np.fft.ifft(spectra, axis=0, norm="ortho")
        level = power(waves)
        # Soft decisions have less power than the symbols. With theirs, the terms are unbiased.
        usual = np.ones(level.shape[1:], np.float32)
        usual[self._frame.training_symbols :] = level[:, self._frame.training_symbols :].mean(
            (0, 1)
        )
        shapes = np.stack([level - 2 * usual, level * (level - 6 * usual) + 6 * usual**2])
        return np.fft.fft(waves * shapes, axis=1, norm="ortho")[:, bins] / scale
