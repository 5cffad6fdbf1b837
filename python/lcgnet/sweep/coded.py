# SPDX-License-Identifier: GPL-3.0-or-later
"""Sweeps of a coded link, of whatever kind."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Protocol

import lcgnet

from .detectors import DetectorSpec
from .plan import Chunk, Plan, check_limits
from .scores import CodedScore, Scores


class Link(Protocol):
    """Sends frames that hold one block of each user. Workers are sent it by pickle."""

    title: str
    bits: int
    """The payloads of all users in a frame."""
    vectors: int
    """The channel uses in a frame."""
    ebn0_offset_db: float
    """Eb/N0 minus SNR."""
    frames_per_chunk: int
    """About half a second's worth. It must not depend on the machine or the detectors."""
    coherence: float
    """After this many frames, the channel is independent of what it was."""

    def settings(self) -> dict[str, Any]:
        """All that decides the counts, in JSON's types, with a description under "code"."""

    def measure(
        self, detectors: tuple[DetectorSpec, ...], snr_db: float, shape: tuple[int, int], seed: int
    ) -> Scores:
        """Send (groups, frames a group), and give each detector's `CodedScore` of them."""


@dataclass
class CodedSweep(Plan):
    """Its trial is a frame. `errors` counts blocks, and `bits` the payloads' bits."""

    score = CodedScore

    link: Link
    detectors: tuple[DetectorSpec, ...]
    snrs_db: tuple[float, ...]
    errors: int = 200
    bits: int = 10**8
    seed: int = 0
    version: str = field(default_factory=lambda: lcgnet.__version__)

    def __post_init__(self) -> None:
        self.snrs_db, self.errors, self.bits = check_limits(self.snrs_db, self.errors, self.bits)
        link = self.link
        self.frames_per_group = self._cut(link.frames_per_chunk, link.coherence, link.bits)

    def ebn0_db(self, snr_db: float) -> float:
        return snr_db + self.link.ebn0_offset_db

    @property
    def title(self) -> str:
        return self.link.title

    def settings(self) -> dict[str, Any]:
        return self.link.settings() | {
            "detectors": {each.label: each.settings() for each in self.detectors},
            "seed": self.seed,
            "errors": self.errors,
            "bits": self.bits,
        }


def measure_coded(sweep: CodedSweep, chunk: Chunk) -> Scores:
    shape = (chunk.groups, sweep.frames_per_group)
    return sweep.link.measure(sweep.detectors, chunk.snr_db, shape, sweep.chunk_seed(chunk))
