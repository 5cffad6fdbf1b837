# SPDX-License-Identifier: GPL-3.0-or-later
"""LcgNetV and LcgNetS: conjugate gradients, unrolled, with learned step sizes."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from lcgnet import native
from lcgnet._constants.detect import OVERLAP_CAP
from lcgnet.algorithms.base import Settings
from lcgnet.algorithms.linear import LEAST_GAIN, diagonal_load, solve_linear
from lcgnet.algorithms.linear_check import LIMITS, LinearCheck
from lcgnet.algorithms.traceable import Traceable
from lcgnet.demapper import Equalised
from lcgnet.graphs.system import Pair, TracedSystem
from lcgnet.kernel_job import KernelJob
from lcgnet.model import Model, ModelError
from lcgnet.system import System, apply, power, real_matrix, to_complex, to_real


def run_layers(matrix: NDArray, target: NDArray, alpha: NDArray, beta: NDArray) -> NDArray:
    """Solve matrix·x = target approximately, in real form, with one row of steps a layer."""
    x, r, d = np.zeros_like(target), target, target
    for alpha_l, beta_l in zip(alpha, beta, strict=True):
        x = x + alpha_l * d
        r = r - alpha_l * apply(matrix, d)
        d = r + beta_l * d
    return x


def estimate_gain(matrix: NDArray, nu: NDArray, num_rx: int) -> NDArray:
    """Each user's gain through the MMSE filter, (B, 1, Nt), found without an inverse.

    `matrix` is equilibrated and `nu` (B, Nt) is the load's share of its diagonal. The gain is
    1 − ν/t, where 1/t is the user's diagonal entry of the inverse. t follows from the user's
    overlap with the others, by the relation that holds for large random channels. Correlated
    neighbours overlap with each other too, so a large sum overstates them and is capped.
    """
    users = matrix.shape[-1]
    shares = power(matrix - np.eye(users)) / np.maximum(1 - nu, LEAST_GAIN)[..., None]
    cap = max(OVERLAP_CAP, (users - 1) / num_rx)
    overlap = np.minimum(shares.sum(-1), np.maximum(cap, shares.max(-1)))
    t = (1 - overlap + np.sqrt((1 - overlap) ** 2 + 4 * overlap * nu)) / 2
    return np.maximum(1 - nu / np.maximum(t, nu), LEAST_GAIN)[:, None]


def fold_from(num_tx: int) -> int:
    """With this many vectors a channel, the network is folded into one matrix and checked once."""
    return max(2 * num_tx, 32)


class LcgNetV(Traceable):
    name = "lcgnet-v"
    summary = "The paper's network with a step size for each symbol: LMMSE with no inverse"
    backends = ("native", "numpy", "onnx")
    backend_outputs = ("solution",)

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._kernel_steps: dict[Model, list[NDArray]] = {}

    def check_tensors(self, model: Model) -> None:
        if model.num_tx is None:
            raise ModelError(f"an {self.name} model must state its size")
        for name in ("alpha", "beta"):
            model.tensor(name, (model.layers, self.steps_a_layer(model.num_tx)))

    def steps_a_layer(self, num_tx: int) -> int:
        return 2 * num_tx

    def network(self, model: Model, system: System, matrix: NDArray, scale: NDArray) -> NDArray:
        """The bare network's solution of matrix·x = scale·Hᴴy."""
        if self.onnx:
            return to_complex(*self.onnx.run(model, system))
        return _solve(model, matrix, scale[:, None] * system.matched)

    def trace(self, model: Model, system: TracedSystem) -> dict[str, Any]:
        load = diagonal_load(cast(System, system), model.noise_weight, self.settings.distortion)
        matrix, scale = system.equilibrated(load)
        target = system.matched.times(scale[:, None]).real_form()
        x = run_layers(matrix.real_matrix(), target, model.tensor("alpha"), model.tensor("beta"))
        estimates = Pair.of_real_form(x).times(scale[:, None])
        sizes = matrix.real if _widely_linear(model) else (matrix.real**2 + matrix.imag**2) ** 0.5
        gain = estimate_gain(sizes, load[:, None] * scale**2, system.num_rx)
        unbiased = estimates.times(1 / gain)
        return {"solution": x, "estimates": estimates.stacked(), "unbiased": unbiased.stacked()}

    def equalise(self, system: System, soft: bool) -> Equalised:
        model = self.model_for(system.num_tx, system.num_rx)
        real, distortion = _widely_linear(model), self.settings.distortion
        load = diagonal_load(system, model.noise_weight, distortion)
        matrix, scale = system.equilibrated(load)
        solved = matrix.real if real else matrix
        escalated = np.zeros(system.matched.shape[:2], bool)
        with np.errstate(over="ignore", invalid="ignore"):  # The layers may diverge.
            x = self.network(model, system, matrix, scale)
            estimates = scale[:, None] * x
            observation = estimates / estimate_gain(solved, load[:, None] * scale**2, system.num_rx)
            if self.settings.check:
                check = LinearCheck(system, solved, load, self.constellation, real)
                if x.shape[1] >= fold_from(system.num_tx):
                    escalated[~check.channels_pass(self._folded_error(model, system, matrix))] = (
                        True
                    )
                else:
                    residual = _residual(matrix, scale[:, None] * system.matched, x, real)
                    escalated = ~check.vectors_pass(residual, observation, distortion)
            result = Equalised(
                estimates / (1 + distortion), observation, None, escalated.view("u1")
            )
        if soft or escalated.any():
            exact = solve_linear(system, model.noise_weight, real, distortion)
            result.estimates[escalated] = exact.estimates[escalated]
            result.observation[escalated] = exact.observation[escalated]
            result.variance = exact.variance
        return result

    def _folded_error(self, model: Model, system: System, matrix: NDArray) -> NDArray:
        """The expected squared error on each channel, from the residuals of unit inputs."""
        units = np.eye(system.num_tx)
        units = np.broadcast_to(
            np.vstack([units, 1j * units]), (len(matrix), 2 * len(units), len(units))
        )
        real = _widely_linear(model)
        residuals = _residual(matrix, units, _solve(model, matrix, units), real)
        return (residuals * np.tile(system.powers, 2)).sum(-1) / (1 if real else 2)

    def run_kernels(self, job: KernelJob) -> None:
        num_rx, num_tx = job.h.shape[1:]
        model = self.model_for(num_tx, num_rx)
        if model not in self._kernel_steps:
            self._kernel_steps[model] = [_interleaved(model, n, num_tx) for n in ("alpha", "beta")]
        kernels, target = native.kernels(), (model.noise_weight, _widely_linear(model))
        check = self.settings.check
        kernels.lcgnet_linear(
            job, *target, *self._kernel_steps[model], check, LIMITS, fold_from(num_tx)
        )
        if check:
            kernels.linear(job.escalated(), *target)


class LcgNetS(LcgNetV):
    name = "lcgnet-s"
    summary = "The paper's network with two scalar step sizes a layer"

    def steps_a_layer(self, num_tx: int) -> int:
        return 1


def _widely_linear(model: Model) -> bool:
    """Whether the model was trained towards the widely linear filter, not LMMSE."""
    return model.family == "real" and model.noise_weight < 1


def _solve(model: Model, matrix: NDArray, target: NDArray) -> NDArray:
    steps = model.tensor("alpha"), model.tensor("beta")
    return to_complex(run_layers(real_matrix(matrix), to_real(target), *steps))


def _residual(matrix: NDArray, target: NDArray, x: NDArray, real: bool) -> NDArray:
    if real:
        matrix, target, x = matrix.real, target.real, x.real
    return power(target - apply(matrix, x)).sum(-1)


def _interleaved(model: Model, name: str, num_tx: int) -> NDArray[np.float32]:
    """Steps in the kernel's order: [layer][user][re, im]."""
    steps = np.broadcast_to(model.tensor(name), (model.layers, 2 * num_tx))
    return np.ascontiguousarray(steps.reshape(-1, 2, num_tx).swapaxes(1, 2))
