# SPDX-License-Identifier: GPL-3.0-or-later
"""The fading channels of TS 38.104 annex G.2, from an uplink's layers to an array's antennas."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from lcgnet.gaussian import ComplexNormal, FastComplexNormal
from lcgnet.limits import check_count
from lcgnet.nr.description_file import MAX_ANTENNAS, UplinkSource, load_uplink
from lcgnet.nr.dmrs import SYMBOLS
from lcgnet.nr.ofdm import Ofdm

# Tables G.2.1.1-2 to -4: each tap's delay in ns, and its power in dB.
PROFILES = {
    "tdla30": (
        (0, 10, 15, 20, 25, 50, 65, 75, 105, 135, 150, 290),
        (-15.5, 0, -5.1, -5.1, -9.6, -8.2, -13.1, -11.5, -11, -16.2, -16.6, -26.2),
    ),
    "tdlb100": (
        (0, 10, 20, 30, 35, 45, 55, 120, 170, 245, 330, 480),
        (0, -2.2, -0.6, -0.6, -0.3, -1.2, -5.9, -2.2, -0.8, -6.3, -7.5, -7.1),
    ),
    "tdlc300": (
        (0, 65, 70, 190, 195, 200, 240, 325, 520, 1045, 1510, 2595),
        (-6.9, 0, -7.7, -2.5, -2.4, -9.9, -8, -6.6, -7.1, -13, -14.2, -16),
    ),
}

_NUMBER = (int, float, np.integer, np.floating)
_SINUSOIDS = 32
_SINC_REACH = 16  # samples on each side of a fractional delay
_SINC_SHAPE = 7.0  # Kaiser's β
_PIECE_CYCLES = 0.005  # of the fastest rotation, over which the gains run straight
_LONGEST_PIECE = 4096


class TdlChannel:
    """Rayleigh taps with Jakes' spectrum, independent for each antenna and layer, and noise.

    Args:
        uplink: the description, which gives the layers and the sample rate.
        snr_db: one user's mean power at one antenna, over the noise, on a data element. A user's
            layers share that power. None adds no noise.
        frequency_offsets_hz, timing_offsets_us: one for all users, or one for each.

    `time` is in seconds, and each call moves it on. Set it to skip ahead.
    """

    def __init__(
        self,
        uplink: UplinkSource,
        antennas: int,
        profile: str = "tdlb100",
        doppler_hz: float = 0.0,
        snr_db: float | None = None,
        seed: int = 0,
        frequency_offsets_hz: ArrayLike = 0.0,
        timing_offsets_us: ArrayLike = 0.0,
    ) -> None:
        self.uplink = uplink = load_uplink(uplink)
        self.antennas = check_count("antennas", antennas, MAX_ANTENNAS)
        if (name := str(profile).lower().replace("-", "")) not in PROFILES:
            raise ValueError(f"unknown channel {profile!r}: use one of {', '.join(PROFILES)}")
        spacing = 1e3 * uplink.subcarrier_spacing_khz
        if not (isinstance(doppler_hz, _NUMBER) and 0 <= doppler_hz <= spacing):
            raise ValueError(f"the Doppler must be from 0 to {spacing:g} Hz, not {doppler_hz!r}")
        self.set_snr_db(snr_db)
        self.time = 0.0
        self._offsets = self._by_layer("frequency_offsets_hz", frequency_offsets_hz, spacing)
        late = self._by_layer("timing_offsets_us", timing_offsets_us, 1e6 / spacing)
        delays, powers_db = map(np.array, PROFILES[name])
        self._delays = 1e-6 * late[:, None] + 1e-9 * delays  # (layers, taps)
        self.latency = _SINC_REACH + math.ceil(max(0, -self._delays.min()) * uplink.sample_rate)
        """The samples by which `apply` delays a path that has no delay of its own."""
        self._filters = _sincs(self._delays * uplink.sample_rate + self.latency)
        self._history = np.zeros((self._filters.shape[1] - 1, uplink.layers), np.complex64)

        # Angles of arrival are evenly spaced, and each path has its own phase on each of them.
        fading = ComplexNormal(seed, 150)
        offset = np.angle(fading.draw((*self._delays.shape, 1))) / (2 * np.pi) + 0.5
        self._shifts = doppler_hz * np.cos(np.pi * (np.arange(_SINUSOIDS) + offset) / _SINUSOIDS)
        self._shifts = self._shifts + self._offsets[:, None, None]
        powers = 10 ** (powers_db / 10)
        shares = np.array([1 / user.layers for user in uplink.users for _ in user.ports])
        amplitudes = np.sqrt(np.outer(shares, powers / powers.sum()) / _SINUSOIDS)
        phases = np.angle(fading.draw((*self._shifts.shape, self.antennas)))
        self._weights = (amplitudes[..., None, None] * np.exp(1j * phases)).astype(np.complex64)
        self._noise = FastComplexNormal(seed, 151)

    def set_snr_db(self, snr_db: float | None) -> None:
        if snr_db is not None and not (isinstance(snr_db, _NUMBER) and abs(snr_db) <= 200):
            raise ValueError(f"snr_db must be from -200 to 200, not {snr_db!r}")
        self._deviation = 0.0 if snr_db is None else 10 ** (-snr_db / 20)

    def apply(self, samples: ArrayLike) -> NDArray[np.complex64]:
        """The stream's next (count, layers) to (count, antennas)."""
        samples = np.asarray(samples, np.complex64)
        self._check(samples, (len(samples), self.uplink.layers), "samples", "(count, layers)")
        rate, held = self.uplink.sample_rate, len(self._history)
        fastest = max(np.abs(self._shifts).max(), 1e-9)
        piece = int(np.clip(_PIECE_CYCLES * rate / fastest, 8, _LONGEST_PIECE))
        stream = np.concatenate([self._history, samples])
        out = np.empty((len(samples), self.antennas), np.complex64)
        for start in range(0, len(samples), piece):
            count = min(piece, len(samples) - start)
            recent = sliding_window_view(stream[start : start + count + held].T, held + 1, axis=1)
            paths = (np.ascontiguousarray(recent) @ self._filters).swapaxes(0, 1).reshape(count, -1)
            gains = self._gains(self.time + np.array([start, start + count]) / rate)
            first, last = gains.reshape(-1, 2, self.antennas).swapaxes(0, 1)
            ramp = np.arange(count, dtype=np.float32)[:, None] / count
            out[start : start + count] = paths @ first + ramp * (paths @ (last - first))
        self._history = stream[len(samples) :].copy()
        self.time += len(samples) / rate
        return self._with_noise(out)

    def apply_to_grid(self, grid: ArrayLike) -> NDArray[np.complex64]:
        """Successive (slots, layers, 14, subcarriers) to (slots, antennas, 14, subcarriers).

        This is faster than `apply`, and leaves out interference between symbols and subcarriers.
        """
        grid, uplink = np.asarray(grid, np.complex64), self.uplink
        shape = (uplink.layers, SYMBOLS, uplink.subcarriers)
        self._check(grid, (len(grid), *shape), "grid", "(slots, layers, 14, subcarriers)")
        times = (Ofdm(uplink).starts(0) + uplink.fft_size / 2) / uplink.sample_rate
        bins = np.arange(uplink.subcarriers) - uplink.subcarriers // 2
        cycles = self._delays[..., None] * bins * 1e3 * uplink.subcarrier_spacing_khz
        responses = np.exp(-2j * np.pi * cycles).astype(np.complex64)
        out = np.empty((len(grid), self.antennas, *shape[1:]), np.complex64)
        for sent, received in zip(grid, out, strict=True):
            gains = self._gains(self.time + times).reshape(-1, SYMBOLS, self.antennas)
            for symbol in range(SYMBOLS):
                paths = (responses * sent[:, None, symbol]).reshape(len(gains), -1)
                received[:, symbol] = gains[:, symbol].T @ paths
            self.time += uplink.slot_duration
        return self._with_noise(out)

    def _gains(self, times: NDArray) -> NDArray[np.complex64]:
        """(layers, taps, times, antennas)."""
        cycles = self._shifts[:, :, None] * times[:, None] % 1
        return np.exp(2j * np.pi * cycles).astype(np.complex64) @ self._weights

    def _with_noise(self, clean: NDArray) -> NDArray:
        if self._deviation:
            clean += self._noise.draw(clean.shape, self._deviation)
        return clean

    def _by_layer(self, name: str, given: ArrayLike, limit: float) -> NDArray:
        values, users = np.ravel(given), self.uplink.users
        if values.dtype.kind not in "iuf" or len(values) not in (1, len(users)):
            raise ValueError(f"{name} takes one number, or {len(users)}; got {given!r:.60}")
        if not np.all(np.abs(values) <= limit):
            raise ValueError(f"{name} must be within ±{limit:g}; got {given!r:.60}")
        return np.repeat(np.resize(values.astype(float), len(users)), [u.layers for u in users])

    @staticmethod
    def _check(values: NDArray, shape: tuple[int, ...], name: str, axes: str) -> None:
        if values.shape != shape:
            raise ValueError(f"{name} must be {axes}, here {shape}, not {values.shape}")


def _sincs(delays: NDArray) -> NDArray[np.complex64]:
    """Filters (layers, samples from the oldest on, taps) for delays (layers, taps) in samples."""
    lags = np.arange(math.ceil(delays.max()) + _SINC_REACH, -1, -1)[:, None] - delays[:, None]
    inside = 1 - (lags / _SINC_REACH) ** 2
    window = np.i0(_SINC_SHAPE * np.sqrt(np.maximum(inside, 0))) / np.i0(_SINC_SHAPE)
    return (np.sinc(lags) * window * (inside > 0)).astype(np.complex64)
