# SPDX-License-Identifier: GPL-3.0-or-later
"""What the networks with an ONNX graph share."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from lcgnet.algorithms.base import Settings
from lcgnet.algorithms.learned import Learned
from lcgnet.graphs.runtime import Runtime
from lcgnet.graphs.system import TracedSystem
from lcgnet.model import Model


class Traceable(Learned):
    """With the onnx backend, `onnx` runs the bare network, and the reference does the rest."""

    backend_outputs: ClassVar[tuple[str, ...]]
    """The values of `trace` that `onnx.run` returns."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.onnx = None
        if settings.backend == "onnx":
            self.onnx = Runtime(self.trace, self.backend_outputs)

    @abstractmethod
    def trace(self, model: Model, system: TracedSystem) -> Mapping[str, Any]:
        """The bare network's values by name, with "estimates" and "unbiased" for export."""

    def prepare(self, num_tx: int, num_rx: int) -> None:
        super().prepare(num_tx, num_rx)
        if self.onnx:
            self.onnx.prepare(self.model_for(num_tx, num_rx), num_tx, num_rx)
