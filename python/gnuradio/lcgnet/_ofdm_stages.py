# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's stages between the frame detector and the MIMO detector."""

from __future__ import annotations

import numpy as np
import pmt

from lcgnet import limits
from lcgnet.ofdm.estimation import estimate_channel
from lcgnet.ofdm.frame_file import FrameSource
from lcgnet.ofdm.integrity import BrokenFrame
from lcgnet.ofdm.modulation import demodulate
from lcgnet.ofdm.offsets import check_max_offset, correct_offsets
from lcgnet.ofdm.tracking import ROUNDS, track

from ._arguments import port, whole_number
from ._detector import _not_negative
from ._frame_block import FrameBlock, Tags, antennas_for, frame_for
from ._frame_detector import log_drop
from ._log import log

_QUALITY = pmt.intern("quality")


class frequency_corrector(FrameBlock):
    """Removes each antenna's DC offset, and the users' common frequency offset, from each frame.

    Items are the frame detector's. The tag "frequency_offset" has what was removed, in bins.
    """

    def __init__(
        self, frame: FrameSource, num_rx: int, max_offset: float = 0.5, *, num_tx: int | None = None
    ) -> None:
        layout = frame_for(frame, num_tx)
        max_offset = check_max_offset(layout, max_offset)
        instant = port(np.complex64, antennas_for(layout, num_rx))
        super().__init__("lcgnet_frequency_corrector", [instant], [layout.length], [instant])
        self._frame, self._max_offset = layout, max_offset

    def process(self, frames: list[np.ndarray], tags: Tags) -> None:
        samples, offset = correct_offsets(self._frame, frames[0], self._max_offset)
        self.send([samples], tags | {"frequency_offset": pmt.from_double(offset)})


class ofdm_demodulator(FrameBlock):
    """Removes a frame's prefixes and takes the FFT.

    An output item is one bin on all antennas: all bins from 0 up, for each training symbol and
    then for each data symbol.
    """

    def __init__(self, frame: FrameSource, num_rx: int, *, num_tx: int | None = None) -> None:
        layout = frame_for(frame, num_tx)
        vector = port(np.complex64, antennas_for(layout, num_rx))
        super().__init__("lcgnet_ofdm_demodulator", [vector], [layout.length], [vector])
        self._frame = layout

    def process(self, frames: list[np.ndarray], tags: Tags) -> None:
        self.send([demodulate(self._frame, frames[0]).reshape(-1, frames[0].shape[1])], tags)


class channel_estimator(FrameBlock):
    """Estimates the channel from the demodulated preamble, and smooths it over frequency.

    Both outputs have an item for each used bin, ascending: H (Nr·Nt, row-major), and each
    antenna's RMS noise (Nr floats).
    """

    def __init__(self, frame: FrameSource, num_rx: int, *, num_tx: int | None = None) -> None:
        layout = frame_for(frame, num_tx)
        num_rx = antennas_for(layout, num_rx)
        super().__init__(
            "lcgnet_channel_estimator",
            [port(np.complex64, num_rx)],
            [len(layout.windows) * layout.fft_size],
            [port(np.complex64, num_rx * layout.users), port(np.float32, num_rx)],
        )
        self._frame = layout

    def process(self, frames: list[np.ndarray], tags: Tags) -> None:
        grid = frames[0].reshape(len(self._frame.windows), self._frame.fft_size, -1)
        h, noise = estimate_channel(self._frame, grid)
        self.send([h, np.broadcast_to(noise, h.shape[:2])], tags)


class channel_tracker(FrameBlock):
    """Tracks each user's phase, and refines the channel, noise and distortion from the data.

    The inputs are the demodulator's output and the estimator's two. The outputs are y and H for
    each data symbol and bin, whitened: give them to a detector with ``noise_var=1``.

    ``rounds`` counts the decision-directed refinements. ``noise_var``, the noise power in one
    input sample, replaces the estimate. Each frame's "quality" is both a message and a tag.
    """

    def __init__(
        self,
        frame: FrameSource,
        num_rx: int,
        rounds: int = ROUNDS,
        noise_var: float | None = None,
        *,
        num_tx: int | None = None,
    ) -> None:
        layout = frame_for(frame, num_tx)
        num_rx = antennas_for(layout, num_rx)
        rounds = limits.check_count("rounds", whole_number("rounds", rounds, 0), 1000, 0)
        y, h = port(np.complex64, num_rx), port(np.complex64, num_rx * layout.users)
        bins = len(layout.used_bins)
        super().__init__(
            "lcgnet_channel_tracker",
            [y, h, port(np.float32, num_rx)],
            [len(layout.windows) * layout.fft_size, bins, bins],
            [y, h],
        )
        self.message_port_register_out(_QUALITY)
        self._frame, self._rounds = layout, rounds
        self._noise_var = optional_noise_var(noise_var)
        self._dropped = 0

    def noise_var(self) -> float | None:
        """The noise variance that was set, or None while it is estimated."""
        return self._noise_var

    def set_noise_var(self, noise_var: float | None) -> bool:
        """Change it from the next frame on. A bad value is logged, and gives False."""
        try:
            self._noise_var = optional_noise_var(noise_var)
        except ValueError as error:
            log.error("%s keeps its settings: %s", self.alias(), error)
            return False
        return True

    def process(self, frames: list[np.ndarray], tags: Tags) -> None:
        frame = self._frame
        grid = frames[0].reshape(len(frame.windows), frame.fft_size, -1)
        h = frames[1].reshape(len(frame.used_bins), -1, frame.users)
        start = pmt.to_python(tags.get("frame_start", pmt.PMT_NIL))
        try:
            tracked = track(frame, grid, h, frames[2][0], self._rounds, self._noise_var)
        except BrokenFrame as fault:
            self._dropped += 1
            log_drop(start, str(fault), self._dropped)
            return
        common = pmt.to_double(tags.get("frequency_offset", pmt.from_double(0)))
        offsets = tracked.quality["frequency_offset"] + common
        figures = tracked.quality | {"on_air": tracked.quality["on_air"].astype(np.uint8)}
        report = pmt.to_pmt(figures | {"frequency_offset": offsets, "frame_start": start})
        self.message_port_pub(_QUALITY, report)
        self.send([tracked.y, tracked.h], tags | {"quality": report})


def optional_noise_var(value: float | None) -> float | None:
    return None if value is None else _not_negative("noise_var", value)
