# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame detector block."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from lcgnet.ofdm.finder import Found, FrameFinder
from lcgnet.ofdm.frame_file import FrameSource

from ._arguments import port
from ._frame_block import QueueingBlock, antennas_for, frame_for, gather, streams
from ._log import log

_COUNTS = pmt.intern("counts")
_DROPS_LOGGED = 10


class frame_detector(gr.hier_block2):
    """Finds frames in ``num_rx`` streams, and cuts them all at the same sample.

    An output item is one instant on all antennas, and a frame is ``frame.length`` items. The first
    has the tag "frame_start", its place in the input. A frame is dropped, and counted, if samples
    are missing from it, or if an "rx_time" tag inside it shows an overflow.

    ``max_offset`` is the largest frequency offset to search, in bins. The message port "counts"
    has `counts` after each frame.
    """

    def __init__(
        self, frame: FrameSource, num_rx: int, max_offset: float = 0.5, *, num_tx: int | None = None
    ) -> None:
        layout = frame_for(frame, num_tx)
        num_rx = antennas_for(layout, num_rx)
        finder = FrameFinder(layout, num_rx, max_offset)
        output = streams(1, gr.sizeof_gr_complex * num_rx)
        super().__init__("lcgnet_frame_detector", streams(num_rx), output)
        samples = gather(self, num_rx)
        self._cutter = _Cutter(finder, num_rx, samples)
        self.connect(samples, self._cutter, self)
        self.message_port_register_hier_out("counts")
        self.msg_connect(self._cutter, "counts", self, "counts")

    def counts(self) -> dict[str, int]:
        """How many "frames" were whole, and how many were "dropped"."""
        return dict(self._cutter.counts)


def log_drop(start: int | None, fault: str, number: int) -> None:
    """Warn of the first few drops, and then of every hundredth."""
    which = "a frame" if start is None else f"the frame at sample {start}"
    if number <= _DROPS_LOGGED:
        log.warning("dropped %s: %s", which, fault)
    elif number % 100 == 0:
        log.warning("dropped %d frames so far, the last because %s", number, fault)


class _Cutter(QueueingBlock):
    def __init__(self, finder: FrameFinder, num_rx: int, feeder: Any) -> None:
        instant = port(np.complex64, num_rx)
        super().__init__("lcgnet_frame_cutter", [instant], [instant], feeder)
        self.message_port_register_out(_COUNTS)
        self.counts = {"frames": 0, "dropped": 0}
        self._finder = finder
        self._clock = _Clock()
        self._counting = threading.Lock()

    def start(self) -> bool:
        super().start()
        self._deliver(self._finder.gap())
        return True

    def take(self, input_items: list[np.ndarray]) -> None:
        samples, first, done = input_items[0], self.nitems_read(0), 0
        for offset in self._clock.gaps(self.get_tags_in_window(0, 0, len(samples))):
            self._deliver(self._finder.push(samples[done : offset - first]) + self._finder.gap())
            done = offset - first
        self._deliver(self._finder.push(samples[done:]))
        self.consume(0, len(samples))

    def finish(self) -> None:
        self._deliver(self._finder.finish())

    def retract(self, start: int | None, fault: str) -> None:
        """A later block has dropped a frame that this one took for whole."""
        log_drop(start, fault, self._count(-1, 1))

    def _deliver(self, frames: list[Found]) -> None:
        for found in frames:
            if found.samples is None:
                log_drop(found.start, found.fault, self._count(0, 1))
            else:
                self._count(1, 0)
                self.send([found.samples], {"frame_start": pmt.from_long(found.start)})

    def _count(self, frames: int, dropped: int) -> int:
        with self._counting:
            frames, dropped = self.counts["frames"] + frames, self.counts["dropped"] + dropped
            self.counts = {"frames": frames, "dropped": dropped}
            self.message_port_pub(_COUNTS, pmt.to_pmt(self.counts))
        return dropped


class _Clock:
    """Reads a radio's tags. "rx_time" marks a gap, unless "rx_rate" shows that it is on time."""

    def __init__(self) -> None:
        self._rate = 0.0
        self._last: tuple[int, int, float] | None = None

    def gaps(self, tags: list[Any]) -> list[int]:
        offsets = set()
        for tag in sorted(tags, key=lambda tag: tag.offset):
            if str(tag.key) == "rx_rate" and (pmt.is_real(tag.value) or pmt.is_integer(tag.value)):
                self._rate = pmt.to_double(tag.value)
            elif str(tag.key) == "rx_time" and not self._is_on_time(tag):
                offsets.add(tag.offset)
        return sorted(offsets)

    def _is_on_time(self, tag: Any) -> bool:
        last, self._last = self._last, None
        try:
            seconds, fraction = pmt.to_python(tag.value)
            self._last = (tag.offset, int(seconds), float(fraction))
        except (TypeError, ValueError):
            return False
        if last is None or not self._rate:
            return False
        elapsed = (self._last[1] - last[1]) + (self._last[2] - last[2])
        return bool(abs(elapsed * self._rate - (tag.offset - last[0])) < 0.5)
