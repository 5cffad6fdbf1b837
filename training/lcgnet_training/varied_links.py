# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmissions that LcgNet-X learns from: many sizes, channels, constellations and faults."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from lcgnet.algorithms.grid_problem import GridProblem, make_problem
from lcgnet.batch import Batch as Received
from lcgnet.system import normalise, power

from .task import Batch, Source, Task, open_channel

USERS = (1, 2, 2, 3, 4, 4, 6, 8, 8, 8, 10, 12, 12, 16, 16, 16, 16, 20, 24, 32, 32, 32, 32, 48, 64)
ANTENNAS_A_USER = (1, 1, 1.25, 1.5, 2, 2, 2, 2, 3, 4, 4, 4, 4, 8)
LEVELS = (2, 2, 2, 4, 4, 4, 4, 8, 8, 16)
REAL_SHARE, DEPENDENT_SHARE, ESTIMATED_SHARE = 0.1, 0.15, 0.25


class Links(NamedTuple):
    """Transmissions of one size. The noise and `distortion` are what the receiver is told."""

    batch: Received
    levels: np.ndarray
    distortion: np.ndarray
    unusual: np.ndarray
    """The channels for which either is wrong."""
    answers: dict[str, np.ndarray]
    """The fields that `Exercise` adds."""

    @property
    def real(self) -> bool:
        return bool(self.answers["sent"].shape[2] == 1)

    def exercise(self) -> Batch:
        """The tensors of an `Exercise`."""
        problem = make_problem(normalise(self.batch, 1)[0], self.levels, self.real, self.distortion)
        arrays = vars(problem) | self.answers
        return {name: torch.tensor(array, dtype=torch.float32) for name, array in arrays.items()}


@dataclass(frozen=True, eq=False)
class Exercise(GridProblem):
    """A problem with its answers, in grid units."""

    sent: torch.Tensor
    alone: torch.Tensor
    """Each level as it would be seen with all the others taken away..."""
    alone_variance: torch.Tensor
    """...and its variance then."""


