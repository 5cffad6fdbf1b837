# SPDX-License-Identifier: GPL-3.0-or-later
"""Blocks that replay antenna samples from files, and that record channels to one."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np
import pmt
from gnuradio import gr

from lcgnet.ofdm.channel_log import LIMIT, ChannelLog
from lcgnet.ofdm.demo import demo_recording
from lcgnet.ofdm.recording import Recording

from ._arguments import port, whole_number
from ._frame_block import antennas, scatter, streams
from ._log import log
from ._runtime import sync_block

Name = str | os.PathLike[str]


class recording_source(gr.hier_block2):
    """Streams a recording, one output for each antenna, without holding it in memory.

    ``paths`` is one file or several, such as one for each antenna: any format of
    `lcgnet.ofdm.recording.Recording`, which takes ``variable``, ``axes`` and ``sample_type``. Where
    SigMF metadata shows a gap, and where ``repeat`` starts again, there is an "rx_time" tag, as
    after an overflow. With ``vector``, all antennas go out on one port. With ``demo``, an
    empty name plays a simulated recording.
    """

    def __init__(
        self,
        paths: Name | Sequence[Name],
        num_rx: int | None = None,
        repeat: bool = False,
        *,
        variable: str | None = None,
        axes: str | None = None,
        sample_type: str | None = None,
        vector: bool = False,
        demo: bool = False,
    ) -> None:
        num_rx = None if num_rx is None else whole_number("num_rx", num_rx)
        if demo and not any(paths if isinstance(paths, list) else [paths]):
            log.warning(
                "no recording is named, so a simulated one is played: 2 users, default frame"
            )
            recording = demo_recording(num_rx or 8)
        else:
            recording = Recording(
                paths,
                num_rx=num_rx,
                variable=variable or None,
                axes=axes or None,
                sample_type=sample_type or None,
            )
        super().__init__("lcgnet_recording_source", streams(0), antennas(recording.num_rx, vector))
        self.recording = recording
        self.connect(_Reader(recording, repeat), scatter(self, recording.num_rx, vector))


class _Reader(sync_block):
    def __init__(self, recording: Recording, repeat: bool) -> None:
        super().__init__("lcgnet_recording_reader", None, [port(np.complex64, recording.num_rx)])
        self._recording, self._repeat = recording, repeat
        self._position = 0

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        recording, gaps = self._recording, self._recording.gaps
        if self._position == len(recording):
            if not self._repeat:
                return -1
            self._position, gaps = 0, [0, *gaps]
        first = self._position
        count = min(len(output_items[0]), len(recording) - first)
        recording.read(first, output_items[0][:count])
        for gap in gaps:
            if first <= gap < first + count:
                offset = self.nitems_written(0) + gap - first
                seconds, fraction = divmod(offset / (recording.sample_rate or 1), 1)
                time = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(fraction))
                self.add_item_tag(0, offset, pmt.intern("rx_time"), time)
        self._position += count
        return count


class channel_recorder(sync_block):
    """Adds channel matrices (Nr·Nt, row-major) to an npy file, for ``lcgnet train``.

    It keeps one item in ``keep_one_in``, until the file has ``limit`` matrices, and leaves out
    those that are zero or not finite. The file is whole at every moment, so it can be read while
    the flowgraph runs. An earlier recording of the same size is continued.
    """

    def __init__(
        self, path: Name, num_tx: int, num_rx: int, keep_one_in: int = 101, limit: int = LIMIT
    ) -> None:
        num_tx, num_rx = whole_number("num_tx", num_tx), whole_number("num_rx", num_rx)
        step, limit = whole_number("keep_one_in", keep_one_in), whole_number("limit", limit)
        channels = ChannelLog(path, num_tx, num_rx)
        super().__init__("lcgnet_channel_recorder", [port(np.complex64, num_rx * num_tx)], None)
        self._channels, self._step, self._limit = channels, step, limit

    def count(self) -> int:
        """How many matrices the file holds."""
        return self._channels.count

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        kept = input_items[0][-self.nitems_read(0) % self._step :: self._step]
        kept = kept[np.isfinite(kept).all(1) & kept.any(1)]
        self._channels.append(kept[: max(0, self._limit - self.count())])
        return len(input_items[0])
