# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes a network's graph, and runs it in onnxruntime: the detectors' onnx backend."""

import importlib.util
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgnet.extras import require
from lcgnet.graphs.system import TracedSystem
from lcgnet.graphs.tracer import Graph
from lcgnet.model import Model
from lcgnet.system import System

Trace = Callable[[Model, TracedSystem], Mapping[str, Any]]
"""An algorithm's `trace`: the values that its graph can put out, by name."""

_PACKAGES = ("onnx", "onnxruntime")


def available() -> bool:
    """Whether the packages are installed, without the time that importing them takes."""
    return all(importlib.util.find_spec(name) for name in _PACKAGES)


def make_graph(
    trace: Trace, model: Model, size: tuple[int, int], outputs: Sequence[str], **facts: str
) -> bytes:
    """An ONNX file's bytes, for `size` (users, antennas). `facts` go into its metadata."""
    graph = Graph()
    values = trace(model, TracedSystem(graph, *size))
    return graph.finish(model.kind, {name: values[name] for name in outputs}, facts)


class Runtime:
    """Runs on the calling thread. Threads may share one."""

    def __init__(self, trace: Trace, outputs: Sequence[str]) -> None:
        *_, self._onnxruntime = map(require, _PACKAGES)
        self._trace, self._outputs = trace, outputs
        self._sessions: dict[tuple[Model, int, int], Any] = {}

    def prepare(self, model: Model, num_tx: int, num_rx: int) -> Any:
        """The session for this model and size."""
        if (model, num_tx, num_rx) not in self._sessions:
            options = self._onnxruntime.SessionOptions()
            options.intra_op_num_threads = options.inter_op_num_threads = 1
            options.enable_mem_pattern = False  # It would keep a plan for every length of batch.
            graph = make_graph(self._trace, model, (num_tx, num_rx), self._outputs)
            self._sessions[model, num_tx, num_rx] = self._onnxruntime.InferenceSession(
                graph, options, ["CPUExecutionProvider"]
            )
        return self._sessions[model, num_tx, num_rx]

    def run(self, model: Model, system: System) -> list[NDArray[np.float64]]:
        inputs = {
            "y": _pairs(system.y),
            "h": _pairs(system.h),
            "noise_var": system.noise_var.astype(np.float32),
        }
        session = self.prepare(model, system.num_tx, system.num_rx)
        return [output.astype(float) for output in session.run(None, inputs)]


def _pairs(values: NDArray) -> NDArray[np.float32]:
    return np.ascontiguousarray(values, np.complex64)[..., None].view(np.float32)