class VariedLinks:
    """Draws links for a task, on its own channel model if it names one."""

    def __init__(self, task: Task, split: int, stream: int = 0) -> None:
        self._task = task
        self._rng = np.random.default_rng([task.seed, split, 2 + stream])
        self._channel = None
        if task.channel:
            source = Source(task.channel, task.channel_options)
            self._channel = open_channel(task, source, split, int(self._rng.integers(2**62)))

    def draw(self, symbols: int, vectors: int, for_gate: bool = False) -> Links:
        """About this many symbols in all, with `vectors` on each channel.

        `for_gate` adds links that only escalation can serve: most with distortion have up to 30 dB
        less noise, and some have a user that is nearly a mix of others.
        """
        task, rng = self._task, self._rng
        users, antennas, real = task.num_tx, task.num_rx, task.family == "real"
        if task.any_size:
            users, real = int(rng.choice(USERS)), bool(rng.random() < REAL_SHARE)
            antennas = round(users * rng.choice(ANTENNAS_A_USER))
        count = max(4, symbols // (vectors * max(users, 8)))
        h = (
            self._channel.draw(count)
            if self._channel
            else mixed_channels(rng, count, antennas, users)
        )
        mixed = np.zeros(count, bool)
        if for_gate and not self._channel and users > 1:
            mixed = self._some(count, DEPENDENT_SHARE)
            h[mixed] = with_dependent_user(rng, h[mixed])
        known = self._channel.estimate(h) if self._channel else h

        levels = np.full(count, 2) if real else rng.choice(LEVELS, count)
        if not task.any_size and task.alphabet.grid is not None:
            levels[rng.random(count) < 0.6] = len(task.alphabet.grid.levels)
        each, parts = levels[:, None, None, None], 1 if real else 2
        sent = 2 * rng.integers(0, each, (count, vectors, parts, users)) - each + 1.0
        half_step = np.sqrt(3 / (parts * (levels**2 - 1)))
        unit = (sent[:, :, 0] + (0 if real else 1j * sent[:, :, 1])) * half_step[:, None, None]

        noise_var = self._noise(h, half_step, real)
        # Distortion that alone would give between no errors and about 5%.
        distortion = (
            parts
            * (half_step / rng.choice(rng.uniform(2, 8, 2), count)) ** 2
            * self._some(count, 0.12)
        )
        if for_gate:
            noise_var = noise_var / 10 ** (rng.uniform(-1, 3, count).clip(0) * (distortion > 0))
        # Part of the noise may be a channel estimate's error, which the receiver is seldom told.
        unknown = rng.uniform(0.1, 0.95, count) * self._some(count, ESTIMATED_SHARE)
        miss = normal(rng, *h.shape) * np.sqrt(unknown * noise_var / users)[:, None, None]
        error = normal(rng, *unit.shape)
        error = 2**0.5 * error.real if real else error
        radiated = unit + error * np.sqrt(distortion)[:, None, None]
        noise = normal(rng, count, vectors, antennas)
        noise = noise * np.sqrt((1 - unknown) * noise_var)[:, None, None]
        noise = noise + radiated @ miss.swapaxes(1, 2)
        y = radiated @ h.swapaxes(1, 2) + noise

        powers = np.maximum(power(h).sum(1, keepdims=True), 1e-9)
        alone = (radiated + noise @ h.conj() / powers) / half_step[:, None, None]
        spread = noise_var[:, None, None] / (2 * powers) + distortion[:, None, None] / parts
        answers = {
            "sent": sent,
            "alone": np.stack([alone.real, alone.imag][:parts], 2),
            "alone_variance": (spread / half_step[:, None, None] ** 2)[:, None],
        }
        told = noise_var * 10 ** (rng.uniform(-0.7, 0.7, count) * self._some(count, 0.15))
        told = told * (1 - unknown * self._some(count, 0.4))
        told_distortion = distortion * self._some(count, 0.6)
        unusual = (told != noise_var) | (told_distortion != distortion)
        return Links(Received(y, known, told), levels, told_distortion, unusual, answers)

    def _some(self, count: int, share: float) -> np.ndarray:
        return self._rng.random(count) < share

    def _noise(self, h: np.ndarray, half_step: np.ndarray, real: bool) -> np.ndarray:
        """Mostly where a good detector makes 1e-4 to 1e-2 errors, at times far to either side."""
        task, rng = self._task, self._rng
        count, antennas, users = h.shape
        gram = h.conj().swapaxes(1, 2) @ h
        powers = np.einsum("bii->bi", gram).real.astype(float)
        powers = np.maximum(powers, 1e-6 * powers.mean(1, keepdims=True))
        cross = np.abs(gram.real if real else gram) ** 2 / (powers[:, :, None] * powers[:, None])
        overlap = np.maximum(cross.sum((1, 2)) / users - 1, 0)
        margin = rng.uniform(2.2, 4.0, count) * (1 + rng.uniform(0, 0.5, count) * overlap)
        margin *= np.where(self._some(count, 0.22), rng.uniform(0.25, 1, count), 1)
        margin *= 10 ** (rng.uniform(0, 1.3, count) ** 2 * self._some(count, 0.12))
        weak = np.mean(powers**-3, 1) ** (-1 / 3)
        noise_var = 2 * weak * (half_step / margin) ** 2
        if task.any_size:
            return noise_var
        in_range = powers.sum(1) / antennas * 10 ** (-rng.uniform(*task.snr_db, count) / 10)
        return np.where(self._some(count, 0.4), in_range, noise_var)


def normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


def mixed_channels(rng: np.random.Generator, count: int, antennas: int, users: int) -> np.ndarray:
    """Rayleigh, Kronecker and clustered channels, a quarter with users up to 30 dB apart."""
    h = normal(rng, count, antennas, users)
    kind = rng.choice(3, count, p=(0.4, 0.25, 0.35))
    h[kind == 1] = correlated(rng, h[kind == 1])
    h[kind == 2] = clustered(rng, int(np.sum(kind == 2)), antennas, users)
    spread_db = rng.uniform(0, 30, count) * (rng.random(count) < 0.25)
    h *= (10 ** (-spread_db[:, None] * rng.random((count, users)) / 20))[:, None].astype(np.float32)
    return h


def with_dependent_user(rng: np.random.Generator, h: np.ndarray) -> np.ndarray:
    """Turn one user most or all of the way towards a sum of one to four others."""
    count, _, users = h.shape
    lengths = np.linalg.norm(h, axis=1, keepdims=True)
    unit, others = h / lengths, np.arange(users)
    chosen = (others > 0) & (others <= rng.choice([1, 1, 2, 2, 3, 4], (count, 1, 1)))
    # Errors cancel best where the phases are multiples of 90°.
    turns = rng.uniform(0, 4, (count, 1, users))
    turns = np.where(rng.random((count, 1, 1)) < 0.6, turns.round(), turns)
    mix = (unit * chosen * 1j**turns).sum(2)
    mix /= np.linalg.norm(mix, axis=1, keepdims=True)
    apart = 0.4 * 10 ** -(2.5 * rng.random((count, 1)) ** 2) * (rng.random((count, 1)) > 0.2)
    h[..., 0] = lengths[..., 0] * (np.sqrt(1 - apart) * mix + np.sqrt(apart) * unit[..., 0])
    return np.take_along_axis(h, rng.random((count, 1, users)).argsort(2), 2)


def correlated(rng: np.random.Generator, h: np.ndarray) -> np.ndarray:
    """Give each white matrix exponential correlations of its own, at both ends."""
    for axis, most in ((1, 0.8), (2, 0.7)):
        r = rng.uniform(0, most, (len(h), 1)).astype(np.float32)
        rows = np.moveaxis(h, axis, 0)
        for index in range(1, len(rows)):
            rows[index] = r * rows[index - 1] + np.sqrt(1 - r * r) * rows[index]
    return h


def clustered(rng: np.random.Generator, count: int, antennas: int, users: int) -> np.ndarray:
    """Rays around each user's direction, on a line or a panel of half-wavelength spacing."""
    rays = 10
    height = rng.choice([rows for rows in (1, 1, 2, 4, 8) if antennas % rows == 0])
    bearing = rng.uniform(-1.05, 1.05, (count, users, 1))
    width = 10 ** rng.uniform(-1.2, -0.1, (count, 1, 1)) * 2 ** rng.normal(0, 0.6, bearing.shape)
    azimuth = bearing + width * rng.laplace(0, 0.7, (count, users, rays))
    elevation = rng.uniform(-0.4, 0.1, bearing.shape) + width * rng.normal(0, 0.3, azimuth.shape)
    gains = normal(rng, count, users, rays) * np.exp(-np.arange(rays) / 6)
    # In some channels, some users have a direct path.
    direct = rng.random(bearing.shape[:2]) < rng.uniform(-0.5, 1, (count, 1))
    gains[..., 0] *= np.where(direct, 10 ** rng.uniform(0, 0.8, direct.shape), 1)

    def steering(elements: int, direction: np.ndarray) -> np.ndarray:
        phase = (np.pi * direction[..., None] * np.arange(elements)).astype(np.float32)
        return np.cos(phase) + 1j * np.sin(phase)

    upward = steering(height, np.sin(elevation)) * gains[..., None].astype(np.complex64)
    across = steering(antennas // height, np.sin(azimuth) * np.cos(elevation))
    h = (upward.swapaxes(2, 3) @ across).reshape(count, users, antennas).swapaxes(1, 2)
    h /= np.sqrt(np.mean(np.abs(h) ** 2, 1, keepdims=True))
    return h + normal(rng, *h.shape) * 10 ** rng.uniform(-1.5, -0.5, (count, 1, 1))
