# SPDX-License-Identifier: GPL-3.0-or-later
"""The hierarchical receiver: from antenna streams to each user's bits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from lcgnet import Model, limits
from lcgnet.detection import OUTPUT_TYPES
from lcgnet.ofdm.frame_file import FrameSource
from lcgnet.ofdm.tracking import ROUNDS

from ._detector import ModelSource, detector
from ._frame_block import antennas_for, frame_for, streams
from ._frame_detector import frame_detector
from ._ofdm_stages import (
    channel_estimator,
    channel_tracker,
    frequency_corrector,
    ofdm_demodulator,
    optional_noise_var,
)
from ._streams import split_streams

_OUTPUTS = ("bits", "llrs", "symbols", "estimates")


class ofdm_receiver(gr.hier_block2):
    """Decodes multi-user OFDM frames from ``num_rx`` ordinary complex streams.

    Each name in ``outputs`` ("bits", "llrs", "symbols", "estimates") adds one stream for each
    user. A last port has the detector's H for each vector. Any output may stay unconnected.

    Message ports: "control" takes the arguments of `configure`. "counts" has the numbers of
    "frames" and of those "dropped". "quality" has each user's SINR and EVM, for each frame.

    ``max_offset`` is the frame detector's, ``rounds`` and ``noise_var`` are the tracker's, and
    the other arguments are the MIMO detector's.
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
        **options: Any,
    ) -> None:
        layout = frame_for(frame, num_tx)
        users, num_rx = layout.users, antennas_for(layout, num_rx)
        limits.check_sizes(users, num_rx)
        names = (outputs,) if isinstance(outputs, str) else tuple(outputs)
        if not set(names) <= set(_OUTPUTS):
            raise ValueError(f"outputs must be among {', '.join(_OUTPUTS)}; got {outputs!r}")
        finder = frame_detector(layout, num_rx, max_offset)
        tracker = channel_tracker(layout, num_rx, rounds, noise_var)
        core = _WhitenedDetector(
            tracker, algorithm, layout.constellation, users, num_rx, 1.0, 1, model, names, **options
        )
        sizes = [np.dtype(OUTPUT_TYPES[name]).itemsize for name in names]
        ports = [size for size in sizes for _ in range(users)]
        ports += [gr.sizeof_gr_complex * num_rx * users]
        signature = gr.io_signature.makev(len(ports), len(ports), ports)
        super().__init__("lcgnet_ofdm_receiver", streams(num_rx), signature)
        self.frame = layout
        self._finder, self._tracker, self._detector = finder, tracker, core
        tracker._on_drop = finder._cutter.retract

        for antenna in range(num_rx):
            self.connect((self, antenna), (finder, antenna))
        demodulator, estimator = ofdm_demodulator(layout, num_rx), channel_estimator(layout, num_rx)
        self.connect(finder, frequency_corrector(layout, num_rx, max_offset), demodulator, tracker)
        self.connect(demodulator, estimator, (tracker, 1), (core, 1))
        self.connect((estimator, 1), (tracker, 2))
        self.connect(tracker, core)
        for index, (name, size) in enumerate(zip(names, sizes, strict=True)):
            width = layout.constellation.bits_per_symbol if name in ("bits", "llrs") else 1
            split = split_streams(size, users, width=width)
            self.connect((core, index), split)
            unused = blocks.null_sink(size)
            for user in range(users):
                self.connect((split, user), (unused, user))
                self.connect((split, user), (self, index * users + user))
        self.connect((tracker, 1), (self, len(ports) - 1))

        self.message_port_register_hier_in("control")
        self.msg_connect(self, "control", core, "control")
        for source, name in ((finder, "counts"), (tracker, "quality")):
            self.message_port_register_hier_out(name)
            self.msg_connect(source, name, self, name)

    def counts(self) -> dict[str, int]:
        """The "frames" decoded and "dropped", and the MIMO detector's counts of vectors."""
        return self._finder.counts() | self._detector.counts()

    def algorithm(self) -> str:
        return self._detector.algorithm()

    def model(self) -> Model | None:
        return self._detector.model()

    def noise_var(self) -> float | None:
        """The noise variance that was set, or None while it is estimated."""
        return self._tracker.noise_var()

    def configure(self, **changes: Any) -> None:
        """Change ``algorithm``, ``model`` and ``noise_var``, as on the MIMO detector."""
        self._detector.configure(**changes)

    def set_algorithm(self, algorithm: str) -> bool:
        return self._detector.set_algorithm(algorithm)

    def set_model(self, model: ModelSource) -> bool:
        return self._detector.set_model(model)

    def set_noise_var(self, noise_var: float | None) -> bool:
        return self._tracker.set_noise_var(noise_var)


class _WhitenedDetector(detector):
    """Its input has unit noise, so a new noise variance goes to the tracker that whitens it."""

    def __init__(self, tracker: channel_tracker, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._tracker = tracker

    def configure(self, **changes: Any) -> None:
        noise_var = optional_noise_var(changes.get("noise_var"))
        super().configure(**{name: changes[name] for name in changes if name != "noise_var"})
        if "noise_var" in changes:
            self._tracker.set_noise_var(noise_var)
