# SPDX-License-Identifier: GPL-3.0-or-later
"""Monte Carlo curves on common data, and figures read from them with bootstrap intervals."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

import lcgnet
from lcgnet.intervals import ErrorCounts, snr_at_ber

from ..task import TEST, Sampler, Source, Task

# A block is the unit of resampling. It spans whole TDL-A instants.
BLOCK_CHANNELS, BLOCK_VECTORS = 64, 8
TDL_SUBCARRIERS = 16
LEAST_BLOCKS, RESAMPLES = 8, 1000
# A point has errors enough at this many for each block that it may run.
ENOUGH = 8
# Two neighbouring points under this rate are beyond what the run can measure.
TOO_LOW = 1e-5


class Entrant(NamedTuple):
    """A detector in an experiment. A slow one takes a ``share`` of the blocks, from an SNR up."""

    detector: lcgnet.Detector
    share: float = 1.0
    lowest_snr_db: float = -np.inf


@dataclass(frozen=True)
class Figure:
    """A measured number, followed by its bootstrap replicates.

    Curves with the same number of blocks are resampled alike, so differences keep their pairing.
    """

    values: np.ndarray

    @classmethod
    def exact(cls, value: float) -> Figure:
        """A count, which has no interval."""
        return cls(np.array([value], float))

    def __sub__(self, other: Figure) -> Figure:
        return Figure(self.values - other.values)

    def __truediv__(self, other: Figure) -> Figure:
        with np.errstate(divide="ignore", invalid="ignore"):
            return Figure(self.values / other.values)

    def decibels(self) -> Figure:
        return Figure(10 * np.log10(self.values))

    def summary(self) -> tuple[float, float, float]:
        """The value and its 95% interval; NaN where the data do not reach."""
        value, replicates = float(self.values[0]), self.values[1:][np.isfinite(self.values[1:])]
        if not np.isfinite(value):
            return np.nan, np.nan, np.nan
        if len(replicates) < 0.95 * RESAMPLES:
            return value, np.nan, np.nan
        low, high = np.quantile(replicates, [0.025, 0.975], method="nearest")
        return value, float(low), float(high)


class Curve:
    """One detector's errors in each block and at each SNR: counts, or squared errors for NMSE.

    ``trials`` is the number of bits or symbols behind each, and zero where a block was not run.
    ``flagged`` counts the vectors with a status other than "detected".
    """

    def __init__(self, snr_db: Sequence[float], blocks: int) -> None:
        self.snr_db = list(snr_db)
        self.errors, self.trials = np.zeros((2, blocks, len(snr_db)))
        self.flagged = np.zeros(len(snr_db), int)
        self.counts = [ErrorCounts()] * len(snr_db)

    @cached_property
    def rates(self) -> np.ndarray:
        """(1 + RESAMPLES, SNRs): the finished curve's rates, then those of resampled blocks."""
        blocks = len(self.errors)
        draws = np.random.default_rng(0).multinomial(blocks, [1 / blocks] * blocks, RESAMPLES)
        weights = np.vstack([np.ones(blocks), draws])
        with np.errstate(invalid="ignore"):
            return (weights @ self.errors) / (weights @ self.trials)

    def at(self, snr_db: float) -> Figure:
        return Figure(self.rates[:, self.snr_db.index(snr_db)])

    def snr_for(self, rate: float) -> Figure:
        """The SNR at which the curve falls through ``rate``."""
        return Figure(np.array([snr_at_ber(self.snr_db, row, rate) for row in self.rates], float))

    def flagged_share(self, point: int) -> float:
        blocks = np.count_nonzero(self.trials[:, point])
        return float(self.flagged[point] / (blocks * BLOCK_CHANNELS * BLOCK_VECTORS))


def sweep(
    task: Task,
    snr_db: Sequence[float],
    entrants: Mapping[str, Entrant],
    metric: str,
    blocks: int,
) -> dict[str, Curve]:
    """Measure "BER", "SER" or "NMSE". Every detector and SNR gets the same channels and noise.

    A point of an error rate stops early once it has errors enough, or is too low to measure.
    """
    curves = {label: Curve(snr_db, blocks) for label in entrants}
    groups = BLOCK_CHANNELS // (TDL_SUBCARRIERS if task.channel == "tdl-a" else 1)
    output = {"BER": "bits", "SER": "symbols", "NMSE": "estimates"}[metric]
    for block, (h, signal, noise, truth) in enumerate(_transmissions(task, blocks, metric)):
        found = np.empty_like(truth)
        for point, snr in enumerate(snr_db):
            y = signal + np.float32(10 ** (-snr / 20)) * noise
            noise_var = lcgnet.noise_variance(snr, task.num_tx, task.num_rx)
            for label, (detector, share, lowest) in entrants.items():
                curve, allowed = curves[label], max(1, round(share * blocks))
                if snr < lowest or block >= allowed:
                    continue
                if metric != "NMSE" and _settled(curve, block, point, allowed):
                    continue
                status = detector.detect(y, h, noise_var, out={output: found}).status
                curve.flagged[point] += np.count_nonzero(status)
                curve.trials[block, point] = truth.size
                if metric == "NMSE":
                    curve.errors[block, point] = np.square(np.abs(found - truth), dtype=float).sum()
                    continue
                wrong = found != truth if metric == "BER" else np.abs(found - truth) > 1e-3
                each = wrong.reshape(groups, -1).sum(1)
                curve.errors[block, point] = each.sum()
                curve.counts[point] += ErrorCounts.of(each, truth.size // groups)
    return curves


def _transmissions(task: Task, blocks: int, metric: str) -> Iterator[tuple[np.ndarray, ...]]:
    """Each block's H, H s, noise at 0 dB, and sent bits or symbols. Training sees none of them."""
    source = Source(task.channel or "rayleigh", task.channel_options)
    sampler = Sampler(task, [source], TEST, BLOCK_VECTORS)
    for _ in range(blocks):
        data = {name: t.numpy() for name, t in sampler.draw(BLOCK_CHANNELS, snr_db=0).items()}
        signal = data["symbols"] @ data["h"].swapaxes(1, 2)
        truth = task.alphabet.bits(data["labels"]) if metric == "BER" else data["symbols"]
        yield data["h"], signal, data["y"] - signal, truth


def _settled(curve: Curve, block: int, point: int, allowed: int) -> bool:
    if block < LEAST_BLOCKS:
        return False
    if not curve.trials[block - 1, point] or curve.counts[point].errors >= ENOUGH * allowed:
        return True
    pair = curve.counts[max(0, point - 1) : point + 1]
    return block >= allowed / 8 and point > 0 and all(counts.ber < TOO_LOW for counts in pair)
