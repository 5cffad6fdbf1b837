# SPDX-License-Identifier: GPL-3.0-or-later
"""The OFDM receiver's PDUs and status messages."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lcgnet.ofdm import Frame
from lcgnet.receiver import Result

from ._messages import dictionary, pdu

_STATUS_SECONDS, _LOAD_SECONDS = 0.1, 1.0
_POINTS_SHOWN, _LEVEL_SAMPLES = 512, 2048


def pdus(frame: Frame, result: Result, number: int) -> Iterator[Any]:
    """A PDU for each user that is on the air: its payload if there is a code, or else its bits."""
    quality = result.quality
    for user in np.flatnonzero(quality["on_air"]).tolist():
        about = {"user": user, "frame": number, "frame_start": int(result.start)}
        figures = {"evm_db": quality["evm_db"][user], "snr_db": quality["sinr_db"][user]}
        if frame.payload_vectors:
            about["crc_ok"] = bool(result.crc_ok[user])
            yield pdu(about | figures, result.payloads[frame.payload_columns[user]])
        else:
            yield pdu(about | figures, result.bits[:, frame.bit_columns[user]])


class Status:
    """What the live view shows, gathered for ten reports a second."""

    def __init__(self) -> None:
        self._latest: Result | None = None
        self._since = time.monotonic()
        self._busy = 0.0
        self._load: float | None = None

    def add(self, results: Sequence[Result], busy_seconds: float) -> None:
        self._latest = results[-1] if results else self._latest
        self._busy += busy_seconds

    def is_due(self) -> bool:
        return time.monotonic() > self._since + _STATUS_SECONDS

    def report(self, counts: Mapping[str, int], samples: np.ndarray) -> Any:
        now = time.monotonic()
        elapsed = max(now - self._since, 1e-9)
        load = min(1.0, self._busy / elapsed)
        weight = 1.0 if self._load is None else min(1.0, elapsed / _LOAD_SECONDS)
        self._load = weight * load + (1 - weight) * (self._load or 0.0)
        values: dict[str, Any] = {**counts, "load": self._load}
        if len(samples):
            spread = samples[:: -(-len(samples) // _LEVEL_SAMPLES)].astype(complex)
            values["level_db"] = 10 * np.log10(np.mean(abs(spread) ** 2, axis=0) + 1e-20)
        if latest := self._latest:
            step = -(-len(latest.estimates) // _POINTS_SHOWN) | 1  # odd, to visit every bin
            values["estimates"] = latest.estimates[::step]
            values |= {name: latest.quality[name] for name in ("evm_db", "on_air")}
        self._latest, self._since, self._busy = None, now, 0.0
        return dictionary(values)
