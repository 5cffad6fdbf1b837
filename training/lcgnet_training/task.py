# SPDX-License-Identifier: GPL-3.0-or-later
"""What a network is trained for, and the simulated transmissions that it learns from."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch

from lcgnet.channels import Channel, Replay, make_channel
from lcgnet.constellations import Constellation, as_constellation
from lcgnet.gaussian import ComplexNormal
from lcgnet.limits import check_sizes

# Tensors whose first axis runs over channel matrices.
Batch = dict[str, torch.Tensor]

TRAINING, VALIDATION, TEST = range(3)
SNR_LIMITS_DB = (-30, 60)


class Source(NamedTuple):
    """A channel model, and its share of the training data."""

    name: str
    options: Mapping[str, Any]
    share: float = 1.0


@dataclass(frozen=True)
class Task:
    """The link to train for.

    ``channel`` and ``channel_options`` go to :func:`lcgnet.channels.make_channel`; ``None`` lets
    the network choose its own mix. The last ``held_out`` share of a channel file is kept for
    validation. SNRs are drawn evenly, in dB, from the range ``snr_db``. With ``any_size``, LcgNet-X
    trains on all sizes and constellations, and those given here serve only to report on it.
    """

    num_tx: int
    num_rx: int
    constellation: Any
    snr_db: tuple[float, float] = (0.0, 30.0)
    channel: str | None = None
    channel_options: Mapping[str, Any] = field(default_factory=dict)
    held_out: float = 0.2
    seed: int = 0
    any_size: bool = False

    def __post_init__(self) -> None:
        check_sizes(self.num_tx, self.num_rx)
        as_constellation(self.constellation)
        low, high = self.snr_db
        if not SNR_LIMITS_DB[0] <= low <= high <= SNR_LIMITS_DB[1]:
            raise ValueError(
                f"the SNR range must go from low to high, between {SNR_LIMITS_DB[0]} and "
                f"{SNR_LIMITS_DB[1]} dB; got {low:g} to {high:g}"
            )
        if not 0 < self.held_out < 1:
            raise ValueError(f"the held-out share must lie between 0 and 1; got {self.held_out}")
        if not 0 <= self.seed < 2**63:
            raise ValueError(f"the seed must be from 0 to 2^63 − 1; got {self.seed}")
        if self.channel is None and self.channel_options:
            raise ValueError("channel options were given without the name of their channel")
        if self.any_size and self.channel is not None:
            raise ValueError("training on a given channel needs its numbers of users and antennas")

    @cached_property
    def alphabet(self) -> Constellation:
        return as_constellation(self.constellation)

    @property
    def family(self) -> str:
        return "real" if self.alphabet.is_real else "complex"

    @cached_property
    def file_parts(self) -> tuple[np.ndarray, np.ndarray]:
        """A channel file's training and held-out matrices.

        The file is cut, not shuffled: neighbours in it are often near copies of one another.
        """
        options = {**self.channel_options, "normalise": True}
        matrices = Replay(self.num_tx, self.num_rx, **options).matrices
        if len(matrices) < 2:
            raise ValueError("the channel file holds 1 matrix; holding a part out needs at least 2")
        cut = len(matrices) - min(math.ceil(len(matrices) * self.held_out), len(matrices) - 1)
        return matrices[:cut], matrices[cut:]

    def describe(self) -> dict[str, Any]:
        """The task's part of a model's recipe."""
        if self.any_size:
            return {"channel": "default", "seed": self.seed}
        recipe: dict[str, Any] = {
            "constellation": self.alphabet.name,
            "snr_db": list(self.snr_db),
            "channel": self.channel or "default",
            "seed": self.seed,
        }
        for name, value in self.channel_options.items():
            if name == "path":
                recipe["file"] = os.path.basename(value)
            elif isinstance(value, str | int | float):
                recipe[name] = value
            elif name != "matrices":
                recipe[name] = str(value)
        if self.channel == "file":
            recipe["held_out"] = self.held_out
        return recipe


class Sampler:
    """Simulates y = H s + n with unit-energy symbols, on one of the task's independent splits."""

    def __init__(self, task: Task, sources: Sequence[Source], split: int, vectors: int) -> None:
        self._task, self._vectors = task, vectors
        self._rng = np.random.default_rng([task.seed, split, 1])
        seeds = self._rng.integers(2**62, size=1 + len(sources)).tolist()
        self._noise = ComplexNormal(seeds.pop())
        self._channels = [
            open_channel(task, source, split, seed)
            for source, seed in zip(sources, seeds, strict=True)
        ]
        self._shares = np.array([source.share for source in sources], float)
        self._shares /= self._shares.sum()
        self._points = (task.alphabet.points / math.sqrt(task.alphabet.energy)).astype(np.complex64)

    def draw(self, count: int, snr_db: float | None = None) -> Batch:
        """``count`` channels with K vectors each, at one SNR or over the task's range.

        h (B, Nr, Nt), y (B, K, Nr) and symbols (B, K, Nt) are complex64. labels (B, K, Nt) index
        the constellation. noise_var, snr_db and source, an index into the mix, are (B,).
        """
        task, rng = self._task, self._rng
        source = rng.choice(len(self._channels), count, p=self._shares)
        snr = rng.uniform(*task.snr_db, count) if snr_db is None else np.full(count, snr_db, float)
        noise_var = (task.num_tx / task.num_rx * 10 ** (-snr / 10)).astype(np.float32)
        labels = rng.integers(len(self._points), size=(count, self._vectors, task.num_tx))
        symbols = self._points[labels]

        y = self._noise.draw((count, self._vectors, task.num_rx))
        y *= np.sqrt(noise_var)[:, None, None]
        known = np.empty((count, task.num_rx, task.num_tx), np.complex64)
        for index, channel in enumerate(self._channels):
            rows = np.flatnonzero(source == index)
            h = channel.draw(len(rows))
            y[rows] += (torch.from_numpy(symbols[rows]) @ torch.from_numpy(h).mT).numpy()
            known[rows] = channel.estimate(h)

        arrays = {
            "h": known,
            "y": y,
            "symbols": symbols,
            "labels": labels,
            "noise_var": noise_var,
            "snr_db": snr.astype(np.float32),
            "source": source,
        }
        return {name: torch.from_numpy(array) for name, array in arrays.items()}


def open_channel(task: Task, source: Source, split: int, seed: int) -> Channel:
    options = source.options
    if source.name == "file":
        options = {
            "matrices": task.file_parts[split != TRAINING],
            "estimation_error_db": options.get("estimation_error_db"),
        }
    return make_channel(source.name, task.num_tx, task.num_rx, seed, **options)


def size(batch: Batch) -> int:
    return len(next(iter(batch.values())))


def select(batch: Batch, rows: torch.Tensor | slice) -> Batch:
    return {name: tensor[rows] for name, tensor in batch.items()}


def pieces(batch: Batch, length: int) -> Iterable[Batch]:
    return (select(batch, slice(at, at + length)) for at in range(0, size(batch), length))
