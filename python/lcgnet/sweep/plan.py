# SPDX-License-Identifier: GPL-3.0-or-later
"""What a sweep measures, and how it is cut into chunks.

A chunk's size and random numbers depend on the link, the seed, the SNR and its index alone. A
change to either rule changes every stored result, and needs a new format number in `record`.
"""

from __future__ import annotations

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import lcgnet
from lcgnet import limits

from .detectors import DetectorSpec, parse_detectors
from .fading import Fading
from .scores import CodedScore, Score

_WORK = 1 << 26  # a full chunk, in channel entries: about half a second
_MOST_VECTORS = 1 << 20
_MOST_VALUES = 1 << 23  # in one item of a stream
_DOUBLINGS = 7  # the first chunks are small, for low SNRs and slow detectors


class Chunk(NamedTuple):
    """One call of the function that measures."""

    snr_db: float
    number: int
    groups: int


class Plan(ABC):
    """What every kind of sweep has. A group is a run of trials, independent of the other groups."""

    score: ClassVar[type[Score | CodedScore]]
    detectors: tuple[DetectorSpec, ...]
    snrs_db: tuple[float, ...]
    errors: int
    bits: int
    seed: int
    version: str

    def _cut(self, trials: int, coherence: float, bits_per_trial: int) -> int:
        """Size the groups for a full chunk of `trials`, and return the trials in a group."""
        per_group = math.ceil(min(coherence, max(1, trials // 16)))
        # A channel that outlasts a group is independent only of other chunks.
        self._full_chunk = 1 if coherence > per_group else trials // per_group
        self.bits_per_group = per_group * bits_per_trial
        self.most_groups = -(-self.bits // self.bits_per_group)
        return per_group

    def planned_groups(self, number: int) -> int:
        """The size of a chunk that the bit budget does not cut short."""
        return max(1, self._full_chunk >> max(0, _DOUBLINGS - number))

    def chunk(self, snr_db: float, number: int) -> Chunk | None:
        """A point's chunk of this number, or None if that lies beyond the bit budget."""
        before = sum(map(self.planned_groups, range(min(number, _DOUBLINGS))))
        before += max(0, number - _DOUBLINGS) * self._full_chunk
        groups = min(self.planned_groups(number), self.most_groups - before)
        return Chunk(snr_db, number, groups) if groups > 0 else None

    def chunk_seed(self, chunk: Chunk) -> int:
        name = f"{self.seed} {float(chunk.snr_db).hex()} {chunk.number}"
        return int.from_bytes(hashlib.sha256(name.encode()).digest()[:16], "little")

    @abstractmethod
    def ebn0_db(self, snr_db: float) -> float: ...

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """All that decides the counts, in JSON's types."""

    @property
    @abstractmethod
    def title(self) -> str: ...


@dataclass
class Sweep(Plan):
    """A sweep without a code. Its trial is a channel."""

    score = Score

    num_tx: int
    num_rx: int
    constellation: str
    detectors: tuple[DetectorSpec, ...]
    snrs_db: tuple[float, ...]
    errors: int
    bits: int
    seed: int = 0
    vectors_per_channel: int = 1
    channel: str = "rayleigh"
    channel_options: dict[str, Any] = field(default_factory=dict)
    version: str = field(default_factory=lambda: lcgnet.__version__)

    def __post_init__(self) -> None:
        self._fading = Fading(
            self.channel, self.num_tx, self.num_rx, self.seed, self.channel_options
        )
        self.bits_per_symbol = lcgnet.as_constellation(self.constellation).bits_per_symbol

        vectors = self.vectors_per_channel
        work = self.num_rx * (self.num_tx + 4 * vectors)
        channels = max(1, min(_WORK // work, _MOST_VECTORS // vectors))
        bits = vectors * self.num_tx * self.bits_per_symbol
        self.channels_per_group = self._cut(channels, self._fading.coherence, bits)
        self.symbols_per_group = self.bits_per_group // self.bits_per_symbol

    def block_options(self) -> dict[str, Any]:
        """The channel block's keywords."""
        return self._fading.options

    def ebn0_db(self, snr_db: float) -> float:
        return snr_db + ebn0_offset_db(self.num_tx, self.num_rx, self.bits_per_symbol)

    @property
    def title(self) -> str:
        return self._fading.describe(self.constellation, self.vectors_per_channel)

    def settings(self) -> dict[str, Any]:
        return {
            "tx": self.num_tx,
            "rx": self.num_rx,
            "constellation": self.constellation,
            "detectors": {each.label: each.settings() for each in self.detectors},
            "channel": self.channel,
            "channel_options": self._fading.settings(),
            "vectors_per_channel": self.vectors_per_channel,
            "seed": self.seed,
            "errors": self.errors,
            "bits": self.bits,
        }


def plan_sweep(
    num_tx: int,
    num_rx: int,
    constellation: str,
    detectors: str,
    snrs_db: Iterable[float],
    *,
    errors: int = 200,
    bits: int = 10**8,
    models: Sequence[str] = (),
    vectors_per_channel: int = 1,
    **settings: Any,
) -> Sweep:
    """Check the settings of `lcgnet ber`, and make a sweep of them.

    `detectors` is a list such as "lcgnet-x,cg:iterations=5". The further `settings` are `seed`,
    `channel` and `channel_options`.
    """
    check_link(num_tx, num_rx, vectors_per_channel)
    snrs, errors, bits = check_limits(snrs_db, errors, bits)
    name = lcgnet.as_constellation(constellation).name
    found = parse_detectors(detectors, models, name, num_tx, num_rx)
    return Sweep(
        num_tx,
        num_rx,
        name,
        found,
        snrs,
        errors,
        bits,
        vectors_per_channel=vectors_per_channel,
        **settings,
    )


def check_link(num_tx: int, num_rx: int, vectors_per_channel: int) -> None:
    limits.check_sizes(num_tx, num_rx)
    limits.check_count("--vectors-per-channel", vectors_per_channel, _MOST_VALUES // num_rx)


def check_limits(
    snrs_db: Iterable[float], errors: int, bits: int
) -> tuple[tuple[float, ...], int, int]:
    """The SNRs in order, and the errors and bits that end a point."""
    errors = limits.check_count("errors", errors, 10**18)
    bits = limits.check_count("bits", bits, 10**18)
    snrs = tuple(sorted({round(float(snr), 9) + 0.0 for snr in snrs_db}))  # no −0
    if not snrs or not all(snr > -math.inf for snr in snrs):
        raise ValueError(f"a sweep needs one or more SNRs, each a number of dB or inf; got {snrs}")
    return snrs, errors, bits


def ebn0_offset_db(num_tx: int, num_rx: int, bits_per_symbol: float) -> float:
    """Eb/N0 minus SNR, where Eb is the energy that a bit brings to all the antennas together."""
    return 10 * math.log10(num_rx / (num_tx * bits_per_symbol))
