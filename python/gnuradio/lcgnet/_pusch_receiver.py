# SPDX-License-Identifier: GPL-3.0-or-later
"""The 5G NR PUSCH receiver."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from lcgnet.limits import check_count
from lcgnet.nr import PuschStream, Slot
from lcgnet.nr.description_file import MAX_USERS, UplinkSource
from lcgnet.nr.receiver import ROUNDS

from ._arguments import port, whole_number
from ._frame_block import QueueingBlock, antennas, gather, pass_on
from ._log import log
from ._messages import pdu
from ._pusch_messages import ALLOCATION, PDUS, description_for, read_allocation

SHOWN = 256  # items a slot, on each stream output


class pusch_receiver(gr.hier_block2):
    """Turns a stream of samples from each antenna into a PDU for each transport block.

    The first ``shown`` users also have two stream outputs each, for displays: first all their
    equalised symbols, then all their throughputs in Mb/s. Each has 256 items a slot. ``num_tx``
    sizes the default description. The other arguments are those of `lcgnet.nr.PuschStream`.
    """

    def __init__(
        self,
        uplink: UplinkSource = None,
        num_rx: int = 8,
        algorithm: str = "lcgnet-x",
        rounds: int = ROUNDS,
        threads: int = 1,
        *,
        num_tx: int | None = None,
        vector: bool = False,
        shown: int = 0,
        pass_failed: bool = False,
        first_sample: int | None = None,
        first_slot: int = 0,
    ) -> None:
        num_rx, shown = whole_number("num_rx", num_rx), check_count("shown", shown, MAX_USERS, 0)
        described, timing = uplink or description_for(None, num_tx), (first_sample, first_slot)
        stream = PuschStream(described, num_rx, algorithm, rounds, threads, *timing, shown > 0)
        sizes = [gr.sizeof_gr_complex] * shown + [gr.sizeof_float] * shown
        outputs = (
            gr.io_signature.makev(len(sizes), len(sizes), sizes)
            if shown
            else gr.io_signature(0, 0, 0)
        )
        super().__init__("lcgnet_pusch_receiver", antennas(num_rx, vector), outputs)
        self.uplink = stream.uplink
        samples = (
            pass_on(self, 1, gr.sizeof_gr_complex * num_rx) if vector else gather(self, num_rx)
        )
        self._decoder = _Decoder(stream, max(shown, 1), pass_failed, samples)
        self.connect(samples, self._decoder)
        for kind, size in enumerate((gr.sizeof_gr_complex, gr.sizeof_float)):
            spread = blocks.vector_to_streams(size, shown) if shown else blocks.null_sink(size)
            self.connect((self._decoder, kind), spread)
            for user in range(shown):
                self.connect((spread, user), (self, kind * shown + user))
        self.message_port_register_hier_in(ALLOCATION)
        self.msg_connect(self, ALLOCATION, self._decoder, ALLOCATION)
        self.message_port_register_hier_out(PDUS)
        self.msg_connect(self._decoder, PDUS, self, PDUS)

    def allocate(self, **changes: Any) -> None:
        """Change the allocation, as a message does. Raises ValueError if it is not valid."""
        self._decoder.stream.allocate(changes)

    def counts(self) -> dict[str, int]:
        """The slots found, and the transport blocks that passed and that failed."""
        return dict(self._decoder.counts)


class _Decoder(QueueingBlock):
    def __init__(self, stream: PuschStream, shown: int, pass_failed: bool, feeder: Any) -> None:
        outputs = [port(np.complex64, shown), port(np.float32, shown)]
        super().__init__(
            "lcgnet_pusch_decoder", [port(np.complex64, stream.antennas)], outputs, feeder
        )
        self.stream, self._shown, self._pass_failed = stream, shown, pass_failed
        self.counts = {"slots": 0, "passed": 0, "failed": 0}
        self.message_port_register_in(pmt.intern(ALLOCATION))
        self.set_msg_handler(pmt.intern(ALLOCATION), self._on_allocation)
        self.message_port_register_out(pmt.intern(PDUS))

    def _on_allocation(self, message: Any) -> None:
        try:
            self.stream.allocate(read_allocation(message))
        except ValueError as error:
            log.error("the PUSCH receiver keeps its allocation: %s", error)

    def take(self, input_items: list[np.ndarray]) -> None:
        samples = input_items[0].reshape(-1, self.stream.antennas)
        self._deliver(self.stream.push(samples))
        self.consume(0, len(samples))

    def finish(self) -> None:
        self._deliver(self.stream.flush())
        if not self.counts["slots"]:
            log.warning("the PUSCH receiver %s", self.stream.why_nothing())

    def _deliver(self, slots: list[Slot]) -> None:
        for slot in slots:
            self.counts["slots"] += 1
            symbols, rates = (
                np.zeros((SHOWN, self._shown), np.complex64),
                np.zeros((SHOWN, self._shown), np.float32),
            )
            for user, passed in enumerate(slot.result.crc_ok[0]):
                self.counts["passed" if passed else "failed"] += 1
                if passed or self._pass_failed:
                    self.message_port_pub(pmt.intern(PDUS), _pdu(slot, user))
                if slot.result.symbols and user < self._shown:
                    own = slot.result.symbols[user][0]
                    symbols[:, user] = own[np.arange(SHOWN) * len(own) // SHOWN]
                    rates[:, user] = (
                        passed * slot.uplink.payload_bits[user] / slot.uplink.slot_duration / 1e6
                    )
            self.send([symbols, rates], {})


def _pdu(slot: Slot, user: int) -> Any:
    result, own = slot.result, slot.uplink.users[user]
    about = {
        "user": user,
        "rnti": own.rnti,
        "harq_process": own.harq_process,
        "slot": slot.number,
        "sample": slot.start,
        "crc_ok": bool(result.crc_ok[0, user]),
        "snr_db": float(result.snr_db[0, user]),
        "frequency_offset_hz": float(result.frequency_offsets_hz[0, user]),
        "timing_offset_us": float(result.timing_offsets_us[0, user]),
    }
    return pdu(about, result.payloads[user][0])
