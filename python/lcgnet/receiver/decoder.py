# SPDX-License-Identifier: GPL-3.0-or-later
"""Decode a batch of frames that have been found. It keeps no state, so threads share it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcgnet import ERASED, ESCALATED, Detector
from lcgnet.detection import OUTPUT_TYPES
from lcgnet.ofdm import lock
from lcgnet.ofdm.coding import decode_payloads
from lcgnet.ofdm.equalised import Arrays, new_arrays
from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.front_end import FrontEnd
from lcgnet.ofdm.locator import Found
from lcgnet.ofdm.tracking import quality, whitened_vectors
from lcgnet.receiver.result import Dropped, Result


class Outcome(NamedTuple):
    result: Result | Dropped
    escalated: int = 0
    erased: int = 0
    warning: str = ""


@dataclass(frozen=True, eq=False)
class Decoder:
    frame: Frame
    num_rx: int
    front_end: FrontEnd
    outputs: tuple[str, ...]
    detector: Detector
    rows: int
    """The antennas that the detector was built for."""
    noise_var: float | None
    rounds: int

    def __call__(self, found: Sequence[Found]) -> list[Outcome]:
        frame = self.frame
        extras = [name for name in self.outputs if name == "channel"]
        extras += ["white_y", "white_h"] * ("white_channels" in self.outputs)
        arrays = new_arrays(frame, self.num_rx, len(found), self.rows, extras)
        samples = [each.samples for each in found if each.samples is not None]
        faults = self.front_end(samples, arrays, self.rounds, self.noise_var)
        for index in (index for index, fault in enumerate(faults) if fault):
            arrays["y"][index], arrays["h"][index] = 0, np.eye(self.rows, frame.users)
        faults, warnings = _checked(frame, samples, arrays, faults)
        for index in lock.may_hide_a_jump(frame, arrays) if self.rounds else ():
            if not faults[index]:
                faults[index] = self._hidden_fault(samples[index], _one(arrays, index))

        outputs = self._detect(arrays)
        status = outputs.pop("status")
        escalated, erased = (
            [int(np.count_nonzero(row)) for row in status == kind] for kind in (ESCALATED, ERASED)
        )
        figures = quality(arrays)
        if "channel" in arrays:
            outputs["channel"] = arrays["channel"]
        outcomes = []
        for index, (each, fault, warning) in enumerate(zip(found, faults, warnings, strict=True)):
            if fault:
                outcomes.append(Outcome(Dropped(each.start, fault), warning=warning))
                continue
            own = _one(outputs, index)
            if "white_h" in arrays:
                own["white_channels"] = whitened_vectors(frame, _one(arrays, index))[1]
            result = Result(each.start, _one(figures, index), **own)
            outcomes.append(Outcome(result, escalated[index], erased[index], warning))
        return outcomes

    def _hidden_fault(self, samples: NDArray, refined: Arrays) -> str:
        """Refinement can take a jump in timing for motion or distortion. A channel that really
        moves has, once it is followed, about the SINR of its preamble."""
        plain = new_arrays(self.frame, self.num_rx, 1, self.frame.users, ())
        faults = self.front_end([samples], plain, 0, self.noise_var)
        if not np.any(plain["sinr"][0] > 4 * refined["sinr"]):
            return ""
        return _checked(self.frame, [samples], plain, faults)[0][0]

    def _detect(self, arrays: Arrays) -> dict[str, NDArray]:
        frame, shape = self.frame, arrays["y"].shape[:2]
        bits = frame.bit_columns[-1].stop
        widths = {"symbols": frame.users, "estimates": frame.users, "bits": bits, "llrs": bits}
        names = {*self.outputs, *["llrs"] * ("payloads" in self.outputs)} & widths.keys()
        out = {name: np.empty((*shape, widths[name]), OUTPUT_TYPES[name]) for name in names}
        out["status"] = np.empty(shape, np.uint8)
        y, h = arrays["y"].reshape(-1, self.rows), arrays["h"].reshape(-1, self.rows, frame.users)
        self.detector.detect(y, h, 1.0, out=out)
        if not arrays["on_air"].all():
            for index, user in np.argwhere(arrays["on_air"] == 0):
                for name in out.keys() - {"status"}:
                    columns = frame.bit_columns[user] if name in ("bits", "llrs") else user
                    out[name][index, :, columns] = 0
        if "payloads" in self.outputs:
            llrs = out["llrs"] if "llrs" in self.outputs else out.pop("llrs")
            y, h = y.reshape(*shape, self.rows), h.reshape(*shape, self.rows, frame.users)
            out |= decode_payloads(frame, llrs, arrays["on_air"], self.detector, y, h)
        return out


def _checked(
    frame: Frame, samples: Sequence[NDArray], arrays: Arrays, faults: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Each frame's fault and warning, or ""."""
    lock.forget_ghosts(arrays)
    faults = [a or b for a, b in zip(faults, lock.timing_faults(frame, arrays), strict=True)]
    warnings = [""] * len(faults)
    for index in lock.may_have_slipped(frame, arrays):
        own = _one(arrays, index)
        if slipped := lock.slipped_antennas(frame, samples[index], own):
            names = ", ".join(map(str, slipped))
            which = f"antennas {names} are" if len(slipped) > 1 else f"antenna {names} is"
            fault = f"{which} out of step with the others"
            warnings[index] = f"{fault}: check that no radio lost samples or has its own time"
            faults[index] = fault if lock.is_spoiled(frame, own, slipped) else faults[index]
    return faults, warnings


def _one(arrays: Arrays, index: int) -> Arrays:
    return {name: array[index] for name, array in arrays.items()}
