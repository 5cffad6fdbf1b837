# SPDX-License-Identifier: GPL-3.0-or-later
"""`Receiver`: the stream's state, around a search and a decoder that have none."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lcgnet import Detector, limits
from lcgnet.algorithms import ALGORITHMS
from lcgnet.ofdm.frame_file import MAX_FRAME_VALUES, FrameSource, load_frame
from lcgnet.ofdm.front_end import FrontEnd
from lcgnet.ofdm.locator import Found, FrameLocator
from lcgnet.ofdm.lock import NO_PLACES
from lcgnet.ofdm.tracking import ROUNDS
from lcgnet.receiver.decoder import Decoder, Outcome
from lcgnet.receiver.description_check import DescriptionCheck
from lcgnet.receiver.diagnosis import Evidence
from lcgnet.receiver.result import OUTPUTS, Dropped, Result
from lcgnet.threads import share_out

_CHANGES = ("algorithm", "model", "noise_var", "rounds")
_SETTINGS = ("backend", "tx_evm_db", "check")  # Other options are those of the first algorithm.
_COUNTS = ("frames", "dropped", "unrefined", "skipped", "vectors", "escalated", "erased")
_BATCH_VALUES = 1 << 19  # of its channels, which stay in the cache until they are detected
_MOST_WARNINGS = 100


class Receiver:
    """Finds and decodes multi-user OFDM frames in a stream of samples.

    Args:
        frame: a frame file, or a `Frame`.
        algorithm, model, options: as for `Detector`. The option ``backend="numpy"`` also selects
            the references of the other stages.
        outputs: those of `OUTPUTS` that each `Result` is to have. By default, all that the
            algorithm can give but "white_channels".
        noise_var: the noise power in one sample, in place of the estimate.
        max_offset: the largest frequency offset to search, in bins.
        rounds: the most rounds of refinement from the decisions.
        threads: how many threads share the blocks and frames of one `push`.

    Results depend neither on how the stream is cut nor on the threads. One thread at a time may
    push; `configure` may be called from any.
    """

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
        self.frame = frame = load_frame(frame)
        limits.check_sizes(frame.users, num_rx)
        if frame.length * num_rx > MAX_FRAME_VALUES:
            raise ValueError(
                f"a frame of {frame.length:,} samples on {num_rx} antennas is over the limit of "
                f"{MAX_FRAME_VALUES:,} values"
            )
        self.num_rx = num_rx = int(num_rx)
        self.threads = limits.check_count("threads", threads, limits.MAX_THREADS)
        self.refine = True
        """False saves the time of refinement. Such frames are counted as "unrefined"."""
        self.decoding = True
        """False only finds frames, and counts them as "skipped"."""

        backend = options.get("backend", "auto")
        self._settings = {name: options.pop(name) for name in _SETTINGS if name in options}
        self._options, self._models = {algorithm: options}, {algorithm: model}
        detector, rows = self._detector(algorithm, model)
        self._locator = FrameLocator(frame, num_rx, max_offset, self.threads, backend)
        self.latency = self._locator.latency
        """A frame is returned at most this many samples after its last one."""
        self.chunk = self._locator.piece
        """A push of so many samples keeps all threads busy. More are no faster."""
        front_end = FrontEnd(frame, max_offset, backend)
        # Replaced as a whole, so that a frame sees all of a change or none of it.
        self._decoder = Decoder(frame, num_rx, front_end, (), detector, rows, None, ROUNDS)
        self._changing = threading.Lock()
        self.configure(noise_var=noise_var, rounds=rounds)
        usual = [name for name in OUTPUTS[:5] if name != "llrs" or ALGORITHMS[algorithm].soft]
        usual += ["payloads"] * bool(frame.payload_vectors and "llrs" in usual)
        self.outputs = usual if outputs is None else outputs  # type: ignore[assignment]

        self._counts = dict.fromkeys(_COUNTS, 0)
        self._dropped: deque[Dropped] = deque(maxlen=1000)
        self._warnings: dict[str, bool] = {}
        self._check_description = DescriptionCheck(frame, num_rx, front_end)
        self._evidence = Evidence(frame, num_rx, max_offset)

    def push(self, samples: ArrayLike) -> list[Result]:
        """Take the next (count, antennas) samples, and return the frames that they complete."""
        samples, results = self._checked(samples), []
        pieces = max(round(len(samples) / self.chunk), min(len(samples), 1))
        for index in range(pieces):
            piece = samples[len(samples) * index // pieces : len(samples) * (index + 1) // pieces]
            results += self._decode(self._locator.push(piece))
        self._evidence.add(samples, keep=not self._counts["frames"])
        return results

    def gap(self, lost: int = 0) -> list[Result]:
        """Samples were lost here. Return the frames before it; one that it cuts is dropped.

        Later frames' starts count the `lost` samples too.
        """
        return self._decode(self._locator.gap(limits.check_count("lost", lost, 1 << 62, 0)))

    def flush(self) -> list[Result]:
        """The stream has ended. Return its last frames. Another stream may follow."""
        results = self._decode(self._locator.finish())
        self._warn("" if self._counts["frames"] else self._check_description.suspicion)
        return results

    def decode(self, samples: ArrayLike, start: int = 0) -> Result | None:
        """Decode one frame, (frame.length, antennas), with no search. None means it is dropped."""
        samples = self._checked(samples)
        if len(samples) != self.frame.length:
            raise ValueError(f"a frame has {self.frame.length} samples, not {len(samples)}")
        self._evidence.add(samples, keep=not self._counts["frames"])
        results = self._decode([Found(start, np.ascontiguousarray(samples, np.complex64))])
        return results[0] if results else None

    def counts(self) -> dict[str, int]:
        """The "frames" decoded, "dropped", "unrefined" and "skipped"; the decoded "vectors", and
        how many of them were "escalated" and "erased"."""
        return dict(self._counts)

    def take_dropped(self) -> list[Dropped]:
        """The frames dropped since the last call, or the latest thousand."""
        return [self._dropped.popleft() for _ in range(len(self._dropped))]

    def take_warnings(self) -> list[str]:
        """What looks wrong with the radios or with the frame's description. Each comes once."""
        fresh = [text for text, is_new in list(self._warnings.items()) if is_new]
        self._warnings.update(dict.fromkeys(fresh, False))
        return fresh

    def diagnose(self) -> list[str]:
        """While no frame has been decoded: what was seen, and the likely cause."""
        return [] if self._counts["frames"] else self._evidence.diagnose()

    @property
    def detector(self) -> Detector:
        return self._decoder.detector

    @property
    def noise_var(self) -> float | None:
        """The noise variance that was set, or None while it is estimated."""
        return self._decoder.noise_var

    @property
    def rounds(self) -> int:
        return self._decoder.rounds

    @rounds.setter
    def rounds(self, rounds: int) -> None:
        self.configure(rounds=rounds)

    @property
    def outputs(self) -> tuple[str, ...]:
        return self._decoder.outputs

    @outputs.setter
    def outputs(self, outputs: str | Sequence[str]) -> None:
        names = (outputs,) if isinstance(outputs, str) else tuple(outputs)
        if not set(names) <= set(OUTPUTS):
            raise ValueError(f"outputs must be among {', '.join(OUTPUTS)}; got {outputs!r}")
        with self._changing:
            self._change({"outputs": names})

    def configure(self, **changes: Any) -> None:
        """Change ``algorithm``, ``model``, ``noise_var`` or ``rounds``, from the next frames on.

        Each algorithm keeps the model that it was last given; None is the bundled one. If any of
        the changes is bad, this raises ValueError or OSError and nothing changes.
        """
        for name in changes.keys() - set(_CHANGES):
            raise ValueError(f"cannot change {name!r}; only {', '.join(_CHANGES)} can change")
        fields: dict[str, Any] = {}
        if "noise_var" in changes:
            fields["noise_var"] = _noise_var(changes["noise_var"])
        if "rounds" in changes:
            fields["rounds"] = limits.check_count("rounds", changes["rounds"], 1000, 0)
        with self._changing:
            algorithm = str(changes.get("algorithm", self.detector.algorithm))
            model = changes.get("model", self._models.get(algorithm))
            if "algorithm" in changes or "model" in changes:
                fields["detector"], fields["rows"] = self._detector(algorithm, model)
            self._change(fields)
            self._models[algorithm] = self.detector.model if model else None

    def _change(self, fields: dict[str, Any]) -> None:
        decoder = replace(self._decoder, **fields)
        if "payloads" in decoder.outputs and not self.frame.payload_vectors:
            raise ValueError('payloads need a frame with a code: add code = "ldpc" to its file')
        if {"llrs", "payloads"} & set(decoder.outputs) and not ALGORITHMS[
            decoder.detector.algorithm
        ].soft:
            soft = ", ".join(name for name, kind in ALGORITHMS.items() if kind.soft)
            raise ValueError(
                f"{decoder.detector.algorithm} gives no soft output (LLRs); these do: {soft}"
            )
        self._decoder = decoder

    def _detector(self, algorithm: str, model: Any) -> tuple[Detector, int]:
        """It gets a row for each user, or for each antenna if its model is made for the size."""
        frame, arguments = self.frame, self._settings | self._options.get(algorithm, {})
        points, users = list(frame.mixed) or frame.constellation, frame.users
        build = partial(Detector, algorithm, points, num_tx=users, **arguments)
        full = build(model=model or None, num_rx=self.num_rx)
        if full.model is not None and full.model.num_tx is not None:
            return full, self.num_rx
        if algorithm == "lcgnet-x" and full.backend != "onnx":
            build = partial(build, reduced_from=self.num_rx)
        return build(model=full.model, num_rx=users), users

    def _checked(self, samples: ArrayLike) -> NDArray:
        array = np.asarray(samples)
        if array.ndim == 1 and (self.num_rx == 1 or not array.size):
            array = array.reshape(-1, self.num_rx)
        if array.ndim != 2 or array.shape[1] != self.num_rx:
            is_transposed = array.ndim == 2 and len(array) == self.num_rx
            raise ValueError(
                f"samples must have shape (count, {self.num_rx} antennas), not {array.shape}"
                + ": pass samples.T" * is_transposed
            )
        if array.dtype.kind != "c" and array.size:
            raise ValueError(f"samples must be complex, not {array.dtype}")
        return array

    def _decode(self, found: list[Found]) -> list[Result]:
        if not found:
            return []
        decoder, refine, counts = self._decoder, self.refine, self._counts
        whole = [each for each in found if each.samples is not None]
        if not self.decoding:
            counts["skipped"] += len(whole)
            found, whole = [each for each in found if each.samples is None], []
        decoded = iter(self._in_batches(decoder if refine else replace(decoder, rounds=0), whole))
        results = []
        for each in found:
            is_whole = each.samples is not None
            outcome = next(decoded) if is_whole else Outcome(Dropped(each.start, each.fault))
            self._warn(outcome.warning)
            if isinstance(result := outcome.result, Dropped):
                counts["dropped"] += 1
                self._dropped.append(result)
                self._evidence.add_drop(result.reason)
                if result.reason.endswith(NO_PLACES):
                    self._warn(self._check_description.of_dropped(each.samples))
                continue
            counts["frames"] += 1
            counts["unrefined"] += not refine
            counts["vectors"] += self.frame.vectors
            counts["escalated"] += outcome.escalated
            counts["erased"] += outcome.erased
            self._warn(self._check_description(each.samples, result.quality["on_air"]))
            results.append(result)
        return results

    def _in_batches(self, decoder: Decoder, frames: list[Found]) -> list[Outcome]:
        most = max(1, _BATCH_VALUES // (self.frame.vectors * self.frame.users * decoder.rows))
        count = min(len(frames), self.threads * -(-len(frames) // (most * self.threads)))
        batches: list[list[Outcome]] = [[]] * count

        def run(index: int) -> None:
            first, last = (len(frames) * n // count for n in (index, index + 1))
            batches[index] = decoder(frames[first:last])

        share_out(run, count, min(self.threads, count))
        return [outcome for batch in batches for outcome in batch]

    def _warn(self, text: str) -> None:
        if text and len(self._warnings) < _MOST_WARNINGS:
            self._warnings.setdefault(text, True)


def _noise_var(value: Any) -> float | None:
    if value is not None and not (isinstance(value, Real) and 0 <= float(value) < np.inf):
        raise ValueError(f"noise_var must be a power of 0 or more, not dB; got {value!r}")
    return None if value is None else float(value)
