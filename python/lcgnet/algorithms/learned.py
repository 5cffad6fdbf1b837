# SPDX-License-Identifier: GPL-3.0-or-later
"""What the trained networks share: finding a model and checking that it fits."""

from abc import abstractmethod

from lcgnet.algorithms.base import Algorithm, Settings
from lcgnet.bundled import fitting_model, train_command
from lcgnet.model import Model, ModelError


class Learned(Algorithm):
    """An algorithm that runs a model of the kind that has its name."""

    needs_model = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.family = "real" if self.constellation.is_real else "complex"
        self._models: dict[tuple[int, int], Model] = {}
        if settings.model is not None:
            self._check_kind(settings.model)
            self.check_tensors(settings.model)

    @abstractmethod
    def check_tensors(self, model: Model) -> None:
        """Raise `ModelError` unless the model's tensors are the ones that this network needs."""

    def prepare(self, num_tx: int, num_rx: int) -> None:
        self.model = self.model_for(num_tx, num_rx)

    def model_for(self, num_tx: int, num_rx: int) -> Model:
        """The given model if it fits this size, or the bundled one if none was given."""
        if (num_tx, num_rx) not in self._models:
            model = self.settings.model or fitting_model(self.name, self.family, num_tx, num_rx)
            if model.num_tx is not None and (model.num_tx, model.num_rx) != (num_tx, num_rx):
                raise ModelError(
                    f"the model is for {model.size} (users x antennas), but the system is "
                    f"{num_tx}x{num_rx}. Leave the model out to use a bundled one, or make one "
                    f"with `{train_command(self.name, self.family, num_tx, num_rx)}`"
                )
            self._models[num_tx, num_rx] = model
        return self._models[num_tx, num_rx]

    def _check_kind(self, model: Model) -> None:
        if model.kind != self.name:
            raise ModelError(f"the model is of kind {model.kind}, but the algorithm is {self.name}")
        if model.family == "real" and self.family == "complex":
            raise ModelError(
                f"the model was trained for real symbols (BPSK) and cannot detect "
                f"{self.constellation.name}; use a QAM model"
            )
        if model.normalisation != "jacobi":
            raise ModelError(
                f"the model's normalisation is {model.normalisation!r}, and this release knows "
                "only 'jacobi'; upgrade gr-lcgnet"
            )
