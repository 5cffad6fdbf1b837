# SPDX-License-Identifier: GPL-3.0-or-later
"""The OFDM receiver block: from antenna streams to each user's bits."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

from gnuradio import blocks, gr

from lcgnet import Model
from lcgnet.ofdm.frame_file import FrameSource
from lcgnet.ofdm.tracking import ROUNDS
from lcgnet.receiver import Receiver

from ._arguments import whole_number
from ._detector import ModelSource
from ._frame_block import antennas, antennas_for, frame_for, pass_on
from ._ofdm_stages import optional_noise_var
from ._receiver_core import MESSAGE_OUTPUTS, ReceiverCore, output_types

_OUTPUTS = ("bits", "llrs", "symbols", "estimates")


class ofdm_receiver(gr.hier_block2):
    """Decodes multi-user OFDM frames from ``num_rx`` complex streams, or one of vectors.

    Each name in ``outputs`` ("bits", "llrs", "symbols", "estimates") adds one stream for each
    user. A last port has the detector's H for each vector. Any output may stay unconnected.

    Message ports: "control" takes the arguments of `configure`. "counts" has `counts` when they
    change. "quality" has each user's SINR and EVM, for each frame. "pdus" has each user's bytes
    of each frame. "status" is for `receiver_view`.

    With ``live``, the source cannot wait: when samples pile up, the block sheds refinement and
    then frames. None means live once samples are seen to arrive at the rate of their "rx_rate"
    tag, as a radio's do. The other arguments are `lcgnet.receiver.Receiver`'s.
    """

    def __init__(
        self,
        frame: FrameSource,
        num_rx: int,
        algorithm: str = "lcgnet-x",
        model: ModelSource = None,
        outputs: str | Sequence[str] = ("bits",),
        *,
        noise_var: float | None = None,
        max_offset: float = 0.5,
        rounds: int = ROUNDS,
        num_tx: int | None = None,
        vector: bool = False,
        live: bool | None = None,
        **options: Any,
    ) -> None:
        layout = frame_for(frame, num_tx)
        num_rx = antennas_for(layout, num_rx)
        names = (outputs,) if isinstance(outputs, str) else tuple(outputs)
        if not set(names) <= set(_OUTPUTS):
            raise ValueError(f"outputs must be among {', '.join(_OUTPUTS)}; got {outputs!r}")
        for name in ("batch", "quality_interval"):  # the detector block's, and of no use here
            options.pop(name, None)
        receiver = Receiver(
            layout,
            num_rx,
            algorithm,
            model or None,
            names,
            noise_var=optional_noise_var(noise_var),
            max_offset=max_offset,
            rounds=whole_number("rounds", rounds, 0),
            **options,
        )
        inputs = antennas(num_rx, vector)
        sizes = [dtype.itemsize for dtype in output_types(layout, num_rx, names)]
        signature = gr.io_signature.makev(len(sizes), len(sizes), sizes)
        super().__init__("lcgnet_ofdm_receiver", inputs, signature)
        self.frame = layout
        self._receiver = receiver

        feeder = pass_on(self, inputs.max_streams(), inputs.sizeof_stream_item(0))
        core = self._core = ReceiverCore(receiver, names, feeder, vector, live)
        for index in range(inputs.max_streams()):
            self.connect((feeder, index), (core, index))
        for index in range(len(sizes)):
            self.connect((core, index), (self, index))
        # H has no sink of its own, so that it is made only if it is wanted.
        for size, indices in itertools.groupby(range(len(sizes) - 1), sizes.__getitem__):
            unused = blocks.null_sink(size)
            for place, index in enumerate(indices):
                self.connect((core, index), (unused, place))
        self.message_port_register_hier_in("control")
        self.msg_connect(self, "control", core, "control")
        for name in MESSAGE_OUTPUTS:
            self.message_port_register_hier_out(name)
            self.msg_connect(core, name, self, name)

    def counts(self) -> dict[str, int]:
        """The "frames" decoded, "dropped", "unrefined" and "skipped"; the source's "overflows"
        and "lost_samples"; and the "vectors" detected, "escalated" and "erased"."""
        return self._core.shedder.counts()

    def latency(self) -> int:
        """The most samples that follow a frame into the block before it comes out."""
        return self._receiver.latency + self._core.shedder.capacity

    def algorithm(self) -> str:
        return self._receiver.detector.algorithm

    def model(self) -> Model | None:
        return self._receiver.detector.model

    def noise_var(self) -> float | None:
        """The noise variance that was set, or None while it is estimated."""
        return self._receiver.noise_var

    def configure(self, **changes: Any) -> None:
        """Change ``algorithm``, ``model``, ``noise_var`` and ``rounds``, between two frames."""
        self._receiver.configure(**changes)

    def set_algorithm(self, algorithm: str) -> bool:
        return self._core.try_to_configure({"algorithm": algorithm})

    def set_model(self, model: ModelSource) -> bool:
        return self._core.try_to_configure({"model": model or None})

    def set_noise_var(self, noise_var: float | None) -> bool:
        return self._core.try_to_configure({"noise_var": noise_var})
