# SPDX-License-Identifier: GPL-3.0-or-later
"""The code of a testbed frame: each user fills the frame with one LDPC transport block."""

from __future__ import annotations

import re
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgnet.algorithms import ALGORITHMS
from lcgnet.detector import Detector
from lcgnet.fec import IterativeReceiver, Reception, TransportCode
from lcgnet.fec.iteration import ROUNDS
from lcgnet.fec.layout import Layout
from lcgnet.mixed_constellation import MixedConstellation
from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.sequence import register_bits


def payload_vectors(code: Any, rate: Any, vectors: int) -> int:
    """Read the keys `code` and `code_rate`, as the vectors' worth of bits that are payload."""
    if code is None and rate is None:
        return 0
    if str(code).strip().lower() != "ldpc":
        raise ValueError(f'code is "ldpc", or is left out with code_rate; got {code!r:.40}')
    text = "1/2" if rate is None else str(rate).replace(" ", "")
    try:
        share = Fraction(text) if re.fullmatch(r"[\d./]{1,20}", text) else Fraction(0)
    except (ValueError, ZeroDivisionError):
        share = Fraction(0)
    if not 0 < share <= Fraction(15, 16):
        raise ValueError(
            f'code_rate is above 0 and at most 15/16, as 0.5 or "2/3", not {rate!r:.40}'
        )
    if share * vectors < 8:
        raise ValueError(f"{vectors} symbols from each user hold no payload at a rate of {share}")
    return int(share * vectors) // 8 * 8


@lru_cache(maxsize=16)
def layout_of(frame: Frame) -> Layout:
    """Scrambling keeps a constant payload from being a constant signal, and users from passing as
    each other."""
    sequences = np.split(register_bits(sum(frame.user_bits)), np.cumsum(frame.user_bits)[:-1])
    codes = [
        TransportCode(k, len(own), bits_per_symbol=each.bits_per_symbol, scrambling=own)
        for k, each, own in zip(frame.payload_bits, frame.constellations, sequences, strict=True)
    ]
    return Layout(codes, MixedConstellation(frame.mixed) if frame.mixed else frame.constellation)


def decode_payloads(
    frame: Frame, llrs: NDArray, on_air: NDArray, detector: Detector, y: NDArray, h: NDArray
) -> dict[str, NDArray]:
    """A batch's "payloads", (frames, all users' bits), and "crc_ok", (frames, users).

    `llrs` are the `detector`'s for each vector's y and h, whose noise is white and of variance 1.
    Frames with a failed block are detected again, if it can take a prior.
    """
    layout, silent = layout_of(frame), on_air == 0
    out = Reception(layout.codes, len(llrs))
    out.take(layout, llrs)
    out.ok[silent] = True  # so that they hold up no frame
    out.decode(rescale=True)
    if out.pending.size and ALGORITHMS[detector.algorithm].takes_prior:
        h = np.where(silent[:, None, None], 0, h) if silent.any() else h
        IterativeReceiver(detector, layout.codes, ROUNDS - 1).decode(y, h, 1.0, previous=out)
    return {"payloads": np.concatenate(out.bits, axis=1), "crc_ok": out.ok & ~silent}
