# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds where a slot starts, its number, and the common frequency offset, from the DM-RS.

A pilot times the conjugate of a near one, under the same covers, no longer depends on the channel.
So the products of all antennas and users add up. They are compared with each slot number's, and
their phase gives the timing.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from lcgnet.nr.description import Uplink
from lcgnet.nr.mapping import dmrs_sequences
from lcgnet.nr.ofdm import Ofdm
from lcgnet.system import power

# A score is minus the log of the chance that noise or data gives as good a match.
FOUND, PRESENT = 20.0, 7.0
_MOST_ANTENNAS = 8
_FEW_PRODUCTS = 100  # With fewer, the search needs a window that no other symbol reaches into.


@dataclass(frozen=True)
class Found:
    start: int
    slot: int
    score: float


class SlotSearch:
    def __init__(self, uplink: Uplink) -> None:
        self._ofdm, self._size, dmrs = Ofdm(uplink), uplink.fft_size, uplink.dmrs
        self._lag = 2 * dmrs.cdm_groups  # subcarriers
        self._bands, expected = [], []
        for group in uplink.groups:
            user = uplink.users[group[0]]
            used = {dmrs.cdm_group(port) for i in group for port in uplink.users[i].ports}
            bins = np.array([dmrs.subcarriers(each, user.blocks) for each in sorted(used)])
            self._bands.append((bins + user.band.start - uplink.subcarriers // 2) % self._size)
            slots = range(uplink.slots_per_frame)
            pilots = np.array([dmrs_sequences(uplink, user, slot) for slot in slots])
            expected.append(pilots[..., 2:].conj() * pilots[..., :-2])
        self._symbols = uplink.dmrs_symbols.ravel()
        self._expected = np.concatenate(expected, 3).reshape(uplink.slots_per_frame, -1).T.copy()
        starts = self._ofdm.starts(0)[self._symbols]
        self._steps = starts - starts[0]
        self._hop = self._size // (16 if len(self._expected) < _FEW_PRODUCTS else 4)

    def score(self, samples: NDArray, start: int, slot: int) -> float:
        """Of one slot at one place in (count, antennas)."""
        return float(self._at(samples, np.array([start + self._lead(slot)]))[0][0, slot])

    def find(self, samples: NDArray, first: int, last: int) -> Found:
        """The best match among the slots that start in this range.

        The samples must reach from an FFT's length before it, to a slot and an FFT after it.
        """
        leads = first + self._lead(1) + np.arange(0, last - first + self._hop, self._hop)
        hops = np.round(self._steps / self._hop).astype(np.intp)
        products = self._products(samples, leads[0] + self._hop * np.arange(len(leads) + hops[-1]))
        turns = np.exp(2j * np.pi * self._lag * (self._steps - hops * self._hop) / self._size)
        rows = products[np.arange(len(leads))[:, None] + hops] * turns[:, None].astype(np.complex64)
        scores, matches = self._match(rows)
        row, slot = map(int, np.unravel_index(scores.argmax(), scores.shape))

        # The phase gives the timing, but for a multiple of this period.
        period = self._size / self._lag
        late = -np.angle(matches[row, slot]) / (2 * np.pi) * period - self._ofdm.prefix / 2
        leads = np.round(leads[row] + late + period * np.arange(-2, 3)).astype(np.intp)
        scores, matches = self._at(samples, leads)
        best = int(np.abs(matches[:, slot]).argmax())
        late = -np.angle(matches[best, slot]) / (2 * np.pi) * period - self._ofdm.prefix / 2
        start = round(leads[best] + late) - self._lead(slot)
        return Found(start, slot, float(scores[best, slot]))

    def frequency_offset(self, samples: NDArray, slot: int) -> float:
        """In cycles a sample, from the prefixes of a slot's samples. 0 unless it is clearly not."""
        ofdm = self._ofdm
        places = (
            ofdm.starts(slot)[:, None] - np.arange(ofdm.prefix // 4, 3 * ofdm.prefix // 4)
        ).ravel()
        products = (samples[places + self._size] * samples[places].conj()).astype(complex)
        total = products.sum()
        deviation = np.sqrt(np.sum((products.sum(1) * np.exp(-1j * np.angle(total))).imag ** 2))
        is_clear = abs(total) * min(abs(np.angle(total)), 1) > 3 * deviation
        return float(np.angle(total)) / (2 * np.pi * self._size) if is_clear else 0.0

    def _lead(self, slot: int) -> int:
        """From a slot's start to the middle of its first DM-RS's prefix."""
        return int(self._ofdm.starts(slot)[self._symbols[0]]) - self._ofdm.prefix // 2

    def _at(self, samples: NDArray, leads: NDArray) -> tuple[NDArray, NDArray]:
        products = self._products(samples, (leads[:, None] + self._steps).ravel())
        return self._match(products.reshape(len(leads), len(self._steps), -1))

    def _products(self, samples: NDArray, starts: NDArray) -> NDArray:
        some = samples[:, :: -(-samples.shape[1] // _MOST_ANTENNAS)]
        windows = sliding_window_view(some, self._size, axis=0)
        bins = scipy.fft.fft(windows[np.clip(starts, 0, len(windows) - 1)], overwrite_x=True)
        pilots = (bins.take(band, 2).astype(complex) for band in self._bands)
        return np.concatenate([(p[..., 2:] * p[..., :-2].conj()).sum((1, 2)) for p in pilots], 1)

    def _match(self, products: NDArray) -> tuple[NDArray, NDArray]:
        """Scores and correlations, (places, slot numbers), of (places, symbols, products)."""
        rows, count = products.reshape(len(products), -1), len(self._expected)
        matches = rows @ self._expected
        shares = power(matches) / (count * power(rows).sum(1, keepdims=True) + 1e-300)
        return -(count - 1) * np.log1p(-np.minimum(shares, 1 - 1e-9)), matches
