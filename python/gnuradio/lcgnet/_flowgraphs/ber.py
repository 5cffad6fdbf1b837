# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraph of one chunk: symbols → channel → every detector → a score for each."""

from __future__ import annotations

from typing import Any

import numpy as np
from gnuradio import gr, lcgnet

from lcgnet.intervals import ErrorCounts
from lcgnet.sweep.plan import Chunk, Sweep
from lcgnet.sweep.tally import Score, Scores


class _Scorer(lcgnet.sync_block):
    """Takes the sent symbols and bits, and then each detector's estimates and bits."""

    def __init__(self, sweep: Sweep, channels: int) -> None:
        symbols, detectors = sweep.vectors_per_channel * sweep.num_tx, len(sweep.detectors)
        self._bits_per_symbol = sweep.bits_per_symbol
        pair = [(np.complex64, (symbols,)), (np.uint8, (symbols * sweep.bits_per_symbol,))]
        super().__init__("lcgnet_scorer", pair * (1 + detectors), None)
        # A value for each item, so that no sum depends on where the scheduler cuts the stream.
        self.bit_errors = np.zeros((detectors, channels), np.int64)
        self.energies = np.zeros((1 + detectors, channels), np.float32)
        self.symbol_errors = [0] * detectors

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        symbols, bits, *found = input_items
        start, width = self.nitems_read(0), bits.shape[1]
        items = slice(start, start + len(bits))
        self.energies[-1, items] = _energies(symbols)
        for index, (estimates, decided) in enumerate(zip(found[::2], found[1::2], strict=True)):
            self.energies[index, items] = _energies(estimates - symbols)
            wrong = np.flatnonzero(decided != bits)
            if len(wrong):
                self.bit_errors[index, items] = np.bincount(wrong // width, minlength=len(bits))
                changes = np.count_nonzero(np.diff(wrong // self._bits_per_symbol))
                self.symbol_errors[index] += 1 + int(changes)
        return len(bits)


def _energies(rows: np.ndarray) -> np.ndarray:
    parts = rows.view(np.float32)
    return np.einsum("ij,ij->i", parts, parts)


def measure_chunk(sweep: Sweep, chunk: Chunk) -> Scores:
    """Run a chunk through GNU Radio's scheduler."""
    channels, seed = chunk.groups * sweep.channels_per_group, sweep.chunk_seed(chunk)
    users: dict[str, Any] = {
        "num_tx": sweep.num_tx,
        "vectors_per_channel": sweep.vectors_per_channel,
    }
    source = lcgnet.symbol_source(sweep.constellation, seed=seed, count=channels, **users)
    channel = lcgnet.mimo_channel(
        num_rx=sweep.num_rx,
        snr_db=chunk.snr_db,
        channel=sweep.channel,
        seed=seed,
        **users,
        **sweep.block_options(),
    )
    scorer = _Scorer(sweep, channels)
    graph = gr.top_block("lcgnet ber")
    graph.connect(source, channel)
    detectors = [
        lcgnet.detector(
            each.algorithm,
            sweep.constellation,
            num_rx=sweep.num_rx,
            noise_var=channel.noise_var(),
            model=each.model,
            outputs=("estimates", "bits"),
            **users,
            **each.options,
        )
        for each in sweep.detectors
    ]
    for port in range(2):
        graph.connect((source, port), (scorer, port))
        for index, detector in enumerate(detectors, 1):
            graph.connect((channel, port), (detector, port), (scorer, 2 * index + port))
    lcgnet.run(graph)
    if scorer.nitems_read(0) != channels:
        raise RuntimeError(f"the flowgraph ended after {scorer.nitems_read(0)} of {channels} items")

    energies = scorer.energies.sum(axis=1, dtype=float)
    errors = scorer.bit_errors.reshape(len(detectors), chunk.groups, -1).sum(axis=2)
    return {
        each.label: Score(
            ErrorCounts.of(errors[index], sweep.bits_per_group),
            scorer.symbol_errors[index],
            detectors[index].counts()["escalated"],
            detectors[index].counts()["erased"],
            float(energies[index]),
            float(energies[-1]),
        )
        for index, each in enumerate(sweep.detectors)
    }
