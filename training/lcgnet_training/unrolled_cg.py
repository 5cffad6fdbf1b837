# SPDX-License-Identifier: GPL-3.0-or-later
"""The layers and the loss that LcgNetV and LcgNetS share, apart from their schedules."""

from __future__ import annotations

from typing import Any

import torch

from lcgnet.model import Model

from .margin import sources_with_margin
from .network import Network
from .task import Batch, Source, Task, pieces

# An error this small beside the noise is as good as none, and passes the detector's check.
NEGLIGIBLE = 1e-3
SNR_BANDS = 3
MARGIN_WEIGHT = 0.2


def unroll(
    alpha: torch.Tensor, beta: torch.Tensor, a: torch.Tensor, b: torch.Tensor
) -> torch.Tensor:
    """Run the layers on A x = b, in real form: A is (B, 2Nt, 2Nt) and b is (B, K, 2Nt)."""
    x, r, d = alpha[0] * b, b, b
    for layer in range(len(alpha) - 1):
        r = r - alpha[layer] * (d @ a)
        d = r + beta[layer] * d
        x = x + alpha[layer + 1] * d
    return x


class UnrolledCg(Network):
    """Step sizes are ``base + shared + individual``, each α stacked on β.

    ``base`` is where training began. ``shared`` is one offset for all users, which is all that
    channels with interchangeable users call for. ``individual`` has one for each user. With a
    complex constellation the real and imaginary parts share both, so that the detector does not
    depend on a user's phase.
    """

    per_user = True

    default_steps = 600
    vectors_per_channel = 4
    pool_size = 16384
    validation_size = 4096

    base: torch.Tensor

    def __init__(self, task: Task, layers: int) -> None:
        super().__init__(task, layers)
        self.widely_linear = self.per_user and task.family == "real"
        self.noise_weight = 0.5 if self.widely_linear else 1.0
        parts = 2 if self.widely_linear else 1
        shape = (2, layers, 2, task.num_tx) if self.per_user else (2, layers, 1, 1)
        self.register_buffer("base", torch.zeros(shape))
        self.shared = torch.nn.Parameter(torch.zeros(2, layers, parts, 1))
        self.individual = torch.nn.Parameter(torch.zeros(2, layers, parts, shape[-1]))

    def step_sizes(self) -> torch.Tensor:
        """α and β as they are stored: (2, L, 2Nt) for LcgNetV and (2, L, 1) for LcgNetS."""
        return (self.base + self.shared + self.individual).flatten(2)

    @torch.no_grad()
    def set_step_sizes(self, steps: torch.Tensor) -> None:
        self.base.copy_(steps.reshape(self.base.shape))
        self.shared.zero_()
        self.individual.zero_()

    def scale_to(self, steps: int) -> None:
        share = min(1, max(1 / 16, steps / self.default_steps))
        self.pool_size = round(self.pool_size * share)
        self.validation_size = round(self.validation_size * share)

    def default_sources(self) -> list[Source]:
        return sources_with_margin(self.task, self.layers)

    def prepare(self, samples: Batch) -> Batch:
        """The Jacobi-scaled system in real form, and its exact solution."""
        h, noise_var = samples["h"], samples["noise_var"]
        a = h.mH @ h
        a.diagonal(dim1=1, dim2=2).add_(self.noise_weight * noise_var[:, None])
        scale = a.diagonal(dim1=1, dim2=2).real.rsqrt()[:, None]
        a = a * (scale * scale.mT)
        b = (samples["y"] @ h.conj()) * scale
        if self.widely_linear:
            exact = torch.linalg.solve_ex(a.real, b.real.mT).result.mT + 0j
        else:
            exact = torch.linalg.solve_ex(a, b.mT).result.mT
        low, high = self.task.snr_db
        band = ((samples["snr_db"] - low) / max(high - low, 1e-6) * SNR_BANDS).long()
        return {
            "a": torch.cat([torch.cat([a.real, -a.imag], 2), torch.cat([a.imag, a.real], 2)], 1),
            "b": _real_form(b),
            "exact": _real_form(exact),
            "symbols": _real_form(samples["symbols"]),
            "scale": scale.repeat(1, 1, 2),
            "noise_var": noise_var,
            "group": samples["source"] * SNR_BANDS + band.clamp(0, SNR_BANDS - 1),
            "weight": torch.ones(len(h)),
        }

    def forward(self, batch: Batch, steps: torch.Tensor | None = None) -> torch.Tensor:
        """The estimates, [Re; Im], with these step sizes or the network's own."""
        alpha, beta = self.step_sizes() if steps is None else steps
        return unroll(alpha, beta, batch["a"], batch["b"]) * batch["scale"]

    def errors(self, batch: Batch, steps: torch.Tensor | None = None) -> torch.Tensor:
        """Each channel's distance from the exact solution, plus its residual, over the noise."""
        alpha, beta = self.step_sizes() if steps is None else steps
        error = unroll(alpha, beta, batch["a"], batch["b"]) - batch["exact"]
        residual = error @ batch["a"]
        if self.widely_linear:
            residual = residual[..., : self.task.num_tx]
        power = torch.cat([error, residual], dim=2).double().square().sum(2).mean(1)
        return power / (self.task.num_tx * batch["noise_var"])

    def combine(self, errors: torch.Tensor, batch: Batch) -> torch.Tensor:
        """The mean error in each SNR band of each channel source, averaged in decibels.

        Means punish the rare channel that diverges. Logarithms keep a band that cannot converge
        from ruining the others.
        """
        groups, member = batch["group"].unique(return_inverse=True)
        weight, zeros = batch["weight"].double(), errors.new_zeros(len(groups))
        means = zeros.index_add(0, member, weight * errors) / zeros.index_add(0, member, weight)
        main = groups < SNR_BANDS
        share = torch.where(main, 1 / main.sum(), MARGIN_WEIGHT / (~main).sum())
        return (share * 10 * (NEGLIGIBLE + means).log10()).sum() / share.sum()

    def loss(self, batch: Batch, steps: torch.Tensor | None = None) -> torch.Tensor:
        return self.combine(self.errors(batch, steps), batch)

    @torch.no_grad()
    def pool_errors(self, pool: Batch) -> torch.Tensor:
        """:meth:`errors`, computed in pieces that stay in the cache."""
        length = max(1, min(2048, 2**15 // self.task.num_tx**2))
        steps = self.step_sizes()
        return torch.cat([self.errors(part, steps) for part in pieces(pool, length)])

    def validation_loss(self, batch: Batch) -> float:
        return float(self.combine(self.pool_errors(batch), batch))

    def to_model(self, recipe: dict[str, Any]) -> Model:
        alpha, beta = self.step_sizes().detach().numpy()
        return self._model({"alpha": alpha, "beta": beta}, recipe)

    def _model(self, tensors: dict[str, Any], recipe: dict[str, Any]) -> Model:
        task = self.task
        return Model(
            self.kind,
            task.num_tx,
            task.num_rx,
            task.family,
            tensors,
            noise_weight=self.noise_weight,
            recipe=recipe,
        )

    def load(self, model: Model) -> None:
        self.noise_weight = model.noise_weight
        self.set_step_sizes(torch.stack([torch.tensor(model.tensor(n)) for n in ("alpha", "beta")]))


def _real_form(z: torch.Tensor) -> torch.Tensor:
    return torch.cat([z.real, z.imag], dim=-1)
