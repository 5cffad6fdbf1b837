"""LcgNetV and LcgNetS: conjugate gradients, unrolled, with learned step sizes."""

import numpy as np
from numpy.typing import NDArray

from lcgnet.algorithms.learned import Learned
from lcgnet.algorithms.linear import matched_gain, real_part, solve_linear
from lcgnet.demapper import Equalised
from lcgnet.model import Model, ModelError
from lcgnet.system import NOISE_FLOOR, System, apply, power, real_matrix, to_complex, to_real


def run_layers(matrix: NDArray, target: NDArray, alpha: NDArray, beta: NDArray) -> NDArray:
    """Solve matrix·x = target approximately, in real form, with one row of steps a layer."""
    x, r, d = np.zeros_like(target), target, target
    for alpha_l, beta_l in zip(alpha, beta, strict=True):
        x = x + alpha_l * d
        r = r - alpha_l * apply(matrix, d)
        d = r + beta_l * d
    return x


class LcgNetV(Learned):
    name = "lcgnet-v"
    summary = "The paper's network with a step size for each symbol: LMMSE with no inverse"

    def check_tensors(self, model: Model) -> None:
        if model.num_tx is None:
            raise ModelError(f"an {self.name} model must state its size")
        for name in ("alpha", "beta"):
            model.tensor(name, (model.layers, self.steps_a_layer(model.num_tx)))

    def steps_a_layer(self, num_tx: int) -> int:
        return 2 * num_tx

    def equalise(self, system: System, soft: bool) -> Equalised:
        model = self.model_for(system.num_tx, system.num_rx)
        real, distortion = (
            model.family == "real" and model.noise_weight < 1,
            self.settings.distortion,
        )
        load = np.maximum(model.noise_weight * system.noise_var / (1 + distortion), NOISE_FLOOR)
        matrix, scale = system.equilibrated(load)
        target = scale[:, None] * system.matched
        with np.errstate(over="ignore", invalid="ignore"):
            steps = model.tensor("alpha"), model.tensor("beta")
            x = to_complex(run_layers(real_matrix(matrix), to_real(target), *steps))
            estimates = scale[:, None] * x
            decision = estimates / matched_gain(real_part(system) if real else system, load)
            if real:
                residual = target.real - apply(matrix.real, x.real)
            else:
                residual = target - apply(matrix, x)
            failed = ~(power(residual).mean(-1) <= 0.02 * load[:, None])
        result = Equalised(estimates / (1 + distortion), decision)
        failed &= self.settings.check
        if soft or failed.any():
            exact = solve_linear(system, model.noise_weight, real, distortion)
            result.observation, result.variance = decision, exact.variance
            result.estimates = np.where(failed[..., None], exact.estimates, result.estimates)
            result.decision = np.where(failed[..., None], exact.decision, decision)
            result.observation = result.decision
        result.status = failed.astype(np.uint8)
        return result


class LcgNetS(LcgNetV):
    name = "lcgnet-s"
    summary = "The paper's network with two scalar step sizes a layer"

    def steps_a_layer(self, num_tx: int) -> int:
        return 1
