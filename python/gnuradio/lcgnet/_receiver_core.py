# SPDX-License-Identifier: GPL-3.0-or-later
"""The block inside the OFDM receiver: `lcgnet.receiver.Receiver` between GNU Radio's buffers."""

from __future__ import annotations

import time
from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from lcgnet.detection import OUTPUT_TYPES
from lcgnet.ofdm import Frame
from lcgnet.receiver import Receiver, Result
from lcgnet.receiver.notices import take_notices
from lcgnet.receiver.shedding import LoadShedder

from ._arguments import port, signature
from ._control import read_control
from ._frame_messages import Status, pdus
from ._log import log
from ._messages import dictionary
from ._radio_clock import RadioClock
from ._runtime import basic_block, has_ended

MESSAGE_OUTPUTS = ("counts", "quality", "pdus", "status")

_PORTS = {name: pmt.intern(name) for name in MESSAGE_OUTPUTS}
_TAGS = [pmt.intern(name) for name in ("frame_start", "frequency_offset", "quality")]
_OUTPUT_BUFFER_VECTORS = 1 << 15
_SLIPPED = (
    "the antennas are %d samples apart from sample %d on, since some lost samples and others did "
    "not. Nothing is decoded while they are. Put all radios in one source, which keeps them in step"
)


def output_types(frame: Frame, num_rx: int, names: tuple[str, ...]) -> list[np.dtype]:
    users = [np.dtype(OUTPUT_TYPES[name]) for name in names for _ in range(frame.users)]
    return [*users, port(np.complex64, num_rx * frame.users)]


