# SPDX-License-Identifier: GPL-3.0-or-later
"""The default schedule of LcgNetV and LcgNetS: a closed-form start, then L-BFGS."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import torch

from .session import Session
from .task import Batch, select, size
from .unrolled_cg import UnrolledCg

# Each round's share of the steps, and whether it gives each user step sizes of its own.
ROUNDS = ((0.1, False), (0.15, False), (0.25, False), (0.35, False), (0.15, True))
FILE_HEADROOM = 0.15


def fit(network: UnrolledCg, session: Session, steps: int) -> None:
    session.plan(steps)
    if session.fine_tuning:
        session.validate()
    pool = training_pool(network, session)
    begin = shrink_to_fit if session.fine_tuning else start_from_cg
    begin(network, select(pool, slice(4 * working_size(network))))
    session.validate()

    for (share, individual), batch in zip(ROUNDS, working_sets(network, pool), strict=False):
        offsets = network.individual if individual and network.per_user else network.shared
        session.lbfgs([offsets], partial(network.loss, batch), max(1, round(share * steps)))
        session.validate()


@torch.no_grad()
def start_from_cg(network: UnrolledCg, batch: Batch) -> None:
    """Take the steps of one conjugate-gradient run over all the channels together.

    They are the best scalar steps for this batch, in the norm that CG minimises.
    """
    width = network.task.num_tx * (1 if network.widely_linear else 2)
    a = batch["a"][:, :width, :width]
    r = d = batch["b"][..., :width] * batch["noise_var"].rsqrt()[:, None, None]
    steps = torch.zeros_like(network.base)
    converged = 1e-13 * r.square().sum()
    for layer in range(network.layers):
        before, product = r.square().sum(), d @ a
        if before <= converged:
            break
        alpha = before / (d * product).sum()
        r = r - alpha * product
        beta = r.square().sum() / before
        d = r + beta * d
        steps[0, layer], steps[1, layer] = alpha, beta
    if network.widely_linear:
        # With α = 0 the imaginary estimate stays at zero, but Im b still leaks into the real
        # residual through d. These β flip the sign of Im d at each layer, so the leaks cancel.
        steps[:, :, 1] = 0
        steps[1, ::2, 1] = -2
    network.set_step_sizes(steps)


@torch.no_grad()
def shrink_to_fit(network: UnrolledCg, batch: Batch) -> None:
    """Scale α down as far as helps: on channels with larger eigenvalues the start diverges."""
    steps = network.step_sizes()
    trials = [torch.stack([steps[0] * 0.85**power, steps[1]]) for power in range(24)]
    losses = torch.stack([network.loss(batch, trial) for trial in trials])
    network.set_step_sizes(trials[int(losses.nan_to_num(torch.inf).argmin())])


def training_pool(network: UnrolledCg, session: Session) -> Batch:
    pool = session.draw(network.pool_size)
    if network.task.channel == "file":
        # A file is a small sample: the channels met later will exceed its largest eigenvalue.
        factor = (1 + FILE_HEADROOM * torch.rand(size(pool)) ** 4)[:, None, None]
        pool["a"] *= factor
        pool["b"] *= factor
    return pool


def working_size(network: UnrolledCg) -> int:
    return max(32, min(768, 2**18 // network.task.num_tx**2))


def working_sets(network: UnrolledCg, pool: Batch) -> Iterator[Batch]:
    """Small weighted samples that stand for the pool, and hold its hardest channels.

    A channel's chance follows its effect on the loss, now or at an earlier draw. Weights are the
    inverse chances, so the sample's means are unbiased.
    """
    hardness = torch.zeros(size(pool), dtype=torch.double)
    while True:
        errors = network.pool_errors(pool).nan_to_num(1e100, 1e100).requires_grad_()
        (slope,) = torch.autograd.grad(network.combine(errors, pool), errors)
        effect = slope * errors.detach()
        hardness = hardness / 2 + effect / effect.sum().clamp(min=1e-300)
        chance = hardness / hardness.sum().clamp(min=1e-300) + 0.5 / size(pool)
        chance = (chance * working_size(network) / chance.sum()).clamp(max=1)
        rows = torch.rand(size(pool)) < chance
        yield {**select(pool, rows), "weight": 1 / chance[rows]}
