# SPDX-License-Identifier: GPL-3.0-or-later
"""DetNet: unrolled projected gradient descent with dense layers, the paper's learned baseline."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgnet.algorithms.base import Settings
from lcgnet.algorithms.detnet_network import bounds_of, run_layers, tensor_shapes
from lcgnet.algorithms.linear import solve_linear
from lcgnet.algorithms.traceable import Traceable
from lcgnet.bundled import FOLDER, SUFFIX, bundled_models, load_model
from lcgnet.constellations import NAMES, as_constellation
from lcgnet.demapper import Equalised
from lcgnet.graphs import runtime
from lcgnet.graphs.system import Pair, TracedSystem
from lcgnet.model import Model, ModelError
from lcgnet.system import ENERGY_ROUNDING, System, power, real_matrix, to_complex, to_real

DEVIATIONS = 4.0
"""By how many standard deviations ‖y − H s‖² may exceed its mean before a vector is escalated."""
RELIABLE_VARIANCE = 0.03
"""LMMSE errs once in 10⁴ with this variance, as a share of the squared distance between levels."""


def model_weights(model: Model) -> dict[str, NDArray[np.float32]]:
    if model.num_tx is None:
        raise ModelError("a detnet model must state its size")
    shapes = tensor_shapes(model.layers, model.num_tx)
    return {name: model.tensor(name, shape) for name, shape in shapes.items()}


def _solve(model: Model, system: System | TracedSystem, gram: Any, matched: Any) -> Any:
    diagonal = np.concatenate([system.powers + system.noise_var[:, None]] * 2, 1)[:, None]
    *_, x = run_layers(np, model_weights(model), gram / diagonal, matched / diagonal)
    return x


class DetNet(Traceable):
    """A model serves one size and one constellation."""

    name = "detnet"
    summary = "DetNet, the dense network that the paper compares with: hard decisions only"
    backends = ("onnx", "numpy") if runtime.available() else ("numpy", "onnx")
    soft = False
    backend_outputs = ("real_form",)

    def __init__(self, settings: Settings) -> None:
        self._bounds = bounds_of(settings.constellation, 1)
        super().__init__(settings)

    def check_tensors(self, model: Model) -> None:
        bounds = model_weights(model)["bounds"]
        if not np.allclose(bounds[[0, -1]], self._bounds, atol=1e-4):
            raise ModelError(
                f"the detnet model was trained for {model.recipe.get('constellation', 'other')} "
                f"symbols and cannot detect {self.constellation.name}. "
                + self._advice(model.num_tx, model.num_rx)
            )

    def model_for(self, num_tx: int, num_rx: int) -> Model:
        size, model = f"{num_tx}x{num_rx}", self.settings.model
        if model is not None and model.size != size:
            raise ModelError(
                f"the model is for {model.size} (users x antennas), but the system is {size}. "
                + self._advice(num_tx, num_rx)
            )
        if (num_tx, num_rx) not in self._models:
            self._models[num_tx, num_rx] = model or self._bundled(num_tx, num_rx)
        return self._models[num_tx, num_rx]

    def _bundled(self, num_tx: int, num_rx: int) -> Model:
        names = [name for name in bundled_models() if name.startswith("detnet-")]
        name = f"detnet-{num_tx}x{num_rx}-{self._trained_name()}"
        if name in names:
            return load_model(FOLDER / f"{name}{SUFFIX}")
        raise ModelError(
            f"no bundled detnet model fits {num_tx}x{num_rx} with {self.constellation.name} "
            f"(bundled: {', '.join(names) or 'none'}). " + self._advice(num_tx, num_rx)
        )

    def _trained_name(self) -> str | None:
        """The named constellation that has the same points, whatever their scale and labels."""
        same = (n for n in NAMES if np.allclose(bounds_of(as_constellation(n), 1), self._bounds))
        return next(same, None)

    def _advice(self, num_tx: int | None, num_rx: int | None) -> str:
        name = self._trained_name()
        if name is None:
            return "Make one with lcgnet_training.train"
        return (
            f"Make one with `lcgnet train --tx {num_tx} --rx {num_rx} --algorithm detnet "
            f"--constellation {name} -o detnet-{num_tx}x{num_rx}-{name}.lcg` and pass that file "
            "as the model"
        )

    def network(self, model: Model, system: System) -> NDArray[np.complex128]:
        if self.onnx:
            return to_complex(*self.onnx.run(model, system))
        return to_complex(_solve(model, system, real_matrix(system.gram), to_real(system.matched)))

    def trace(self, model: Model, system: TracedSystem) -> dict[str, Any]:
        x = _solve(model, system, system.gram.real_matrix(), system.matched.real_form())
        estimates = Pair.of_real_form(x).stacked()
        return {"real_form": x, "estimates": estimates, "unbiased": estimates}

    def equalise(self, system: System, soft: bool) -> Equalised:
        with np.errstate(over="ignore", invalid="ignore"):
            x = np.nan_to_num(self.network(self.model_for(system.num_tx, system.num_rx), system))
        if not self.settings.check:
            return Equalised(x, x)
        misfit, distortion = self._misfit(system, x), self.settings.distortion
        antennas, users = system.num_rx, system.num_tx
        limit = system.noise_var * (antennas + DEVIATIONS * np.sqrt(antennas))
        limit += distortion * (users + DEVIATIONS * np.sqrt(2 * users))
        failed = misfit > limit[:, None] + ENERGY_ROUNDING * power(system.y).sum(-1)
        if failed.any():
            x[failed] = self._mend(system.vectors(failed), x[failed, None])[:, 0]
        return Equalised(x, x, status=failed.view(np.uint8))

    def _mend(self, system: System, x: NDArray) -> NDArray:
        """Take the linear filter's answer if it fits better, and for each reliable user."""
        real, grid = self.constellation.is_real, self.constellation.grid
        linear = solve_linear(system, 0.5 if real else 1, real, self.settings.distortion)
        assert grid is not None and linear.variance is not None
        better = self._misfit(system, linear.observation) < self._misfit(system, x)
        reliable = linear.variance < RELIABLE_VARIANCE * grid.step**2
        return np.where(better[..., None] | reliable, linear.observation, x)

    def _misfit(self, system: System, x: NDArray) -> NDArray:
        labels = self.constellation.decide(x * np.sqrt(self.constellation.energy))
        return system.misfit(self.constellation.unit_points[labels])


# Earlier names, which released programs may import.
SURE = RELIABLE_VARIANCE