class ReceiverCore(basic_block):
    """Each name in ``names`` has an output for each user. The last output, H, may be left open."""

    def __init__(
        self, receiver: Receiver, names: tuple[str, ...], feeder: Any, vector: bool, live: Any
    ) -> None:
        frame, num_rx = receiver.frame, receiver.num_rx
        # Each output's name, its columns of a result's rows, and its items for each row.
        self._streams: list[tuple[str, slice, int]] = []
        for name in names:
            for user, bits in enumerate(frame.bit_columns):
                columns = bits if name in ("bits", "llrs") else slice(user, user + 1)
                self._streams.append((name, columns, columns.stop - columns.start))
        types = output_types(frame, num_rx, names)
        self._streams.append(("white_channels", slice(None), 1))
        super().__init__(
            "lcgnet_receiver",
            [port(np.complex64, num_rx)] if vector else [np.complex64] * num_rx,
            signature(types, len(types) - 1),
        )
        self.receiver, self.shedder = receiver, LoadShedder(receiver)
        self._feeder, self._live = feeder, live
        self._widest = max(width for _, _, width in self._streams)
        self._least = min(frame.length, self.shedder.step)
        self._clock, self._status = RadioClock(), Status()
        self._planes = np.empty((0 if vector else num_rx, self.shedder.capacity // 4), np.complex64)
        self._queue: deque[tuple[Result, Any]] = deque()
        self._rows_sent = self._number = self._slip = 0
        self._is_starting = self._is_finished = False
        self._unread: list[np.ndarray] = []
        self._heard: set[str] = set()
        self._counts = self.shedder.counts()

        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_output_multiple(self._widest)
        for index in range(len(types) - 1):
            self.set_min_output_buffer(index, _OUTPUT_BUFFER_VECTORS * self._widest)
        for index in range(1 if vector else num_rx):
            feeder.set_min_output_buffer(index, self.shedder.capacity)
        for name in _PORTS.values():
            self.message_port_register_out(name)
        self.message_port_register_in(pmt.intern("control"))
        self.set_msg_handler(pmt.intern("control"), self._on_control)

    def try_to_configure(self, changes: Any) -> bool:
        """Take a dictionary or a control message. A bad one is logged, and gives False."""
        try:
            named = changes if isinstance(changes, dict) else read_control(changes)
            self.receiver.configure(**named)
        except (ValueError, OSError, ImportError) as error:
            log.error("%s keeps its settings: %s", self.alias(), error)
            return False
        return True

    def _on_control(self, message: Any) -> None:
        self.try_to_configure(message)

    def start(self) -> bool:
        # Connections change only while the block is stopped.
        self._heard = {n for n, p in _PORTS.items() if not pmt.is_null(self.message_subscribers(p))}
        self._clock, self._status = RadioClock(), Status()
        self._is_starting = True
        return True

    def _resume(self, outputs: int) -> None:
        """The first call of work shows how many outputs are connected."""
        self._is_starting = False
        self._ask_for(outputs)
        # GNU Radio has emptied its buffers, so the rest of a frame would be out of step.
        waiting = list(self._queue)[bool(self._rows_sent) :]
        names = self.receiver.outputs
        self._queue = deque(w for w in waiting if all(getattr(w[0], n) is not None for n in names))
        self._rows_sent, self._is_finished = 0, False
        if self._unread:
            self.shedder.pace(0)
            self._deliver(self._push(np.column_stack(self._unread)))
        self._unread = []
        self._deliver(self.receiver.gap())

    def stop(self) -> bool:
        # A restart would lose the whole backlog, which may be many frames.
        self._unread = [samples.copy() for samples in self._unread]
        self._warn(is_last=True)
        if self._unread and not self._counts["skipped"] and (seen := self.receiver.diagnose()):
            log.warning("no frame was decoded: %s", "; ".join(seen))
        return True

    def _ask_for(self, outputs: int) -> None:
        """Have the receiver make only what some port carries."""
        names = [name for name, _, _ in self._streams[:outputs]]
        content = "payloads" if self.receiver.frame.payload_vectors else "bits"
        names += [content] * ("pdus" in self._heard) + ["estimates"] * ("status" in self._heard)
        self.receiver.outputs = tuple(dict.fromkeys(names))

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if self._queue or self._is_starting:
            return [0] * ninputs
        is_ending = not self._is_finished and has_ended(self._feeder, self, self._least)
        return [0 if is_ending else self._least] * ninputs

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if self._is_starting:
            self._resume(len(output_items))
        if not self._queue and (min(map(len, input_items)) or has_ended(self._feeder, self)):
            self._receive(input_items)
        return self._write(output_items) if output_items else self._forget()

    def _receive(self, inputs: list[np.ndarray]) -> None:
        began, receiver, shedder = time.perf_counter(), self.receiver, self.shedder
        backlog, first = min(map(len, inputs)), self.nitems_read(0)
        is_live = self._clock.is_live if self._live is None else self._live
        count = min(backlog, shedder.step if is_live else shedder.capacity // 4)
        samples = inputs[0][:count]
        if len(self._planes):
            samples = np.stack([x[:count] for x in inputs], out=self._planes[:, :count]).T
        shedder.pace(backlog if is_live else 0)

        gaps = self._clock.gaps(*(self.get_tags_in_window(n, 0, count) for n in range(len(inputs))))
        results, done = [], 0
        for offset, lost in gaps:
            results += self._push(samples[done : offset - first]) + receiver.gap()
            done = offset - first
            if lost:
                shedder.overflow(lost)
            if (slip := self._clock.slips[offset]) and not self._slip:
                log.error(_SLIPPED, slip, offset)
            self._slip = slip
        has_room = backlog < 0.75 * shedder.capacity
        self._clock.watch(first + backlog, has_room or any(lost for _, lost in gaps))
        results += self._push(samples[done:])
        if has_ended(self._feeder, self, count):
            self._is_finished = True
            results += receiver.flush()
        self._deliver(results)
        if "status" in self._heard:
            self._status.add(results, time.perf_counter() - began)
            if self._status.is_due() or self._is_finished:
                self._publish("status", self._status.report(self._counts, samples))
        self._unread = [x[count:backlog] for x in inputs]
        self.consume_each(count)

    def _push(self, samples: np.ndarray) -> list[Result]:
        if self._slip:
            self.shedder.lose(len(samples))
        return self.receiver.push(np.zeros_like(samples) if self._slip else samples)

    def _deliver(self, results: list[Result]) -> None:
        for result in results:
            quality = dictionary(result.quality | {"frame_start": int(result.start)})
            self._queue.append((result, quality))
            self._publish("quality", quality)
            for pdu in (
                pdus(self.receiver.frame, result, self._number) if "pdus" in self._heard else ()
            ):
                self._publish("pdus", pdu)
            self._number += 1
        counts = self.shedder.counts()
        if counts != self._counts and "counts" in self._heard:
            self._publish("counts", dictionary(counts))
        self._counts = counts
        self._warn(is_last=False)

    def _publish(self, name: str, message: Any) -> None:
        if name in self._heard:
            self.message_port_pub(_PORTS[name], message)

    def _warn(self, is_last: bool) -> None:
        for line in take_notices(self.receiver) + self.shedder.take_warnings(is_last):
            log.warning("%s", line)

    def _forget(self) -> int:
        self._queue.clear()
        return 0

    def _write(self, outputs: list[np.ndarray]) -> int:
        """Send the same rows on every output, so that none runs ahead of another."""
        streams = self._streams[: len(outputs)]
        firsts = [self.nitems_written(index) for index in range(len(outputs))]
        room, vectors, done = len(outputs[0]) // self._widest, self.receiver.frame.vectors, 0
        while self._queue and done < room:
            result, quality = self._queue[0]
            count = min(room - done, vectors - self._rows_sent)
            if not self._rows_sent:
                offsets = [n + done * stream[2] for n, stream in zip(firsts, streams, strict=True)]
                self._tag(offsets, result, quality)
            for out, (name, columns, width) in zip(outputs, streams, strict=True):
                rows = getattr(result, name)[self._rows_sent : self._rows_sent + count]
                _copy_rows(rows[:, columns], out[done * width : (done + count) * width])
            done, self._rows_sent = done + count, (self._rows_sent + count) % vectors
            if not self._rows_sent:
                self._queue.popleft()
        if not done:
            return 0
        for index, (_, _, width) in enumerate(streams):
            self.produce(index, done * width)
        return int(gr.WORK_CALLED_PRODUCE)

    def _tag(self, offsets: list[int], result: Result, quality: Any) -> None:
        users = result.quality["frequency_offset"][result.quality["on_air"]].tolist()
        values = (
            pmt.from_long(result.start),
            pmt.from_double(sum(users) / (len(users) or 1)),
            quality,
        )
        add = self.add_item_tag
        for index, offset in enumerate(offsets):
            for key, value in zip(_TAGS, values, strict=True):
                add(index, offset, key, value, pmt.PMT_F)


def _copy_rows(rows: np.ndarray, out: np.ndarray) -> None:
    if rows.ndim == 2 and rows.strides[1] == rows.itemsize:
        # As one value a row, which numpy copies many times faster than a short inner loop.
        row = np.dtype((np.void, rows.shape[1] * rows.itemsize))
        out.view(row)[:] = rows.view(row)[:, 0]
    else:
        out.reshape(rows.shape)[:] = rows
