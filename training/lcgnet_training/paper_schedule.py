"""The schedule of Wei et al.: from zero, a layer at a time, from high SNR down to low."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import torch

from .session import Session
from .task import VALIDATION, Batch, select, size

if TYPE_CHECKING:
    from .lcgnet_linear import LcgNetV

SNR_STEP_DB = 5
NEW_LAYER_RATE, FINE_TUNING_RATE = 1e-3, 5e-4
EPOCH_STEPS, BATCH_SIZE = 50, 32
POOL_SIZE, VALIDATION_SIZE = 4096, 256
# The NMSE has stopped decreasing when an epoch gains less than this share of it.
LEAST_GAIN = 2e-3


def fit(network: LcgNetV, session: Session, steps: int) -> None:
    """Every entry of α and β learns by itself, from the error against the sent symbols.

    ``steps`` bounds each phase of each layer. The result is the state after the lowest SNR.
    """
    low, high = network.task.snr_db
    levels = np.linspace(high, low, math.ceil((high - low) / SNR_STEP_DB) + 1)
    values = network.step_sizes().detach().clone()
    session.plan(len(levels) * network.layers)
    session.validate()
    for snr_db in levels:
        pool = session.draw(POOL_SIZE, snr_db)
        level = _Level(network, pool, session.draw(VALIDATION_SIZE, snr_db, VALIDATION), steps)
        for depth in range(1, network.layers + 1):
            # A layer's own parameters are its α, and the β that forms its direction.
            newest = torch.zeros(2, depth, 1)
            newest[0, -1], newest[1, -2:-1] = 1, 1
            layers = level.descend(values[:, :depth], newest, NEW_LAYER_RATE, decay=1)
            values[:, :depth] = level.descend(layers, torch.ones(1), FINE_TUNING_RATE, decay=0.5)
            network.set_step_sizes(values)
            session.validate()
            session.advance()
    session.validate(keep=True)


@dataclass
class _Level:
    """Training at one SNR."""

    network: LcgNetV
    pool: Batch
    validation: Batch
    most_steps: int

    def nmse(self, batch: Batch, values: torch.Tensor) -> torch.Tensor:
        error = self.network(batch, values) - batch["symbols"]
        return error.square().sum() / batch["symbols"].square().sum()

    def descend(
        self, start: torch.Tensor, mask: torch.Tensor, rate: float, decay: float
    ) -> torch.Tensor:
        """Run Adam on the masked values until the validation NMSE stops decreasing."""
        best, lowest = start, float(self.nmse(self.validation, start))
        offset = torch.zeros_like(start, requires_grad=True)
        optimiser = torch.optim.Adam([offset], rate)
        for done in range(0, self.most_steps, EPOCH_STEPS):
            for _ in range(min(EPOCH_STEPS, self.most_steps - done)):
                batch = select(self.pool, torch.randint(size(self.pool), (BATCH_SIZE,)))
                optimiser.zero_grad()
                self.nmse(batch, start + mask * offset).backward()
                optimiser.step()
            optimiser.param_groups[0]["lr"] *= decay
            values = start + mask * offset.detach()
            before, now = lowest, float(self.nmse(self.validation, values))
            if now < lowest:
                best, lowest = values, now
            if not now < before * (1 - LEAST_GAIN):
                break
        return best
