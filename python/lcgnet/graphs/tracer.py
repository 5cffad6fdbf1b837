# SPDX-License-Identifier: GPL-3.0-or-later
"""Records numpy code as an ONNX graph, so that a network is written only once.

A `Traced` stands in for a real array. Its first two axes may be the batch's channels and vectors,
whose lengths the graph leaves open. What ONNX cannot follow, such as a branch on a value, raises.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from lcgnet._version import __version__
from lcgnet.extras import require

OPSET, IR_VERSION = 17, 8
OPEN_AXES = {"channels": 2, "vectors": 3}
"""Their names in the graph, and their lengths while it is traced."""

_UFUNCS = {
    "add": "Add",
    "subtract": "Sub",
    "multiply": "Mul",
    "divide": "Div",
    "matmul": "MatMul",
    "negative": "Neg",
    "absolute": "Abs",
    "sqrt": "Sqrt",
    "exp": "Exp",
    "log": "Log",
    "floor": "Floor",
    "maximum": "Max",
    "minimum": "Min",
    "less": "Less",
    "less_equal": "LessOrEqual",
    "greater": "Greater",
    "greater_equal": "GreaterOrEqual",
    "bitwise_or": "Or",
    "bitwise_and": "And",
    "invert": "Not",
}


class Graph:
    """The nodes recorded so far."""

    def __init__(self) -> None:
        self._onnx = require("onnx")
        self._inputs: list[Any] = []
        self._nodes: list[Any] = []
        self._constants: dict[tuple[Any, ...], Any] = {}

    def input(self, name: str, shape: Sequence[int | str]) -> Traced:
        """A float32 input. An axis is a length, or a name in `OPEN_AXES`."""
        self._inputs.append(self._describe(name, shape))
        lengths = [OPEN_AXES[n] if isinstance(n, str) else n for n in shape]
        return Traced(self, name, np.ones(lengths, np.float32))

    def node(
        self, operator: str, inputs: Sequence[Any], example: NDArray, **options: Any
    ) -> Traced:
        names = [x.name if isinstance(x, Traced) else self._constant(x) for x in inputs]
        name = f"{operator.lower()}_{len(self._nodes)}"
        self._nodes.append(self._onnx.helper.make_node(operator, names, [name], **options))
        return Traced(self, name, example)

    def finish(self, name: str, outputs: Mapping[str, Traced], facts: Mapping[str, str]) -> bytes:
        """The bytes of an ONNX file. Each output starts with both open axes."""
        helper = self._onnx.helper
        nodes = [helper.make_node("Identity", [x.name], [label]) for label, x in outputs.items()]
        needed = {x.name for x in outputs.values()}
        for node in reversed(self._nodes):
            if node.output[0] in needed:
                needed.update(node.input)
                nodes.append(node)
        graph = helper.make_graph(
            nodes[::-1],
            name,
            self._inputs,
            [self._describe(label, (*OPEN_AXES, *x.shape[2:])) for label, x in outputs.items()],
            [constant for constant in self._constants.values() if constant.name in needed],
        )
        model = helper.make_model(
            graph,
            opset_imports=[helper.make_opsetid("", OPSET)],
            ir_version=IR_VERSION,
            producer_name="gr-lcgnet",
            producer_version=__version__,
        )
        helper.set_model_props(model, dict(facts))
        return bytes(model.SerializeToString())

    def _describe(self, name: str, shape: Sequence[int | str]) -> Any:
        return self._onnx.helper.make_tensor_value_info(name, self._onnx.TensorProto.FLOAT, shape)

    def _constant(self, value: Any) -> str:
        """A list holds indices; anything else holds real numbers."""
        array = np.asarray(value, np.int64 if isinstance(value, list) else np.float32)
        key = (array.dtype, array.shape, array.tobytes())
        if key not in self._constants:
            name = f"constant_{len(self._constants)}"
            self._constants[key] = self._onnx.numpy_helper.from_array(array, name)
        return str(self._constants[key].name)


class Traced(NDArrayOperatorsMixin):
    """A value in a graph. numpy computes `example` alongside, which gives its shape."""

    imag = 0.0

    def __init__(self, graph: Graph, name: str, example: NDArray) -> None:
        self.graph, self.name, self.example = graph, name, example
        self.shape: tuple[int, ...] = example.shape

    @property
    def real(self) -> Traced:
        return self

    def __bool__(self) -> bool:
        raise TypeError("a graph cannot branch on a value")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc.__name__ not in _UFUNCS:
            return NotImplemented
        with np.errstate(all="ignore"):
            example = ufunc(*_examples(inputs))
        return self.graph.node(_UFUNCS[ufunc.__name__], inputs, example)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function not in _FUNCTIONS:
            return NotImplemented
        return _FUNCTIONS[function](self.graph, *args, **options)

    def __pow__(self, exponent: Any) -> Any:
        if exponent == 2:
            return self * self
        if exponent in (0.5, -0.5):
            return np.sqrt(self) if exponent > 0 else 1 / np.sqrt(self)
        return self.graph.node("Pow", [self, exponent], self.example)

    def __getitem__(self, index: Any) -> Traced:
        parts = list(index) if isinstance(index, tuple) else [index]
        if ... in parts:
            at, given = parts.index(...), sum(part is not None for part in parts) - 1
            parts[at : at + 1] = [slice(None)] * (len(self.shape) - given)
        value = self
        for axis, part in reversed(list(enumerate(p for p in parts if p is not None))):
            example = value.example[(slice(None),) * axis + (part,)]
            if not isinstance(part, slice):
                kept = self.graph.node("Gather", [value, [part]], example, axis=axis)
                value = self.graph.node("Squeeze", [kept, [axis]], example)
            elif part != slice(None):
                start, stop, step = part.indices(self.shape[axis])
                value = self.graph.node("Slice", [value, [start], [stop], [axis], [step]], example)
        left = [part for part in parts if not isinstance(part, int)]
        if None not in left:
            return value
        new_axes = [axis for axis, part in enumerate(left) if part is None]
        return self.graph.node("Unsqueeze", [value, new_axes], self.example[index])

    def reshape(self, *shape: Any) -> Traced:
        """Those of the first two axes that keep their length stay open."""
        example = self.example.reshape(*shape)
        lengths = [
            0 if axis < 2 and self.shape[axis : axis + 1] == (length,) else length
            for axis, length in enumerate(example.shape)
        ]
        return self.graph.node("Reshape", [self, lengths], example)

    def swapaxes(self, first: int, second: int) -> Traced:
        order = list(range(len(self.shape)))
        order[first], order[second] = order[second], order[first]
        return self.graph.node("Transpose", [self], self.example.transpose(order), perm=order)

    def sum(self, axis: Any, keepdims: bool = False) -> Traced:
        example = self.example.max(axis, keepdims=keepdims)
        return self.graph.node("ReduceSum", [self, self._axes(axis)], example, keepdims=keepdims)

    def mean(self, axis: Any, keepdims: bool = False) -> Traced:
        return self._reduce("ReduceMean", axis, keepdims)

    def max(self, axis: Any, keepdims: bool = False) -> Traced:
        return self._reduce("ReduceMax", axis, keepdims)

    def _reduce(self, operator: str, axis: Any, keepdims: bool) -> Traced:
        example = self.example.max(axis, keepdims=keepdims)
        return self.graph.node(operator, [self], example, axes=self._axes(axis), keepdims=keepdims)

    def _axes(self, axis: Any) -> list[int]:
        # onnxruntime misreads negative axes when the batch is empty.
        return [int(a) % len(self.shape) for a in np.atleast_1d(axis)]


def _examples(values: Sequence[Any]) -> list[Any]:
    return [x.example if isinstance(x, Traced) else x for x in values]


def _clip(graph: Graph, value: Any, low: Any, high: Any) -> Any:
    value = value if low is None else np.maximum(value, low)
    return value if high is None else np.minimum(value, high)


def _concatenate(graph: Graph, values: Sequence[Any], axis: int) -> Traced:
    return graph.node("Concat", values, np.concatenate(_examples(values), axis), axis=axis)


def _stack(graph: Graph, values: Sequence[Traced], axis: int) -> Traced:
    index = (slice(None),) * (axis % (len(values[0].shape) + 1)) + (None,)
    return _concatenate(graph, [value[index] for value in values], axis)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.amax: lambda graph, value, *args, **options: value.max(*args, **options),
    np.clip: _clip,
    np.concatenate: _concatenate,
    np.stack: _stack,
    np.where: lambda graph, *values: graph.node("Where", values, np.where(*_examples(values))),
    np.zeros_like: lambda graph, value: 0 * value,
}
