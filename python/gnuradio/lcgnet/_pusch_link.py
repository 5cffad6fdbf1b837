# SPDX-License-Identifier: GPL-3.0-or-later
"""The 5G NR PUSCH transmitter, and a simulated channel for it."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from lcgnet.nr import PuschTransmitter, TdlChannel, Uplink
from lcgnet.nr.description_file import UplinkSource, load_uplink
from lcgnet.nr.schedule import Schedule

from ._arguments import port, whole_number
from ._frame_block import antennas, gather, scatter, streams
from ._log import log
from ._pusch_messages import ALLOCATION, PDUS, description_for, read_allocation
from ._runtime import basic_block, sync_block

IDLE = ("random", "silence", "wait")


class pusch_transmitter(gr.hier_block2):
    """Sends each user's PDUs as transport blocks, with a stream of samples for each layer.

    A PDU starts a transport block, runs on into the next ones, and is filled up with zeros. A user
    with no PDU sends random bits or silence, as ``idle`` says. With "wait" it is silent, and no
    slot is sent until some user has a PDU. The block ends after ``slots``, unless that is 0.
    """

    def __init__(
        self,
        uplink: UplinkSource = None,
        num_tx: int | None = None,
        idle: str = "random",
        slots: int = 0,
        seed: int = 0,
    ) -> None:
        if idle not in IDLE:
            raise ValueError(f"idle is one of {', '.join(IDLE)}, not {idle!r}")
        schedule = Schedule(description_for(uplink, num_tx))
        slots, seed = whole_number("slots", slots, 0), whole_number("seed", seed, 0)
        layers = schedule.current.layers
        super().__init__("lcgnet_pusch_transmitter", gr.io_signature(0, 0, 0), streams(layers))
        self.uplink = schedule.current
        self._sender = _Sender(schedule, idle, slots, seed)
        self.connect(self._sender, scatter(self, layers))
        for name in (PDUS, ALLOCATION):
            self.message_port_register_hier_in(name)
            self.msg_connect(self, name, self._sender, name)
        self.message_port_register_hier_out("applied")
        self.msg_connect(self._sender, "applied", self, "applied")

    def allocate(self, **changes: Any) -> None:
        """Change the allocation, as a message does. Raises ValueError if it is not valid."""
        self._sender.allocate(changes)


class _Sender(basic_block):
    def __init__(self, schedule: Schedule, idle: str, slots: int, seed: int) -> None:
        self._layers = schedule.current.layers
        super().__init__("lcgnet_pusch_sender", [], [port(np.complex64, self._layers)])
        self._schedule, self._idle, self._slots = schedule, idle, slots
        self._rng = np.random.default_rng(seed)
        self._transmitter = PuschTransmitter(schedule.current)
        self._queues: dict[int, list[np.ndarray]] = defaultdict(list)
        self._last: dict[tuple[int, int], np.ndarray] = {}
        self._unsent = np.empty((0, self._layers), np.complex64)
        self._count = self._sample = 0
        for name, handler in ((PDUS, self._on_pdu), (ALLOCATION, self._on_allocation)):
            self.message_port_register_in(pmt.intern(name))
            self.set_msg_handler(pmt.intern(name), handler)
        self.message_port_register_out(pmt.intern("applied"))

    def allocate(self, changes: dict[str, Any]) -> None:
        self._schedule.change(changes, self._check)

    def _check(self, uplink: Uplink) -> None:
        if uplink.layers > self._layers:
            raise ValueError(f"it has {uplink.layers} layers, and the block {self._layers} outputs")

    def _on_allocation(self, message: Any) -> None:
        try:
            self.allocate(read_allocation(message))
        except ValueError as error:
            log.error("the PUSCH transmitter keeps its allocation: %s", error)

    def _on_pdu(self, message: Any) -> None:
        if not (
            pmt.is_pair(message)
            and pmt.is_u8vector(pmt.cdr(message))
            and pmt.is_dict(pmt.car(message))
        ):
            log.error("the PUSCH transmitter takes PDUs of bytes, and drops %.60s", message)
            return
        user = pmt.dict_ref(pmt.car(message), pmt.intern("user"), pmt.from_long(0))
        if not (pmt.is_integer(user) and 0 <= pmt.to_long(user) < self._layers):
            log.error("the PUSCH transmitter has no user %.20s, and drops its PDU", user)
        elif pmt.length(pmt.cdr(message)):
            self._queues[pmt.to_long(user)].append(np.unpackbits(pmt.to_python(pmt.cdr(message))))

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not len(self._unsent):
            if self._slots and self._count == self._slots:
                return -1
            self._unsent = self._next_slot()
        count = min(len(self._unsent), len(output_items[0]))
        out = output_items[0][:count].reshape(count, self._layers)
        out[:, : self._unsent.shape[1]] = self._unsent[:count]
        out[:, self._unsent.shape[1] :] = 0
        self._unsent = self._unsent[count:]
        return count

    def _next_slot(self) -> np.ndarray:
        number = self._count % self._schedule.current.slots_per_frame
        uplink = self._schedule.at(self._sample, number)
        for changes in self._schedule.applied:
            self.message_port_pub(
                pmt.intern("applied"), pmt.to_pmt(changes | {"sample": self._sample})
            )
        if uplink is not self._transmitter.uplink:
            self._transmitter = PuschTransmitter(uplink)
        if self._idle == "wait" and not any(self._queues[i] for i in range(len(uplink.users))):
            return self._unsent
        payloads = [self._payload(uplink, index) for index in range(len(uplink.users))]
        filled = [
            np.zeros(k, np.uint8) if p is None else p
            for p, k in zip(payloads, uplink.payload_bits, strict=True)
        ]
        samples = self._transmitter.samples(filled, number)
        samples[:, np.repeat([p is None for p in payloads], [u.layers for u in uplink.users])] = 0
        self._count, self._sample = self._count + 1, self._sample + len(samples)
        return samples

    def _payload(self, uplink: Uplink, index: int) -> np.ndarray | None:
        user, size, queue = uplink.users[index], uplink.payload_bits[index], self._queues[index]
        key = (user.rnti, user.harq_process)
        if user.retransmission and len(self._last.get(key, ())) == size:
            return self._last[key]
        if queue:
            bits, queue[0] = queue[0][:size], queue[0][size:]
            if not len(queue[0]):
                del queue[0]
        elif self._idle == "random":
            bits = self._rng.integers(0, 2, size, np.uint8)
        else:
            self._last.pop(key, None)
            return None
        self._last[key] = np.pad(bits, (0, size - len(bits)))
        return self._last[key]


class pusch_channel(gr.hier_block2):
    """Carries each layer's samples to each antenna. The options are those of `TdlChannel`."""

    def __init__(
        self,
        uplink: UplinkSource = None,
        num_tx: int | None = None,
        num_rx: int = 8,
        snr_db: float = 15.0,
        *,
        vector: bool = False,
        **options: Any,
    ) -> None:
        described, num_rx = (
            load_uplink(description_for(uplink, num_tx)),
            whole_number("num_rx", num_rx),
        )
        channel, layers = TdlChannel(described, num_rx, snr_db=snr_db, **options), described.layers
        super().__init__("lcgnet_pusch_channel", streams(layers), antennas(num_rx, vector))
        self._channel = channel
        self.connect(gather(self, layers), _Fading(channel), scatter(self, num_rx, vector))

    def set_snr_db(self, snr_db: float) -> None:
        self._channel.set_snr_db(snr_db)


class _Fading(sync_block):
    def __init__(self, channel: TdlChannel) -> None:
        inputs, outputs = (
            [port(np.complex64, n)] for n in (channel.uplink.layers, channel.antennas)
        )
        super().__init__("lcgnet_pusch_fading", inputs, outputs)
        self._channel = channel

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        count = len(output_items[0])
        output_items[0][:] = self._channel.apply(input_items[0].reshape(count, -1))
        return count
