# SPDX-License-Identifier: GPL-3.0-or-later
"""What the LDPC blocks share: frames of one block a user, taken from items and sent as items."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from lcgnet import limits
from lcgnet.fec import Reception, TransportCode
from lcgnet.fec.layout import Layout
from lcgnet.mixed_constellation import as_constellations, each_user

from ._arguments import signature, whole_number
from ._log import log
from ._messages import dictionary, pdu
from ._runtime import basic_block

FRAME_TAG = pmt.intern("ldpc_frame")
_PDUS, _COUNTS = pmt.intern("pdus"), pmt.intern("counts")


class Framing:
    """A frame starts on a new item. If its vectors leave room in the last one, that is silent."""

    def __init__(
        self, k: Any, n: Any, constellation: Any, num_tx: int, vectors_per_channel: int
    ) -> None:
        self.users = limits.check_count("num_tx", whole_number("num_tx", num_tx), limits.MAX_USERS)
        self.per_item = whole_number("vectors_per_channel", vectors_per_channel)
        points = as_constellations(constellation)
        widths = [each.bits_per_symbol for each in each_user(points, self.users)]
        sizes = list(zip(self._each("k", k), self._each("n", n), widths, strict=True))
        codes = {size: TransportCode(*size[:2], bits_per_symbol=size[2]) for size in set(sizes)}
        used = sizes[0][1] // widths[0]
        self.items = -(-used // self.per_item)
        self.vectors = self.items * self.per_item
        order = np.arange(used) if used < self.vectors else None
        self.layout = Layout([codes[size] for size in sizes], points, order)
        self.layout.check(self.vectors)
        self.item_bits = self.per_item * sum(widths)
        self.payload_ends = np.cumsum([size[0] for size in sizes])

    def _each(self, name: str, given: Any) -> list[int]:
        values = list(given) if np.ndim(given) else [given] * self.users
        if len(values) != self.users:
            raise ValueError(f"{name} lists {len(values)} users, but num_tx is {self.users}")
        return [whole_number(name, value) for value in values]


class WholeFrames(basic_block):
    """Calls `process` with whole frames of ``items`` from each input, and sends what it returns.

    A `FRAME_TAG` on input 0 starts a frame, so that the block finds its place after a restart.
    """

    def __init__(self, name: str, in_sig: Any, out_sig: Any, items: int) -> None:
        super().__init__(name, in_sig, out_sig)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._items = items
        self._held: list[list[np.ndarray]] = []
        self._count = 0
        self._unsent: list[np.ndarray] = []

    def process(self, inputs: list[np.ndarray]) -> list[np.ndarray]:
        """Take (frames, items, ...) for each input, and give the items for each output."""
        raise NotImplementedError

    def start(self) -> bool:
        self._held, self._count, self._unsent = [], 0, []
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if any(map(len, self._unsent)) else 1] * ninputs

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not any(map(len, self._unsent)):
            self._unsent = self._take(input_items)[: len(output_items)]
        if not any(map(len, self._unsent)):
            return 0
        for port, (items, out) in enumerate(zip(self._unsent, output_items, strict=True)):
            count = min(len(items), len(out))
            out[:count] = items[:count].reshape(count, *out.shape[1:])
            self._unsent[port] = items[count:]
            self.produce(port, count)
        return int(gr.WORK_CALLED_PRODUCE)

    def _take(self, inputs: list[np.ndarray]) -> list[np.ndarray]:
        if not inputs:
            return self.process([])
        count, first = min(map(len, inputs)), self.nitems_read(0)
        for tag in self.get_tags_in_window(0, 0, count, FRAME_TAG):
            if tag.offset == first and self._count:
                log.warning("%s drops %d items of a broken frame", self.alias(), self._count)
                self._held, self._count = [], 0
            elif (self._count + tag.offset - first) % self._items:
                count = min(count, tag.offset - first)
        self._held.append([items[:count].copy() for items in inputs])
        self._count += count
        self.consume_each(count)
        frames, self._count = divmod(self._count, self._items)
        if not frames:
            return []
        whole = [np.concatenate(parts) for parts in zip(*self._held, strict=True)]
        end = frames * self._items
        self._held = [[items[end:].copy() for items in whole]]
        return self.process([items[:end].reshape(frames, self._items, -1) for items in whole])


class Decoding(WholeFrames):
    """The outputs of a block that decodes."""

    def __init__(self, name: str, in_sig: Any, framing: Framing, window: int | None) -> None:
        outputs = signature([np.dtype(np.float32), np.dtype(np.uint8)], required=0)
        super().__init__(name, in_sig, outputs, framing.items)
        self._framing = framing
        self._window = None if window is None else whole_number("window", window)
        self._history = np.zeros(1, np.int64)  # the failures before each frame of the window
        self._totals = (0, 0, 0)
        self.message_port_register_out(_PDUS)
        self.message_port_register_out(_COUNTS)

    def counts(self) -> dict[str, int]:
        """How many "frames" and "blocks" have come, how many blocks "failed", and all "rounds"."""
        frames, failed, rounds = self._totals
        blocks = frames * self._framing.users
        return {"frames": frames, "blocks": blocks, "failed": failed, "rounds": rounds}

    def deliver(self, out: Reception) -> list[np.ndarray]:
        (frames, users), (before, failed, rounds) = out.ok.shape, self._totals
        running = failed + (~out.ok).sum(1).cumsum()
        self._totals = (before + frames, int(running[-1]), rounds + int(out.rounds.sum()))
        lengths = np.arange(before + 1, before + frames + 1)
        if self._window:
            lengths = np.minimum(lengths, self._window)
            history = np.concatenate([self._history, running])
            running = running - history[np.arange(len(self._history), len(history)) - lengths]
            self._history = history[-self._window :]

        if not pmt.is_null(self.message_subscribers(_PDUS)):
            for frame, user in np.ndindex(frames, users):
                about = {"user": user, "frame": before + frame, "crc_ok": bool(out.ok[frame, user])}
                self.message_port_pub(_PDUS, pdu(about, out.bits[user][frame]))
        if not pmt.is_null(self.message_subscribers(_COUNTS)):
            self.message_port_pub(_COUNTS, dictionary(self.counts()))
        return [running / (lengths * users), np.concatenate(out.bits, axis=1).ravel()]
