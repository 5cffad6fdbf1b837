# SPDX-License-Identifier: GPL-3.0-or-later
"""The multi-user OFDM transmitter, and a simulated channel for it."""

from __future__ import annotations

from typing import Any

import numpy as np
from gnuradio import blocks, gr

from lcgnet.ofdm import Frame
from lcgnet.ofdm.coding import layout_of
from lcgnet.ofdm.frame_file import FrameSource
from lcgnet.ofdm.modulation import modulate
from lcgnet.ofdm.multipath import MultipathChannel

from ._arguments import port, whole_number
from ._frame_block import (
    FrameBlock,
    QueueingBlock,
    Tags,
    antennas,
    frame_for,
    gather,
    scatter,
    streams,
)


class ofdm_transmitter(gr.hier_block2):
    """Turns a stream of bits from each user, one to a byte, into a stream of samples for each.

    A frame takes ``frame.payload_bits`` from each user, encodes them if it has a code, and is
    followed by ``gap`` zeros. When the first input ends, the last is filled up with random bits.
    """

    def __init__(
        self, frame: FrameSource = None, gap: int = 0, *, num_tx: int | None = None
    ) -> None:
        layout = frame_for(frame, num_tx)
        gap, users = whole_number("gap", gap, 0), layout.users
        super().__init__("lcgnet_ofdm_transmitter", streams(users, gr.sizeof_char), streams(users))
        self.frame = layout
        # A vector takes a symbol's bits from each user, and users may differ in how many that is.
        sizes = [each.bits_per_symbol for each in layout.constellations]
        if len(set(sizes)) == 1:
            feeder = gather(self, users, gr.sizeof_char)
        else:
            feeder = blocks.stream_mux(gr.sizeof_char, sizes)
            for user in range(users):
                self.connect((self, user), (feeder, user))
        self.connect(feeder, _Modulator(layout, gap, feeder), scatter(self, users))


class _Modulator(FrameBlock):
    def __init__(self, frame: Frame, gap: int, feeder: Any) -> None:
        self._is_mixed = len(set(frame.user_bits)) > 1
        width = 1 if self._is_mixed else frame.users
        bits, samples = port(np.uint8, width), port(np.complex64, frame.users)
        count = sum(frame.payload_bits) // width
        super().__init__("lcgnet_ofdm_modulator", [bits], [count], [samples], feeder)
        self._frame = frame
        self._silence = np.broadcast_to(np.complex64(0), (gap, frame.users))

    def process(self, frames: list[np.ndarray], tags: Tags) -> None:
        frame, bits = self._frame, list(frames[0].T)
        if self._is_mixed:
            rows = frames[0].reshape(-1, frame.bit_columns[-1].stop)
            bits = [rows[:, columns].ravel() for columns in frame.bit_columns]
        if frame.payload_vectors:
            bits = [
                code.encode(own) for code, own in zip(layout_of(frame).codes, bits, strict=True)
            ]
        points = [each.modulate(own) for each, own in zip(frame.constellations, bits, strict=True)]
        self.send([modulate(frame, np.transpose(points))], tags)
        if len(self._silence):
            self.send([self._silence], {})

    def finish(self) -> None:
        if self._filled[0]:
            rest = self._frames[0][self._filled[0] :]
            rest[:] = np.random.default_rng(0).integers(0, 2, rest.shape)
            self.process(self._frames, self._tags)


class ofdm_channel(gr.hier_block2):
    """Carries each user's samples to each antenna over TDL-A, with offsets and noise.

    The arguments are those of `lcgnet.ofdm.multipath.MultipathChannel`. Times are in samples, and
    frequencies in cycles a sample. With ``vector``, all antennas go out on one port. When the
    input ends, the output goes on until the latest path has arrived.
    """

    def __init__(
        self,
        num_tx: int,
        num_rx: int,
        snr_db: float = 20.0,
        *,
        vector: bool = False,
        **options: Any,
    ) -> None:
        num_tx, num_rx = whole_number("num_tx", num_tx), whole_number("num_rx", num_rx)
        channel = MultipathChannel(num_tx, num_rx, snr_db, **options)
        super().__init__("lcgnet_ofdm_channel", streams(num_tx), antennas(num_rx, vector))
        self._channel = channel
        users = gather(self, num_tx)
        self.connect(users, _Multipath(channel, users), scatter(self, num_rx, vector))

    def set_snr_db(self, snr_db: float) -> None:
        self._channel.set_snr_db(snr_db)


class _Multipath(QueueingBlock):
    def __init__(self, channel: MultipathChannel, feeder: Any) -> None:
        _, num_rx, num_tx = channel.taps.shape
        users, samples = port(np.complex64, num_tx), port(np.complex64, num_rx)
        super().__init__("lcgnet_multipath", [users], [samples], feeder)
        self._channel = channel

    def take(self, input_items: list[np.ndarray]) -> None:
        if len(input_items[0]):
            self.send([self._channel(input_items[0])], {})
            self.consume(0, len(input_items[0]))

    def finish(self) -> None:
        delays, _, num_tx = self._channel.taps.shape
        self.send([self._channel(np.zeros((delays - 1, num_tx), np.complex64))], {})
