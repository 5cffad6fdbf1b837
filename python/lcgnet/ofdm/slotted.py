# SPDX-License-Identifier: GPL-3.0-or-later
"""A testbed's recorded slots, rebuilt as the ordinary frames that the receiver takes.

Between a user's training and its data lie padding and slots that were not recorded, over which
its phase drifts. So each run of data symbols becomes a frame of its own, behind training that is
turned to the phase which the run's pilots show. Every symbol gets a new cyclic prefix.
"""

from __future__ import annotations

import warnings
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lcgnet.files._slot_trace import SlotTrace, steady
from lcgnet.ofdm.frame_file import load_frame

_MOST_REPEATS = 64
_LEAST_GAIN = 0.3


class SlottedFrames:
    """A frame for each of Sounder's uplink slots, or for all of Agora's in one of its frames."""

    def __init__(self, trace: SlotTrace) -> None:
        layout = trace.layout
        if trace.uplink_slots <= layout.pilot_slots:
            raise ValueError(
                f"{trace.name} holds pilots and no uplink data. `lcgnet ber` and `lcgnet train` "
                "take its channels, as --channel-file"
            )
        self._trace = trace
        self._grids = lru_cache(1)(trace.grids)
        self._runs = trace.uplink_slots if layout.symbols_per_slot > 1 else 1
        self._repeats = min(layout.symbols_per_slot, _MOST_REPEATS)
        self._has_warned = False
        self.numbers = np.repeat(trace.frames, self._runs)
        """The recording's own number for each frame."""
        self.sent_order = np.argsort(np.argsort(trace.data_bins))
        """Where each of the file's data subcarriers is among the frame's ascending bins."""
        symbols = trace.uplink_slots * layout.symbols_per_slot // self._runs - layout.pilot_slots
        keys = {
            "users": layout.users,
            "fft_size": layout.fft_size,
            "prefix": max(layout.prefix, layout.fft_size // 8),
            "data_symbols": symbols,
            "constellation": layout.modulation,
            "data_bins": trace.data_bins,
            "pilot_bins": trace.pilot_bins,
            "pilots": layout.pilots,
        }
        self._training_size = self._amplitude()
        preamble = {
            "repeats": self._repeats,
            "values": trace.training,
            "amplitude": self._training_size,
        }
        try:
            self.frame = load_frame(keys, preamble=preamble)
        except ValueError as error:
            raise ValueError(f"cannot decode the frame of {trace.name}: {error}") from None

    def __len__(self) -> int:
        return len(self.numbers)

    def samples(self, index: int) -> NDArray[np.complex64]:
        """(frame.length, antennas), or zeros if the recording lacks the data."""
        frame, size = self.frame, self.frame.fft_size
        training, run = self._run(index)
        data = run[self._trace.layout.pilot_slots :]
        if not data.any(axis=(1, 2)).all():
            return np.zeros((frame.length, self._trace.num_rx), np.complex64)
        gains = self._gains(training, run)
        if len(gains):
            turns = np.angle(np.sum(gains[1:] * gains[:-1].conj(), axis=0))
            times = np.arange(len(gains)) - self._trace.layout.pilot_slots
            phases = np.angle(np.sum(gains * np.exp(-1j * np.outer(times, turns)), axis=0))
            # Repeated training tells the receiver each user's frequency offset too.
            windows = frame.windows[frame.own_symbols] - frame.windows[frame.training_symbols]
            drift = turns[:, None] * windows / (size + frame.prefix) * (self._repeats > 1)
            # A user that is silent, or whose pilots are not those expected, is left as it is.
            is_heard = abs(gains).mean(axis=0) * self._training_size > _LEAST_GAIN
            angles = (phases[:, None] + drift) * is_heard[:, None]
            training = training * np.exp(1j * angles)[..., None, None]
        slots = np.fft.ifft(training, axis=2, norm="ortho").reshape(frame.users, -1, data.shape[2])
        symbols = np.fft.ifft(data, axis=1, norm="ortho")
        parts = [
            np.concatenate([waves[:, size - frame.prefix : size], waves], axis=1)
            for waves in (slots, symbols)
        ]
        return np.concatenate([part.reshape(-1, data.shape[2]) for part in parts], dtype="c8")

    def _run(self, index: int) -> tuple[NDArray, NDArray]:
        """The training (users, repeats, bins, antennas), and a run (symbols, bins, antennas)."""
        grids = self._grids(self.numbers[index])
        if grids.lost_antennas and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"{self._trace.name} lost packets, first in frame {self.numbers[index]}; an "
                "antenna is left out of each frame in which it lacks a slot",
                stacklevel=3,
            )
        runs = grids.uplink.reshape(self._runs, -1, *grids.uplink.shape[2:])
        return steady(grids.pilots[:, : self._repeats]), runs[index % self._runs]

    def _gains(self, training: NDArray, run: NDArray) -> NDArray:
        """Each user's gain over its training, (symbols, users), in the symbols that have pilots."""
        trace, layout = self._trace, self._trace.layout
        if layout.pilot_slots:
            bins, sent, run = trace.data_bins, layout.slot_pilots, run[: layout.pilot_slots]
        else:
            bins, sent = trace.pilot_bins, layout.pilots[:, None]
            is_trained = trace.training[bins] != 0
            bins, sent = bins[is_trained], sent[is_trained]
        if not len(bins):
            return np.empty((0, layout.users))
        expected = training[:, :, bins] * (sent.T / trace.training[bins])[:, None, :, None]
        # Two halves of the training have unrelated noise, which so does not bias the gains.
        first, second = (
            half.mean(axis=1).reshape(layout.users, -1)
            for half in (expected[:, ::2], expected[:, min(1, self._repeats - 1) :: 2])
        )
        heard = first.conj() @ run[:, bins].reshape(len(run), -1).T
        return np.linalg.lstsq(first.conj() @ second.T, heard, rcond=1e-6)[0].T

    def _amplitude(self) -> float:
        """Sounder scales its data apart from its training, and does not record by how much."""
        if self._repeats == 1:
            return 1.0
        sizes = []
        for index in range(0, len(self), -(-len(self) // 8)):
            training, run = self._run(index)
            powers = np.mean(abs(training) ** 2, axis=(1, 2, 3))
            gains = abs(self._gains(training, run))
            if gains.any():
                gains = gains.mean(axis=0)
                heard = gains**2 * powers
                sizes += list(gains[heard > 0.1 * heard.max()])  # of users that are on the air
        return 1 / float(np.median(sizes)) if sizes else 1.0
