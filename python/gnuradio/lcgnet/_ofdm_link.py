# SPDX-License-Identifier: GPL-3.0-or-later
"""The multi-user OFDM transmitter, and a simulated channel for it."""

from __future__ import annotations

from typing import Any

import numpy as np
from gnuradio import gr

from lcgnet.ofdm import Frame
from lcgnet.ofdm.frame_file import FrameSource
from lcgnet.ofdm.modulation import modulate
from lcgnet.ofdm.multipath import MultipathChannel

from ._arguments import port, whole_number
from ._frame_block import FrameBlock, Tags, frame_for, gather, scatter, streams
from ._runtime import sync_block


class ofdm_transmitter(gr.hier_block2):
    """Turns a stream of bits from each user, one to a byte, into a stream of samples for each.

    A frame takes ``frame.bits`` bits from every user, and is followed by ``gap`` zeros. When the
    first input ends, the last frame is filled up with random bits.
    """

    def __init__(
        self, frame: FrameSource = None, gap: int = 0, *, num_tx: int | None = None
    ) -> None:
        layout = frame_for(frame, num_tx)
        gap, users = whole_number("gap", gap, 0), layout.users
        super().__init__("lcgnet_ofdm_transmitter", streams(users, gr.sizeof_char), streams(users))
        self.frame = layout
        bits = gather(self, users, gr.sizeof_char)
        self.connect(bits, _Modulator(layout, gap, bits), scatter(self, users))


class _Modulator(FrameBlock):
    def __init__(self, frame: Frame, gap: int, feeder: Any) -> None:
        bits, samples = port(np.uint8, frame.users), port(np.complex64, frame.users)
        super().__init__("lcgnet_ofdm_modulator", [bits], [frame.bits], [samples], feeder)
        self._frame = frame
        self._silence = np.broadcast_to(np.complex64(0), (gap, frame.users))

    def process(self, frames: list[np.ndarray], tags: Tags) -> None:
        self.send([modulate(self._frame, self._frame.constellation.modulate(frames[0].T).T)], tags)
        if len(self._silence):
            self.send([self._silence], {})

    def finish(self) -> None:
        if self._filled[0]:
            rest = self._frames[0][self._filled[0] :]
            rest[:] = np.random.default_rng(0).integers(0, 2, rest.shape)
            self.process(self._frames, self._tags)


class ofdm_channel(gr.hier_block2):
    """Carries each user's samples to each antenna over TDL-A, with offsets and noise.

    The arguments are those of `lcgnet.ofdm.multipath.MultipathChannel`.
    Times are in samples, and frequencies in
    cycles a sample.
    """

    def __init__(self, num_tx: int, num_rx: int, snr_db: float = 20.0, **options: Any) -> None:
        num_tx, num_rx = whole_number("num_tx", num_tx), whole_number("num_rx", num_rx)
        channel = MultipathChannel(num_tx, num_rx, snr_db, **options)
        super().__init__("lcgnet_ofdm_channel", streams(num_tx), streams(num_rx))
        self._channel = channel
        self.connect(
            gather(self, num_tx), _Multipath(channel, num_tx, num_rx), scatter(self, num_rx)
        )

    def set_snr_db(self, snr_db: float) -> None:
        self._channel.set_snr_db(snr_db)


class _Multipath(sync_block):
    def __init__(self, channel: MultipathChannel, num_tx: int, num_rx: int) -> None:
        super().__init__(
            "lcgnet_multipath", [port(np.complex64, num_tx)], [port(np.complex64, num_rx)]
        )
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._channel = channel

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        output_items[0][:] = self._channel(input_items[0])
        return len(output_items[0])
