# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraph of `lcgnet receive`: recording → receiver block → results."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import gr, lcgnet

from lcgnet import load_model
from lcgnet.detection import OUTPUT_TYPES
from lcgnet.ofdm.results import Results


class _Sink(lcgnet.sync_block):
    """Hands one output's rows to the results, and with `reports` each frame's quality too."""

    def __init__(self, results: Results, name: str, reports: bool) -> None:
        row = np.dtype((OUTPUT_TYPES[name], (results.frame.users * results.width(name),)))
        super().__init__("lcgnet_results_sink", [row], None)
        self._results, self._name, self._reports = results, name, reports

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        rows = input_items[0]
        self._results.add_rows(self._name, rows)
        if self._reports:
            for tag in self.get_tags_in_window(0, 0, len(rows), pmt.intern("quality")):
                if tag.offset // self._results.frame.vectors == self._results.frames:
                    self._results.add_frame(pmt.to_python(tag.value))
        return len(rows)


def receive_recording(
    capture: Sequence[str],
    results: Results,
    *,
    num_rx: int | None = None,
    variable: str | None = None,
    axes: str | None = None,
    algorithm: str | None = None,
    model: str | None = None,
    record_channels: Path | None = None,
    **options: Any,
) -> tuple[Any, Any]:
    """Fill `results` from the files, and return the recording and the receiver block.

    The `options` go to `ofdm_receiver`.
    """
    frame = results.frame
    source = lcgnet.recording_source(capture, num_rx, variable=variable, axes=axes)
    num_rx, users = source.recording.num_rx, frame.users
    if num_rx < users:
        raise ValueError(
            f"the frame has {users} users, but the recording only {num_rx} antennas: give a file "
            "for each antenna, or --rx for one raw file in which they take turns"
        )
    names = list(dict.fromkeys(["estimates", *results.saved]))
    receiver = lcgnet.ofdm_receiver(
        frame,
        num_rx,
        algorithm or (load_model(model).kind if model else "lcgnet-x"),
        model,
        names,
        **options,
    )
    graph = gr.top_block("lcgnet receive")
    for antenna in range(num_rx):
        graph.connect((source, antenna), (receiver, antenna))
    for index, name in enumerate(names):
        size = np.dtype(OUTPUT_TYPES[name]).itemsize
        merge = lcgnet.merge_streams(size, users, width=results.width(name))
        for user in range(users):
            graph.connect((receiver, index * users + user), (merge, user))
        graph.connect(merge, _Sink(results, name, reports=index == 0))
    if record_channels:
        step = len(frame.data_bins) + 1  # each symbol's next bin
        recorder = lcgnet.channel_recorder(record_channels, users, num_rx, step)
        graph.connect((receiver, len(names) * users), recorder)
    lcgnet.run(graph)
    return source.recording, receiver
