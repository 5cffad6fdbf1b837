# SPDX-License-Identifier: GPL-3.0-or-later
"""Functions that map step sizes to a few levels: uniform, learned (TanhSum) and clustered."""

from __future__ import annotations

import torch


def uniform_levels(largest: float, bits: int) -> torch.Tensor:
    """The hard quantizer: 2^bits − 1 evenly spaced levels from −largest to largest, with zero."""
    half = 2 ** (bits - 1) - 1
    return torch.arange(-half, half + 1) * (largest / half)


def nearest(values: torch.Tensor, table: torch.Tensor) -> torch.Tensor:
    """The index of each value's nearest level."""
    return (values.detach()[..., None] - table.detach()).abs().argmin(-1)


def clustered_levels(values: torch.Tensor, count: int) -> torch.Tensor:
    """Lloyd's levels, started from values that lie as far apart as possible."""
    values = values.detach().flatten()
    table = values.min()[None]
    while len(table) < count:
        gap = (values - table[nearest(values, table)]).abs()
        if gap.max() == 0:
            break
        table = torch.cat([table, values[gap.argmax()][None]])
    for _ in range(20):
        table = table.scatter_reduce(0, nearest(values, table), values, "mean", include_self=False)
    return table


class TanhSum(torch.nn.Module):
    """The soft quantizer, Q(x) = Σ w₁ tanh(σ (w₂ x − threshold + b₁)) + b₂, one term a stair.

    It starts as the staircase through the evenly spaced ``levels``, and hardens as σ grows.
    """

    def __init__(self, levels: torch.Tensor) -> None:
        super().__init__()
        self.thresholds = (levels[1:] + levels[:-1]) / 2
        self.w1 = torch.nn.Parameter(levels.diff() / 2)
        self.w2 = torch.nn.Parameter(torch.ones_like(self.thresholds))
        self.b1 = torch.nn.Parameter(torch.zeros_like(self.thresholds))
        self.b2 = torch.nn.Parameter(torch.zeros_like(self.thresholds))

    def forward(self, x: torch.Tensor, sigma: float) -> torch.Tensor:
        return self._sum(torch.tanh(sigma * self._past_threshold(x)))

    @torch.no_grad()
    def freeze(self, x: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The limit σ → ∞, as the table of levels that ``x`` reaches and its indices into it."""
        sides = torch.where(self._past_threshold(x.flatten()) >= 0, 1.0, -1.0)
        stairs, indices = sides.unique(dim=0, return_inverse=True)
        return self._sum(stairs), indices.reshape(x.shape)

    def _past_threshold(self, x: torch.Tensor) -> torch.Tensor:
        return self.w2 * x[..., None] - self.thresholds + self.b1

    def _sum(self, terms: torch.Tensor) -> torch.Tensor:
        return (self.w1 * terms + self.b2).sum(-1)
