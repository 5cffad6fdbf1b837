# SPDX-License-Identifier: GPL-3.0-or-later
"""The link of `lcgnet ber --code`: a transport block for each user, over y = H s + n."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

import lcgnet
from lcgnet.fec import IterativeReceiver, TransportCode
from lcgnet.gaussian import FastComplexNormal

from .coded import CodedSweep
from .detectors import DetectorSpec, parse_detectors
from .fading import Fading
from .plan import check_link, ebn0_offset_db
from .scores import CodedScore, Scores

_CHUNK_VALUES = 1 << 22  # of y, H and the LLRs
_MOST_FRAME_VALUES = 1 << 27
_NOISE_STREAM, _PAYLOAD_STREAM = 150, 151


class LdpcLink:
    """A block's symbols cross one channel after another. Each frame starts on a new one."""

    def __init__(
        self, fading: Fading, constellation: str, k: int, n: int, vectors_per_channel: int
    ) -> None:
        self._fading, self._constellation = fading, constellation
        self._vectors_per_channel = vectors_per_channel
        num_tx, num_rx = fading.num_tx, fading.num_rx
        m = lcgnet.as_constellation(constellation).bits_per_symbol
        self.code = TransportCode(k, n, bits_per_symbol=m)
        self.bits, self.vectors = num_tx * k, n // m
        self._shape = (-(-self.vectors // vectors_per_channel), min(vectors_per_channel, n // m))
        values = self._shape[0] * num_rx * (num_tx + self._shape[1]) + 4 * num_tx * n
        if values > _MOST_FRAME_VALUES:
            raise ValueError(
                f"a frame of {self.vectors} vectors at {num_tx}x{num_rx} would hold {values:.1e} "
                f"values, over the limit of {_MOST_FRAME_VALUES:.1e}: shorten the code, or give "
                "more --vectors-per-channel"
            )
        self.frames_per_chunk = max(1, _CHUNK_VALUES // values)
        self.coherence = fading.coherence / self._shape[0]
        self.ebn0_offset_db = ebn0_offset_db(num_tx, num_rx, m * self.code.rate)
        self.title = f"{fading.describe(constellation, vectors_per_channel)}, LDPC ({k}, {n})"

    def settings(self) -> dict[str, Any]:
        return {
            "code": f"ldpc {self.code.k},{self.code.n}",
            "tx": self._fading.num_tx,
            "rx": self._fading.num_rx,
            "constellation": self._constellation,
            "channel": self._fading.name,
            "channel_options": self._fading.settings(),
            "vectors_per_channel": self._vectors_per_channel,
        }

    def receiver(self, spec: DetectorSpec) -> IterativeReceiver:
        detector = lcgnet.Detector(spec.algorithm, self._constellation, spec.model, **spec.options)
        order = None if np.prod(self._shape) == self.vectors else np.arange(self.vectors)
        rounds = 1 if spec.rounds is None else spec.rounds
        return IterativeReceiver(detector, self.code, rounds, order=order)

    def measure(
        self, detectors: tuple[DetectorSpec, ...], snr_db: float, shape: tuple[int, int], seed: int
    ) -> Scores:
        receivers = {spec.label: self.receiver(spec) for spec in detectors}
        frames, (channels, vectors) = shape[0] * shape[1], self._shape
        num_tx, num_rx, k = self._fading.num_tx, self._fading.num_rx, self.code.k
        # numpy keeps a bit generator's raw stream the same in every release.
        raw = np.random.PCG64([seed, _PAYLOAD_STREAM]).random_raw(-(-frames * self.bits // 64))
        sent = np.unpackbits(raw.view(np.uint8), count=frames * self.bits).reshape(-1, frames, k)
        layout = receivers[detectors[0].label].layout(num_tx)
        symbols = layout.modulate(list(sent), channels * vectors)

        fading, noise_var = self._fading.make(seed), lcgnet.noise_variance(snr_db, num_tx, num_rx)
        h = fading.draw(frames * channels).reshape(frames, channels, num_rx, num_tx)
        y = symbols.reshape(frames, channels, vectors, num_tx) @ h.swapaxes(2, 3)
        y += FastComplexNormal(seed, _NOISE_STREAM).draw(y.shape, noise_var**0.5)
        h = fading.estimate(h)

        scores = {}
        for label, receiver in receivers.items():
            out = receiver.decode(y, h, noise_var)
            errors = np.count_nonzero(out.bits != sent, axis=2).T.reshape(*shape, num_tx)
            scores[label] = CodedScore.of(errors, out.ok.reshape(errors.shape), k, out.rounds)
        return scores


def plan_coded_sweep(
    num_tx: int,
    num_rx: int,
    constellation: str,
    detectors: str,
    snrs_db: Iterable[float],
    *,
    code: tuple[int, int],
    rounds: int = 1,
    models: Sequence[str] = (),
    vectors_per_channel: int = 1,
    channel: str = "rayleigh",
    channel_options: dict[str, Any] | None = None,
    seed: int = 0,
    **limits: Any,
) -> CodedSweep:
    """`plan_sweep` with a `code` of (k, n) bits. The further `limits` are `errors` and `bits`."""
    check_link(num_tx, num_rx, vectors_per_channel)
    name = lcgnet.as_constellation(constellation).name
    fading = Fading(channel, num_tx, num_rx, seed, channel_options or {})
    link = LdpcLink(fading, name, *code, vectors_per_channel)
    found = parse_detectors(detectors, models, name, num_tx, num_rx, rounds)
    for spec in found:
        link.receiver(spec)
    return CodedSweep(link, found, tuple(snrs_db), seed=seed, **limits)
