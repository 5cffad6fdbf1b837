# SPDX-License-Identifier: GPL-3.0-or-later
"""The LDPC encoder and decoder, and the iterative receiver.

Each user sends ``k`` payload bits, with a CRC, as ``n`` coded bits. Either may be a list with one
for each user. A frame holds one block of each user, and payloads are in the order of their users.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt

from lcgnet import Detector
from lcgnet.fec import IterativeReceiver, Reception
from lcgnet.fec.base import ITERATIONS, MAX_ITERATIONS, in_range
from lcgnet.fec.iteration import ROUNDS

from ._arguments import port, signature, whole_number
from ._coded_frames import FRAME_TAG, Decoding, Framing, WholeFrames
from ._detector import ModelSource, _noise_variance
from ._log import log

_PAYLOAD_STREAM = 2


class ldpc_encoder(WholeFrames):
    """Encodes payload bits, one a byte, into the items of a `symbol_source`: symbols and bits.

    With its input unconnected, it sends random payloads. It ends after ``frames``, unless that is
    None. Each frame's first item has an "ldpc_frame" tag with its number.
    """

    def __init__(
        self,
        k: Any = 1000,
        n: Any = 2016,
        constellation: Any = "qpsk",
        num_tx: int = 32,
        vectors_per_channel: int = 1,
        *,
        frames: int | None = None,
        seed: int = 0,
    ) -> None:
        framing = Framing(k, n, constellation, num_tx, vectors_per_channel)
        symbols = port(np.complex64, framing.per_item * framing.users)
        super().__init__(
            "lcgnet_ldpc_encoder",
            signature([np.dtype(np.uint8)], required=0),
            signature([symbols, port(np.uint8, framing.item_bits)], required=1),
            int(framing.payload_ends[-1]),
        )
        self._framing, self._number, self._outputs = framing, 0, 1
        self._frames = None if frames is None else whole_number("frames", frames, 0)
        self._rng = np.random.default_rng([whole_number("seed", seed, 0), _PAYLOAD_STREAM])

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if self._number == self._frames and not any(map(len, self._unsent)):
            return -1
        self._outputs = len(output_items)
        return super().general_work(input_items, output_items)

    def stop(self) -> bool:
        if self._count and self._number != self._frames:
            log.warning(
                "%s did not send its last %d bits: a frame takes %d",
                *(self.alias(), self._count, self._items),
            )
        return True

    def process(self, inputs: list[np.ndarray]) -> list[np.ndarray]:
        framing, layout = self._framing, self._framing.layout
        bits = inputs[0][..., 0] if inputs else self._rng.integers(0, 2, (1, self._items), np.uint8)
        bits = bits if self._frames is None else bits[: self._frames - self._number]
        sent = layout.encode(np.split(bits, framing.payload_ends[:-1], axis=1), framing.vectors)
        for frame in range(len(bits)):
            for output in range(self._outputs):
                offset = self.nitems_written(output) + frame * framing.items
                self.add_item_tag(output, offset, FRAME_TAG, pmt.from_long(self._number + frame))
        self._number += len(bits)
        return [each.reshape(len(bits) * framing.items, -1) for each in (layout.map(sent), sent)]


class ldpc_decoder(Decoding):
    """Decodes a detector's LLRs.

    The outputs may stay unconnected. For each frame, output 0 has the share of blocks that failed
    their CRC so far, or in the last ``window`` frames. Output 1 has the payloads' bits, right or
    wrong. "pdus" has each block as bytes, with "user", "frame" and "crc_ok", and "counts" has
    `counts`.
    """

    def __init__(
        self,
        k: Any = 1000,
        n: Any = 2016,
        constellation: Any = "qpsk",
        num_tx: int = 32,
        vectors_per_channel: int = 1,
        *,
        iterations: int = ITERATIONS,
        window: int | None = None,
    ) -> None:
        framing = Framing(k, n, constellation, num_tx, vectors_per_channel)
        self._iterations = in_range("iterations", iterations, 1, MAX_ITERATIONS)
        llrs = port(np.float32, framing.item_bits)
        super().__init__("lcgnet_ldpc_decoder", [llrs], framing, window)

    def process(self, inputs: list[np.ndarray]) -> list[np.ndarray]:
        layout, frames = self._framing.layout, len(inputs[0])
        out = Reception(layout.codes, frames, iterations=self._iterations)
        out.take(layout, inputs[0].reshape(frames, self._framing.vectors, -1))
        out.decode(rescale=True)
        return self.deliver(out)


class iterative_receiver(Decoding):
    """Detects and decodes in turn, for up to ``rounds``: `lcgnet.fec.IterativeReceiver`.

    The inputs are a `detector`'s, and the outputs an `ldpc_decoder`'s. ``options`` go to
    `lcgnet.Detector`.
    """

    def __init__(
        self,
        k: Any = 1000,
        n: Any = 2016,
        constellation: Any = "qpsk",
        num_tx: int = 32,
        num_rx: int = 64,
        vectors_per_channel: int = 1,
        *,
        algorithm: str = "lcgnet-x",
        rounds: int = ROUNDS,
        noise_var: float | None = None,
        noise_var_port: bool = False,
        model: ModelSource = None,
        iterations: int = ITERATIONS,
        window: int | None = None,
        **options: Any,
    ) -> None:
        framing = Framing(k, n, constellation, num_tx, vectors_per_channel)
        users, num_rx = framing.users, whole_number("num_rx", num_rx)
        detector = Detector(
            algorithm, constellation, model or None, num_tx=users, num_rx=num_rx, **options
        )
        inputs = [port(np.complex64, framing.per_item * num_rx), port(np.complex64, num_rx * users)]
        inputs += [port(np.float32, 1)] * bool(noise_var_port)
        super().__init__("lcgnet_iterative_receiver", inputs, framing, window)
        self._receiver = self._build(detector, rounds, iterations)
        self._noise_var = _noise_variance(noise_var)

    def _build(self, detector: Detector, rounds: int, iterations: int) -> IterativeReceiver:
        layout, rounds = self._framing.layout, whole_number("rounds", rounds)
        return IterativeReceiver(
            detector, layout.codes, rounds, order=layout.order, iterations=iterations
        )

    def set_rounds(self, rounds: int) -> None:
        """From the next frame on. A bad value is logged."""
        try:
            self._receiver = self._build(self._receiver.detector, rounds, self._receiver.iterations)
        except ValueError as error:
            log.error("%s keeps its settings: %s", self.alias(), error)

    def set_noise_var(self, noise_var: float | None) -> None:
        """Like `set_rounds`."""
        try:
            self._noise_var = _noise_variance(noise_var)
        except ValueError as error:
            log.error("%s keeps its settings: %s", self.alias(), error)

    def process(self, inputs: list[np.ndarray]) -> list[np.ndarray]:
        y, h, *noise = inputs
        y = y.reshape(*y.shape[:2], self._framing.per_item, -1)
        h = h.reshape(*h.shape[:2], -1, self._framing.users)
        noise_var = noise[0][..., 0] if noise else self._noise_var
        return self.deliver(self._receiver.decode(y, h, noise_var))
