# SPDX-License-Identifier: GPL-3.0-or-later
"""`IterativeReceiver`: detection and decoding in turn."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from lcgnet.algorithms import ALGORITHMS
from lcgnet.detector import Detector
from lcgnet.fec.base import ITERATIONS, MAX_ITERATIONS, Code, in_range
from lcgnet.fec.frames import Frames, make_frames
from lcgnet.fec.layered import finite
from lcgnet.fec.layout import Layout
from lcgnet.fec.reception import Reception

ROUNDS = 3
MAX_ROUNDS = 100
# The prior is a × the decoder's posterior − b × its input. Expectation propagation needs the
# extrinsic part, a little weakened since short cycles make it too sure. MMSE-PIC looks at y only
# once, and does best with the input left in.
_FEEDBACK = {"lmmse": (0.9, 0.0)}
_EXTRINSIC = (0.8, 0.8)


class IterativeReceiver:
    """Detects and decodes frames that hold one block of each user.

    A frame with a failed block goes round again. The users who have passed are subtracted from it,
    and the others are detected with the decoder's beliefs as their prior.

    Args:
        detector: with more than one round, one that takes a prior.
        codes: one for all users, or one for each. A user has the next `layers` columns of h.
        rounds: the most detections of a frame. 1 is a single pass.
        order: the frame's vectors that carry the blocks, in the order that they do. None takes all.
        iterations: the decoder's most, in each round.

    A receiver keeps no state between calls, so threads may share one.
    """

    def __init__(
        self,
        detector: Detector,
        codes: Code | Sequence[Code],
        rounds: int = ROUNDS,
        *,
        order: ArrayLike | None = None,
        iterations: int = ITERATIONS,
    ) -> None:
        self.detector, self.codes, self.order = detector, codes, order
        self.rounds = in_range("rounds", rounds, 1, MAX_ROUNDS)
        self.iterations = in_range("iterations", iterations, 1, MAX_ITERATIONS)
        ability, what = ("takes_prior", "take a prior") if rounds > 1 else ("soft", "give LLRs")
        if not getattr(ALGORITHMS[detector.algorithm], ability):
            others = ", ".join(name for name, kind in ALGORITHMS.items() if getattr(kind, ability))
            raise ValueError(
                f"{detector.algorithm} cannot {what}, as a receiver with rounds = {rounds} needs; "
                f"these can: {others}"
            )
        self._layouts: dict[int, Layout] = {}
        self._detectors: dict[tuple, Detector] = {}

    def layout(self, num_tx: int) -> Layout:
        """Where the blocks lie among `num_tx` columns. Its `modulate` is the transmitter."""
        if num_tx not in self._layouts:
            codes = self.codes
            codes = [codes] * (num_tx // codes.layers) if isinstance(codes, Code) else codes
            if (layers := sum(code.layers for code in codes)) != num_tx:
                raise ValueError(f"the codes are for {layers} layers, but h has {num_tx} columns")
            self._layouts[num_tx] = Layout(codes, self.detector.constellation, self.order)
        return self._layouts[num_tx]

    def decode(
        self,
        y: ArrayLike,
        h: ArrayLike,
        noise_var: ArrayLike | None = None,
        *,
        noise_cov: ArrayLike | None = None,
        buffers: Sequence[ArrayLike | None] | None = None,
        previous: Reception | None = None,
    ) -> Reception:
        """Decode a batch of frames, each of B channels with K vectors.

        Args:
            y: (frames, B, K, Nr), or (frames, B, Nr).
            h: (frames, B, Nr, Nt).
            noise_var: one number, one a frame, or (frames, B). None estimates it.
            noise_cov: (frames, B, Nr, Nr) or (Nr, Nr), in place of `noise_var`.
            buffers: for each user, None or its HARQ soft buffer from `Code.combine`.
            previous: an earlier result for these frames, as before h was estimated anew. It goes
                on for `rounds` more, with its own buffers, and is returned.
        """
        frames = make_frames(y, h, noise_var, noise_cov)
        layout = self.layout(frames.h.shape[-1])
        layout.check(frames.vectors)
        out = previous or Reception(layout.codes, len(frames), buffers, self.iterations)
        if out.ok.shape != (len(frames), len(layout.codes)):
            raise ValueError(
                f"previous holds {out.ok.shape} frames and users, "
                f"but y and h hold {(len(frames), len(layout.codes))}"
            )
        for left in reversed(range(self.rounds)):
            if np.count_nonzero(out.ok) == out.ok.size:
                break
            is_first = not np.count_nonzero(out.rounds)
            if is_first:
                out.take(layout, frames.detect(self.detector))
            else:
                self._detect_again(frames, layout, out)
            out.decode(soft=left > 0 and not is_first, rescale=left == 0)
        return out

    def _detect_again(self, frames: Frames, layout: Layout, out: Reception) -> None:
        pending = out.pending
        frames, passed = frames[pending], out.ok[pending]
        a, b = _FEEDBACK.get(self.detector.algorithm, _EXTRINSIC)
        priors = []
        for user, posteriors in enumerate(out.posteriors_for(pending)):
            given = np.where(passed[:, user, None], 0, finite(out.llrs[user][pending]))
            priors.append(a * posteriors[pending] - b * given)

        # A sure prior has to do where subtracting would leave a user's distortion behind, or give
        # a model another size than its own.
        model = self.detector.model
        cancelled = passed & (self.detector.tx_evm_db is None and not (model and model.num_tx))
        if cancelled.any():
            bits = layout.spread([each > 0 for each in priors], range(len(priors)), frames.vectors)
            symbols = layout.constellation.modulate(bits) * cancelled[:, None, layout.owners]
            frames = frames.without(symbols, layout.order)

        # Frames whose remaining users have the same constellations are detected together.
        alike: dict[tuple, list[int]] = {}
        for row, gone in enumerate(cancelled):
            alike.setdefault(tuple(compress(layout.layers, ~gone)), []).append(row)
        for layers, rows in alike.items():
            left = ~cancelled[rows]
            places = np.nonzero(left)[1].reshape(len(rows), -1).T  # each row's first user, ...
            columns = np.nonzero(left[:, layout.owners])[1].reshape(len(rows), -1)
            own = [[priors[u][row] for row, u in zip(rows, each, strict=True)] for each in places]
            prior = layout.spread(list(map(np.array, own)), places[:, 0], frames.vectors)
            llrs = frames[rows].of_columns(columns).detect(self._detector_for(layers), prior)
            for users, blocks in zip(places, layout.gather(llrs, places[:, 0]), strict=True):
                for frame, user, block in zip(pending[rows], users, blocks, strict=True):
                    out.llrs[user][frame] = block

    def _detector_for(self, layers: tuple) -> Detector:
        columns: tuple = sum(layers, ())
        key: tuple = columns[:1] if len(set(columns)) == 1 else columns
        if (found := self._detectors.get(key)) is None:
            if len(self._detectors) > 256:
                self._detectors.clear()
            found = self._detectors[key] = self.detector.for_users(key if key[1:] else columns[0])
        return found
