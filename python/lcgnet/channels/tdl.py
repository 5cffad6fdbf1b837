# SPDX-License-Identifier: GPL-3.0-or-later
"""The TDL-A tapped delay line of 3GPP TR 38.901, as an OFDM receiver sees it."""

from __future__ import annotations

import math

import numpy as np

from .fading import Kronecker

# TR 38.901, table 7.7.2-1: delay as a multiple of the RMS delay spread, and power in dB.
TDL_A_TAPS = np.array([
    (0.0000, -13.4), (0.3819, 0.0), (0.4025, -2.2), (0.5868, -4.0), (0.4610, -6.0),
    (0.5375, -8.2), (0.6708, -9.9), (0.5750, -10.5), (0.7618, -7.5), (1.5375, -15.9),
    (1.8978, -6.6), (2.2242, -16.7), (2.1718, -12.4), (2.4942, -15.2), (2.5119, -10.8),
    (3.0582, -11.3), (4.0810, -12.7), (4.4579, -16.2), (4.5695, -18.3), (4.7966, -18.9),
    (5.0066, -16.6), (5.3043, -19.9), (9.6586, -29.7),
])  # fmt: skip

MAX_BYTES = 2**31


class TdlA(Kronecker):
    """Frequency responses of 23 fading taps, each a sum of sinusoids with Jakes' spectrum.

    Draws run through ``subcarriers`` frequencies, evenly spaced over a band ``sample_rate`` Hz
    wide, and then move ``interval`` seconds on. ``delay_spread`` is the RMS delay in seconds and
    ``doppler`` the largest shift in Hz. Antennas are correlated as in :class:`Kronecker`.

    The default interval is about the time in which 5 Hz of Doppler decorrelates the channel, so
    that an error rate averages over many fades. Shorten it to follow one fade.
    """

    def __init__(
        self,
        num_tx: int,
        num_rx: int,
        seed: int = 0,
        fast: bool = False,
        *,
        correlation: complex = 0.5,
        tx_correlation: complex | None = None,
        rx_correlation: complex | None = None,
        delay_spread: float = 30e-9,
        doppler: float = 5.0,
        sample_rate: float = 30.72e6,
        subcarriers: int = 16,
        interval: float = 0.08,
        sinusoids: int = 48,
        estimation_error_db: float | None = None,
    ) -> None:
        super().__init__(
            num_tx,
            num_rx,
            seed,
            fast,
            correlation=correlation,
            tx_correlation=tx_correlation,
            rx_correlation=rx_correlation,
            estimation_error_db=estimation_error_db,
        )
        _check_settings(
            {
                "delay_spread": delay_spread,
                "doppler": doppler,
                "sample_rate": sample_rate,
                "interval": interval,
            },
            {"subcarriers": subcarriers, "sinusoids": sinusoids},
        )
        taps, entries = len(TDL_A_TAPS), num_rx * num_tx
        size = 8 * entries * (taps * sinusoids + subcarriers)
        if size > MAX_BYTES:
            raise ValueError(
                f"TDL-A at {num_tx}×{num_rx} with {sinusoids} sinusoids and {subcarriers} "
                f"subcarriers needs {size / 2**30:.1f} GiB, over the limit of "
                f"{MAX_BYTES / 2**30:.0f}; use fewer sinusoids or subcarriers"
            )

        power = 10 ** (TDL_A_TAPS[:, 1] / 10)
        frequency = (np.arange(subcarriers) - subcarriers // 2) * sample_rate / subcarriers
        phase = -2j * np.pi * np.outer(frequency, TDL_A_TAPS[:, 0] * delay_spread)
        self._response = (np.sqrt(power / power.sum()) * np.exp(phase)).astype(np.complex64)

        # Evenly spaced angles of arrival, with an offset for each tap so that no two taps share
        # a Doppler shift. Each antenna pair has its own random phase on each sinusoid.
        offset = np.angle(self._fading.draw((taps, 1))).astype(float) / (2 * np.pi) + 0.5
        shift = doppler * np.cos(np.pi * (np.arange(sinusoids) + offset) / sinusoids)
        self._cycles_per_instant = shift * interval
        self._weights = np.empty((taps, sinusoids, entries), np.complex64)
        for weights in self._weights:
            phasors = self._fading.draw((sinusoids, num_rx, num_tx))
            phasors /= np.maximum(np.abs(phasors), 1e-20) * math.sqrt(sinusoids * num_rx)
            self._correlate(phasors)
            weights[:] = phasors.reshape(sinusoids, entries)

        cycles = doppler * interval
        self.coherence = subcarriers * max(1.0, 2 / cycles) if cycles else math.inf
        self._instant = 0
        self._unread = np.empty((0, num_rx, num_tx), np.complex64)

    def fill(self, h: np.ndarray) -> None:
        done, count = 0, len(h)
        while done < count:
            if not len(self._unread):
                self._unread = self._next_instant()
            part, self._unread = np.split(self._unread, [count - done])
            h[done : done + len(part)] = part
            done += len(part)

    def _next_instant(self) -> np.ndarray:
        rotation = np.exp(2j * np.pi * self._cycles_per_instant * self._instant)
        self._instant += 1
        gains = (rotation.astype(np.complex64)[:, None, :] @ self._weights)[:, 0]
        return (self._response @ gains).reshape(-1, self.num_rx, self.num_tx)


def _check_settings(quantities: dict[str, float], counts: dict[str, int]) -> None:
    for name, value in quantities.items():
        if not 0 <= value < math.inf:
            raise ValueError(f"TDL-A's {name} must be finite and 0 or more; got {value}")
    for name, count in counts.items():
        if not isinstance(count, int | np.integer) or count < 1:
            raise ValueError(f"TDL-A's {name} must be a whole number, 1 or more; got {count}")
