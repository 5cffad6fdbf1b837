# SPDX-License-Identifier: GPL-3.0-or-later
"""The schedule of Wei et al.: from zero, a layer at a time, from high SNR down to low."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import torch

from .session import Session
from .task import TRAINING, VALIDATION, Batch, select, size
from .unrolled_cg import UnrolledCg

SNR_STEP_DB = 5
NEW_LAYER_RATE, FINE_TUNING_RATE = 1e-3, 5e-4
BATCH_SIZE, MOST_EPOCHS = 16, 8
POOL_SIZE, VALIDATION_SIZE = 4096, 1024
# The NMSE has stopped decreasing when an epoch gains less than this share of it.
LEAST_GAIN = 5e-3


def fit(network: UnrolledCg, session: Session, steps: int) -> None:
    """Grow the network at the highest SNR, then fine-tune it as each lower SNR joins the data.

    An epoch has ``steps`` steps. Halving the rate after each bounds how far a value can move, so
    short epochs leave the network far from its best. The higher SNRs stay in the data: a network
    that ends on the lowest alone has forgotten them.
    """
    low, high = network.task.snr_db
    levels = np.linspace(high, low, math.ceil((high - low) / SNR_STEP_DB) + 1)
    depths = range(0) if session.fine_tuning else range(1, network.layers + 1)
    values = network.step_sizes().detach().clone()
    session.plan(len(depths) + len(levels))
    session.validate()

    def record() -> None:
        network.set_step_sizes(values)
        session.validate(keep=True)
        session.advance()

    level = _Level.draw(network, session, levels[:1], steps)
    for depth in depths:
        grown = level.train_newest(values[:, :depth])
        values[:, :depth] = level.fine_tune(grown)
        record()
    for count in range(1, len(levels) + 1):
        level = _Level.draw(network, session, levels[:count], steps)
        values = level.fine_tune(values)
        if count == len(levels) and network.per_user:
            values = level.fine_tune(values, each_user=True)
        record()


@dataclass
class _Level:
    """Training on the SNRs reached so far."""

    network: UnrolledCg
    pool: Batch
    validation: Batch
    epoch_steps: int

    @classmethod
    def draw(cls, network: UnrolledCg, session: Session, snr_db: np.ndarray, steps: int) -> _Level:
        def mixture(count: int, split: int) -> Batch:
            parts = [session.draw(count // len(snr_db), snr, split) for snr in snr_db]
            return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}

        pool, validation = mixture(POOL_SIZE, TRAINING), mixture(VALIDATION_SIZE, VALIDATION)
        return cls(network, pool, validation, steps)

    def train_newest(self, start: torch.Tensor) -> torch.Tensor:
        """Train the last layer alone: its α, and the β that forms its direction."""
        offset = torch.zeros_like(self.network.shared[:, : start.shape[1]])
        mask = torch.zeros_like(offset)
        mask[0, -1], mask[1, -2:-1] = 1, 1
        return self.descend(start, mask, NEW_LAYER_RATE, 1, math.ceil(self.epoch_steps / 3))

    def fine_tune(self, start: torch.Tensor, each_user: bool = False) -> torch.Tensor:
        """Train all layers. Users move together unless told otherwise, which averages out noise."""
        like = self.network.individual if each_user else self.network.shared
        mask = torch.ones_like(like[:, : start.shape[1]])
        return self.descend(start, mask, FINE_TUNING_RATE, 0.5, self.epoch_steps)

    def error(self, batch: Batch, values: torch.Tensor) -> torch.Tensor:
        """The squared error against the sent symbols, over the noise so that all SNRs count."""
        error = self.network(batch, values) - batch["symbols"]
        return (error.square().mean((1, 2)) / batch["noise_var"]).mean()

    def descend(
        self, start: torch.Tensor, mask: torch.Tensor, rate: float, decay: float, steps: int
    ) -> torch.Tensor:
        """Run epochs of Adam on the masked values until the validation error stops decreasing."""
        best, lowest = start, float(self.error(self.validation, start))
        offset = torch.zeros_like(mask, requires_grad=True)
        optimiser = torch.optim.Adam([offset], rate, betas=(0.9, 0.99))

        def moved() -> torch.Tensor:
            return start + (mask * offset).expand(-1, -1, *self.network.base.shape[2:]).flatten(2)

        for _ in range(MOST_EPOCHS):
            for rows in torch.randint(size(self.pool), (steps, BATCH_SIZE)):
                optimiser.zero_grad()
                self.error(select(self.pool, rows), moved()).log().backward()
                optimiser.step()
            optimiser.param_groups[0]["lr"] *= decay
            values = moved().detach()
            before, now = lowest, float(self.error(self.validation, values))
            if now < lowest:
                best, lowest = values, now
            if not now < before * (1 - LEAST_GAIN):
                break
        return best
