# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraph of `lcgnet detect`: arrays → detector block → arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gnuradio import gr, lcgnet


def _ports(arrays: Sequence[np.ndarray], types: Sequence[Any]) -> list[Any]:
    return [(dtype, (array[0].size,)) for array, dtype in zip(arrays, types, strict=True)]


class _Source(lcgnet.sync_block):
    """Streams arrays of one length in step, a row to an item, converting as it goes."""

    def __init__(self, arrays: Sequence[np.ndarray], types: Sequence[Any]) -> None:
        super().__init__("lcgnet_array_source", None, _ports(arrays, types))
        self._arrays = arrays

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        start = self.nitems_written(0)
        count = min(len(output_items[0]), len(self._arrays[0]) - start)
        for array, items in zip(self._arrays, output_items, strict=True):
            rows = array[start : start + count]
            items[:count].reshape(rows.shape)[...] = rows
        return count or -1


class _Sink(lcgnet.sync_block):
    """Fills arrays, a row for each item."""

    def __init__(self, arrays: Sequence[np.ndarray]) -> None:
        super().__init__("lcgnet_array_sink", _ports(arrays, [a.dtype for a in arrays]), None)
        self._arrays = arrays

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        start, count = self.nitems_read(0), len(input_items[0])
        for array, items in zip(self._arrays, input_items, strict=True):
            array[start : start + count] = items.reshape(count, *array.shape[1:])
        return count


def detect_arrays(
    y: np.ndarray,
    h: np.ndarray,
    noise_var: np.ndarray | None,
    out: Mapping[str, np.ndarray],
    settings: Mapping[str, Any],
    noise_cov: np.ndarray | None = None,
    prior: np.ndarray | None = None,
) -> None:
    """Fill `out` from a detector block with these settings. Each array has a row a channel."""
    side = {"noise_var": noise_var, "noise_cov": noise_cov, "prior": prior}
    given = {name: array for name, array in side.items() if array is not None}
    arrays = [y, h, *given.values()]
    types = [np.complex64 if name == "noise_cov" else np.float32 for name in given]
    source = _Source(arrays, [np.complex64, np.complex64, *types])
    arguments: dict[str, Any] = {"noise_var": None, **settings}
    arguments |= {f"{name}_port": True for name in given}
    detector = lcgnet.detector(**arguments, vectors_per_channel=y.shape[1], outputs=list(out))
    sink = _Sink(list(out.values()))
    graph = gr.top_block("lcgnet detect")
    for port in range(len(arrays)):
        graph.connect((source, port), (detector, port))
    for port in range(len(out)):
        graph.connect((detector, port), (sink, port))
    lcgnet.run(graph)
