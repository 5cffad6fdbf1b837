# SPDX-License-Identifier: GPL-3.0-or-later
"""One training run: its data, its progress bar and the best state seen so far."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator

import torch
from tqdm import tqdm

from .task import TRAINING, VALIDATION, Batch, Sampler, Source, select, size
from .trainable import Trainable

POOL_BYTES = 2**28
CHUNK_ENTRIES = 2**20
VALIDATIONS = 20
BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"


class Session:
    def __init__(self, network: Trainable, fine_tuning: bool, progress: bool) -> None:
        task = network.task
        self.network, self.fine_tuning = network, fine_tuning
        self.sources = (
            [Source(task.channel, task.channel_options)]
            if task.channel
            else network.default_sources()
        )
        self._samplers = [
            Sampler(task, self.sources, split, network.vectors_per_channel)
            for split in (TRAINING, VALIDATION)
        ]
        self.validation = self.draw(network.validation_size, split=VALIDATION)
        self.best: tuple[float, dict[str, torch.Tensor]] | None = None
        self._bar = tqdm(desc=network.kind, total=1, bar_format=BAR, disable=not progress)

    @torch.no_grad()
    def draw(self, count: int, snr_db: float | None = None, split: int = TRAINING) -> Batch:
        """Prepared data for ``count`` new channels, or for as many as fit in POOL_BYTES."""
        task = self.network.task
        chunk = max(1, min(4096, CHUNK_ENTRIES // (task.num_tx * task.num_rx)))
        pool: Batch = {}
        done = 0
        while done < count:
            part = self.network.prepare(
                self._samplers[split].draw(min(chunk, count - done), snr_db)
            )
            if not pool:
                each = sum(tensor[0].nbytes for tensor in part.values())
                count = min(count, max(size(part), POOL_BYTES // each))
                pool = {name: t.new_empty(count, *t.shape[1:]) for name, t in part.items()}
            for name, tensor in part.items():
                pool[name][done : done + len(tensor)] = tensor
            done += size(part)
        return pool

    def plan(self, total: int) -> None:
        """Restart the progress bar, for this many calls of :meth:`advance`."""
        self._bar.reset(total)

    def advance(self, count: int = 1) -> None:
        self._bar.update(min(count, self._bar.total - self._bar.n))

    @torch.no_grad()
    def validate(self, keep: bool = False) -> float:
        """Score the present parameters. Remember them if they are the best, or if told to."""
        self.network.eval()
        loss = self.network.validation_loss(self.validation)
        self.network.train()
        if math.isfinite(loss) and (keep or self.best is None or loss < self.best[0]):
            state = {name: t.clone() for name, t in self.network.state_dict().items()}
            self.best = loss, state
            self._bar.set_postfix_str(f"validation loss {loss:.4g}", refresh=False)
        return loss

    def restore_best(self) -> None:
        if self.best is not None:
            self.network.load_state_dict(self.best[1])

    def close(self, finished: bool) -> None:
        if finished:
            self.advance(self._bar.total)
        self._bar.close()

    def batches(self) -> Iterator[Batch]:
        """Shuffled mini-batches without end, from pools that are renewed as they wear out."""
        network = self.network
        while True:
            pool = self.draw(network.pool_size)
            for _ in range(network.pool_passes):
                for rows in torch.randperm(size(pool)).split(network.batch_size):
                    yield select(pool, rows)

    def adam(
        self,
        steps: int,
        learning_rate: float,
        batches: Iterator[Batch] | None = None,
        largest_gradient: float = 1.0,
    ) -> None:
        """Train every parameter with Adam: a short warm-up, then a cosine decay."""
        network = self.network
        optimiser = torch.optim.Adam(network.parameters(), learning_rate, betas=(0.9, 0.99))
        self.plan(steps)
        self.validate()
        for step, batch in zip(range(1, steps + 1), batches or self.batches(), strict=False):
            rate = min(10 * step / steps, 1) * (1 + math.cos(math.pi * (step - 1) / steps)) / 2
            optimiser.param_groups[0]["lr"] = learning_rate * rate
            optimiser.zero_grad()
            network.loss(batch).backward()
            if torch.nn.utils.clip_grad_norm_(network.parameters(), largest_gradient).isfinite():
                optimiser.step()
            self.advance()
            if step % max(1, steps // VALIDATIONS) == 0 or step == steps:
                self.validate()

    def lbfgs(
        self, parameters: Iterable[torch.Tensor], loss: Callable[[], torch.Tensor], steps: int
    ) -> None:
        """Minimise a deterministic loss in about ``steps`` evaluations; never end worse off."""
        tensors = list(parameters)
        lowest, values = math.inf, [t.detach().clone() for t in tensors]

        def evaluate() -> torch.Tensor:
            nonlocal lowest, values
            value = loss()
            if not value.isfinite():
                # The line search backs away from a high value, but is lost on NaN.
                for tensor in tensors:
                    tensor.grad = torch.zeros_like(tensor)
                return torch.tensor(1e3)
            gradients = torch.autograd.grad(value, tensors, materialize_grads=True)
            for tensor, gradient in zip(tensors, gradients, strict=True):
                tensor.grad = gradient.nan_to_num(0, 0, 0).contiguous()
            if value.item() < lowest:
                lowest, values = value.item(), [t.detach().clone() for t in tensors]
            self.advance()
            return value.detach()

        torch.optim.LBFGS(
            tensors, max_iter=steps, max_eval=steps, history_size=40, line_search_fn="strong_wolfe"
        ).step(evaluate)
        with torch.no_grad():
            for tensor, value in zip(tensors, values, strict=True):
                tensor.copy_(value)
