# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulated uplink, sample by sample."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from lcgnet import limits
from lcgnet.channels import Kronecker
from lcgnet.channels.tdl import TDL_A_TAPS
from lcgnet.gaussian import ComplexNormal

_SKIRT = 8  # samples on each side of a path, for its fractional delay
_MAX_TAPS = 1 << 24


class MultipathChannel:
    """Users' samples in, antennas' samples out: offsets, TDL-A multipath and noise.

    Args:
        snr_db: all users' power over the noise at one antenna, on a bin with unit-energy symbols.
        delay_spread: TDL-A's RMS delay, in samples.
        frequency_offsets: in cycles a sample; one for all users, or one each.
        delays: in samples, which need not be whole; one for all users, or one each.
        correlation: between neighbouring antennas, and between neighbouring users.
        hold: the paths are drawn anew after this many samples. None keeps them.

    Everything arrives a further 8 samples late. The output does not depend on how the input is cut.
    """

    def __init__(
        self,
        num_tx: int,
        num_rx: int,
        snr_db: float = 20.0,
        *,
        delay_spread: float = 1.0,
        frequency_offsets: float | Sequence[float] = 0.0,
        delays: float | Sequence[float] = 0.0,
        correlation: float = 0.0,
        hold: int | None = None,
        seed: int = 0,
    ) -> None:
        self._fading = Kronecker(num_tx, num_rx, seed, correlation=correlation)
        self._noise = ComplexNormal(seed)
        self._hold = None if hold is None else limits.check_count("hold", hold, 1 << 62)
        self._offsets = _for_each_user("frequency_offsets", frequency_offsets, num_tx)
        late = _for_each_user("delays", delays, num_tx)
        if late.min() < 0 or not 0 <= delay_spread < math.inf:
            raise ValueError("delays and delay_spread must be 0 or more samples")
        paths = TDL_A_TAPS[:, :1] * delay_spread + late + _SKIRT
        count = math.ceil(paths.max()) + _SKIRT
        if count * num_tx * num_rx > _MAX_TAPS:
            raise ValueError(f"a delay of {count} samples is too long; they count samples")
        distance = np.arange(count)[:, None, None] - paths
        power = 10 ** (TDL_A_TAPS[:, 1:] / 10)
        taper = np.cos(np.pi / 2 * np.clip(distance / _SKIRT, -1, 1))
        self._pulses = np.sinc(distance) * taper * np.sqrt(power / power.sum())
        self._past = np.zeros((count - 1, num_tx), np.complex64)
        self._position = 0
        self._size = max(256, 4 << count.bit_length())
        self.set_snr_db(snr_db)
        self._draw()

    def set_snr_db(self, snr_db: float) -> None:
        if not snr_db >= -200:
            raise ValueError(f"snr_db must be a number of dB, −200 or more; got {snr_db!r}")
        self.noise_var = self._fading.num_tx / self._fading.num_rx * 10 ** (-snr_db / 10)

    def _draw(self) -> None:
        self.taps = np.einsum("dpu,pau->dau", self._pulses, self._fading.draw(len(TDL_A_TAPS)))
        """The impulse response of the latest sample, (delays, antennas, users)."""
        self._response = scipy.fft.fft(self.taps.astype(np.complex64), self._size, axis=0)

    def __call__(self, samples: NDArray) -> NDArray[np.complex64]:
        """Send the next (count, users) samples, and return (count, antennas)."""
        received = self._noise.draw((len(samples), self._fading.num_rx))
        received *= np.float32(math.sqrt(self.noise_var))
        done = 0
        while done < len(samples):
            count = len(samples) - done
            if self._hold:
                if self._position and self._position % self._hold == 0:
                    self._draw()
                count = min(count, self._hold - self._position % self._hold)
            received[done : done + count] += self._filter(samples[done : done + count])
            done += count
        return received

    def _filter(self, samples: NDArray) -> NDArray:
        count, overlap = len(samples), len(self._past)
        cycles = np.outer(self._position + np.arange(count), self._offsets)
        shifted = (samples * np.exp(2j * np.pi * cycles)).astype(np.complex64)
        stream = np.concatenate([self._past, shifted])
        self._past, self._position = stream[count:], self._position + count
        starts = np.arange(0, count, self._size - overlap)
        padded = np.pad(stream, ((0, self._size), (0, 0)))
        spectra = scipy.fft.fft(padded[np.arange(self._size)[:, None] + starts], axis=0)
        pieces = scipy.fft.ifft(spectra @ self._response.swapaxes(1, 2), axis=0)[overlap:]
        return pieces.swapaxes(0, 1).reshape(-1, self._fading.num_rx)[:count]


def _for_each_user(name: str, given: float | Sequence[float], users: int) -> NDArray[np.float64]:
    values = np.asarray(given, float)
    if values.shape not in ((), (users,)) or not np.isfinite(values).all():
        raise ValueError(f"{name} takes one number, or one for each of {users} users; got {given}")
    return np.broadcast_to(values, (users,))
