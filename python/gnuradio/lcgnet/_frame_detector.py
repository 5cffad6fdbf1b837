# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame detector block."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from lcgnet.ofdm.finder import Found, FrameFinder
from lcgnet.ofdm.frame_file import FrameSource
from lcgnet.receiver.notices import drop_notices

from ._arguments import port
from ._frame_block import QueueingBlock, antennas, antennas_for, frame_for, gather, streams
from ._log import log
from ._radio_clock import RadioClock

_COUNTS = pmt.intern("counts")


class frame_detector(gr.hier_block2):
    """Finds frames in ``num_rx`` streams, and cuts them all at the same sample.

    An output item is one instant on all antennas, and a frame is ``frame.length`` items. The first
    has the tag "frame_start", its place in the input. A frame is dropped, and counted, if samples
    are missing from it, or if an "rx_time" tag inside it shows an overflow.

    ``max_offset`` is the largest frequency offset to search, in bins. The message port "counts"
    has `counts` after each frame. With ``vector``, all antennas come on one port.
    """

    def __init__(
        self,
        frame: FrameSource,
        num_rx: int,
        max_offset: float = 0.5,
        *,
        num_tx: int | None = None,
        vector: bool = False,
    ) -> None:
        layout = frame_for(frame, num_tx)
        num_rx = antennas_for(layout, num_rx)
        finder = FrameFinder(layout, num_rx, max_offset)
        output = streams(1, gr.sizeof_gr_complex * num_rx)
        super().__init__("lcgnet_frame_detector", antennas(num_rx, vector), output)
        samples = gather(self, 1, gr.sizeof_gr_complex * num_rx) if vector else gather(self, num_rx)
        self._cutter = _Cutter(finder, num_rx, samples)
        self.connect(samples, self._cutter, self)
        self.message_port_register_hier_out("counts")
        self.msg_connect(self._cutter, "counts", self, "counts")

    def counts(self) -> dict[str, int]:
        """How many "frames" were whole, and how many were "dropped"."""
        return dict(self._cutter.counts)


def log_drop(start: int | None, fault: str, number: int) -> None:
    for line in drop_notices(start, fault, number):
        log.warning("%s", line)


class _Cutter(QueueingBlock):
    def __init__(self, finder: FrameFinder, num_rx: int, feeder: Any) -> None:
        instant = port(np.complex64, num_rx)
        super().__init__("lcgnet_frame_cutter", [instant], [instant], feeder)
        self.message_port_register_out(_COUNTS)
        self.counts = {"frames": 0, "dropped": 0}
        self._finder = finder
        self._clock = RadioClock()

    def start(self) -> bool:
        super().start()
        self._deliver(self._finder.gap())
        return True

    def take(self, input_items: list[np.ndarray]) -> None:
        samples, first, done = input_items[0], self.nitems_read(0), 0
        for offset, _ in self._clock.gaps(self.get_tags_in_window(0, 0, len(samples))):
            self._deliver(self._finder.push(samples[done : offset - first]) + self._finder.gap())
            done = offset - first
        self._deliver(self._finder.push(samples[done:]))
        self.consume(0, len(samples))

    def finish(self) -> None:
        self._deliver(self._finder.finish())

    def _deliver(self, frames: list[Found]) -> None:
        for found in frames:
            name = "dropped" if found.samples is None else "frames"
            self.counts = self.counts | {name: self.counts[name] + 1}
            self.message_port_pub(_COUNTS, pmt.to_pmt(self.counts))
            if found.samples is None:
                log_drop(found.start, found.fault, self.counts[name])
            else:
                self.send([found.samples], {"frame_start": pmt.from_long(found.start)})
