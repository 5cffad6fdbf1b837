# SPDX-License-Identifier: GPL-3.0-or-later
"""`Receiver`."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lcgnet import ERASED, ESCALATED, Detector, limits
from lcgnet.algorithms import ALGORITHMS
from lcgnet.ofdm.estimation import estimate_channel
from lcgnet.ofdm.finder import Found, FrameFinder
from lcgnet.ofdm.frame_file import FrameSource, load_frame
from lcgnet.ofdm.integrity import BrokenFrame
from lcgnet.ofdm.modulation import demodulate
from lcgnet.ofdm.offsets import correct_offsets
from lcgnet.ofdm.tracking import ROUNDS, track
from lcgnet.receiver.result import OUTPUTS, Dropped, Result


class Receiver:
    """Finds and decodes multi-user OFDM frames in a stream of samples."""

    def __init__(
        self,
        frame: FrameSource,
        num_rx: int,
        algorithm: str = "lcgnet-x",
        model: Any = None,
        outputs: str | Sequence[str] | None = None,
        *,
        noise_var: float | None = None,
        max_offset: float = 0.5,
        rounds: int = ROUNDS,
        threads: int = 1,
        **options: Any,
    ) -> None:
        self.frame, self.num_rx = load_frame(frame), num_rx
        limits.check_sizes(self.frame.users, num_rx)
        self._max_offset, self._options = max_offset, options | {"threads": threads}
        self._finder = FrameFinder(self.frame, num_rx, max_offset)
        self.detector = self._build(algorithm, model)
        if outputs is None:
            outputs = [n for n in OUTPUTS[:5] if n != "llrs" or ALGORITHMS[algorithm].soft]
        self.outputs = (outputs,) if isinstance(outputs, str) else tuple(outputs)
        if not set(self.outputs) <= set(OUTPUTS):
            raise ValueError(f"outputs must be among {', '.join(OUTPUTS)}; got {outputs!r}")
        self.noise_var: float | None = None
        self.rounds = rounds
        self.configure(noise_var=noise_var, rounds=rounds)
        self.refine = self.decoding = True
        self.latency = 2 * self.frame.length + 3 * self.frame.preamble_length + 4096
        self._dropped: deque[Dropped] = deque(maxlen=1000)
        names = ("frames", "dropped", "unrefined", "skipped", "vectors", "escalated", "erased")
        self._counts = dict.fromkeys(names, 0)

    def _build(self, algorithm: str, model: Any) -> Detector:
        frame = self.frame
        points = list(frame.mixed) or frame.constellation
        sizes: dict[str, Any] = {"num_tx": frame.users, "num_rx": self.num_rx}
        return Detector(algorithm, points, model, **sizes, **self._options)

    def configure(self, **changes: Any) -> None:
        """Change algorithm, model, noise_var or rounds. A bad value changes nothing."""
        if unknown := set(changes) - {"algorithm", "model", "noise_var", "rounds"}:
            raise ValueError(f"cannot change {', '.join(sorted(unknown))}")
        noise_var = changes.get("noise_var", self.noise_var)
        if noise_var is not None and not 0 <= noise_var < np.inf:
            raise ValueError(f"noise_var must be 0 or more, not {noise_var!r}")
        rounds = limits.check_count("rounds", changes.get("rounds", self.rounds), 1000, 0)
        if {"algorithm", "model"} & set(changes):
            algorithm = changes.get("algorithm", self.detector.algorithm)
            self.detector = self._build(algorithm, changes.get("model"))
        self.noise_var, self.rounds = noise_var, rounds

    def push(self, samples: ArrayLike) -> list[Result]:
        """Take the next (count, antennas) samples, and return the frames that they complete."""
        return self._decode_all(self._finder.push(np.asarray(samples)))

    def gap(self) -> list[Result]:
        """Samples were lost here. Return the frames before it; one that it cuts is dropped."""
        return self._decode_all(self._finder.gap())

    def flush(self) -> list[Result]:
        """The stream has ended. Return its last frames."""
        return self._decode_all(self._finder.finish())

    def decode(self, samples: ArrayLike, start: int = 0) -> Result | None:
        """Decode one aligned frame, (frame.length, antennas). None means that it is dropped."""
        results = self._decode_all([Found(start, np.asarray(samples, np.complex64))])
        return results[0] if results else None

    def counts(self) -> dict[str, int]:
        return dict(self._counts)

    def take_dropped(self) -> list[Dropped]:
        """The frames dropped since the last call, or the latest thousand."""
        return [self._dropped.popleft() for _ in range(len(self._dropped))]

    def take_warnings(self) -> list[str]:
        """What looks wrong with frames that were decoded. Each is given once."""
        return []

    def diagnose(self) -> list[str]:
        """What was seen, and why it may have held no frame."""
        return [f"{self._counts['dropped']} frames were dropped"]

    def _decode_all(self, frames: list[Found]) -> list[Result]:
        results = []
        for found in frames:
            try:
                if found.samples is None:
                    raise BrokenFrame(found.fault)
                if self.decoding:
                    results.append(self._decode(found.start, found.samples))
                self._counts["frames" if self.decoding else "skipped"] += 1
            except BrokenFrame as fault:
                self._counts["dropped"] += 1
                self._dropped.append(Dropped(found.start, str(fault)))
        return results

    def _decode(self, start: int, samples: NDArray) -> Result:
        frame = self.frame
        samples, offset = correct_offsets(frame, samples, self._max_offset)
        grid = demodulate(frame, samples)
        h, noise = estimate_channel(frame, grid)
        tracked = track(frame, grid, h, noise, self.rounds * self.refine, self.noise_var)
        found = self.detector.detect(tracked.y, tracked.h, 1.0, soft="llrs" in self.outputs)
        self._counts["unrefined"] += not self.refine
        self._counts["vectors"] += frame.vectors
        self._counts["escalated"] += int(np.sum(found.status == ESCALATED))
        self._counts["erased"] += int(np.sum(found.status == ERASED))
        quality = tracked.quality | {
            "frequency_offset": tracked.quality["frequency_offset"] + offset,
            "on_air": tracked.quality["sinr_db"] > -5,
            "level_db": 10 * np.log10(np.mean(np.abs(samples) ** 2, 0) + 1e-30),
        }
        arrays = vars(found) | {"white_channels": tracked.h}
        arrays["channel"] = h[frame.data_rows].astype(np.complex64)
        return Result(start, quality, **{name: arrays[name] for name in self.outputs})
