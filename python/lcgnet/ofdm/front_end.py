# SPDX-License-Identifier: GPL-3.0-or-later
"""All the stages from a frame's samples to a detector's input, for a batch of frames."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.typing import NDArray

from lcgnet import native
from lcgnet.ofdm.equalised import Arrays
from lcgnet.ofdm.estimation import estimate_channel
from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.integrity import BrokenFrame, patch
from lcgnet.ofdm.kernels import single, stages_for
from lcgnet.ofdm.modulation import demodulate
from lcgnet.ofdm.offsets import correct_offsets
from lcgnet.ofdm.tracking import NO_SIGNAL, track_into

STAGES = ("offsets", "FFT", "estimation", "tracking", "reduction")


class FrontEnd:
    """The kernels take a batch in one call. They leave spikes, NaN and zeros to `patch`."""

    def __init__(self, frame: Frame, max_offset: float, backend: str = "auto") -> None:
        self._frame, self._max_offset = frame, max_offset
        self._stages = stages_for(frame, backend)
        self.seconds: NDArray | None = None
        """An array, if given, to which the kernels add the time of each of the `STAGES`."""

    def __call__(
        self, frames: Sequence[NDArray], out: Arrays, rounds: int, noise_var: float | None
    ) -> list[str]:
        """Fill `out` from each (frame.length, antennas), and return each frame's fault, or ""."""
        settings = (self._max_offset, rounds, -1 if noise_var is None else noise_var, self.seconds)
        faults, left = [""] * len(frames), list(range(len(frames)))
        if self._stages:
            statuses = self._stages.equalise(list(frames), out, 0, False, *settings)
            faults = [NO_SIGNAL if status else "" for status in statuses]
            left = [index for index in left if statuses[index] == native.kernels().NEEDS_MENDING]
        for index in left:
            try:
                samples = single(patch(self._frame, frames[index].T).T)
            except BrokenFrame as fault:
                faults[index] = str(fault)
                continue
            if self._stages:
                is_done = not self._stages.equalise([samples], out, index, True, *settings)[0]
            else:
                arrays = {name: array[index] for name, array in out.items()}
                is_done = self._reference(samples, arrays, rounds, noise_var)
            faults[index] = "" if is_done else NO_SIGNAL
        return faults

    def _reference(
        self, samples: NDArray, out: Arrays, rounds: int, noise_var: float | None
    ) -> bool:
        samples, offset = correct_offsets(self._frame, samples, self._max_offset, backend="numpy")
        grid = demodulate(self._frame, samples)
        h, noise = estimate_channel(self._frame, grid, backend="numpy")
        has_signal = track_into(out, self._frame, grid, h, noise, rounds, noise_var)
        out["offset"] += offset * out["on_air"]
        return has_signal
