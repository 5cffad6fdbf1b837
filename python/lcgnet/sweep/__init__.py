# SPDX-License-Identifier: GPL-3.0-or-later
"""Error-rate sweeps: the library behind `lcgnet ber`. See docs/ber.md.

`plan` cuts a sweep into seeded chunks, and `tally` adds them up in a fixed order. `driver` hands
chunks to the `workers`. `record` and `report` write the result. The caller gives the function that
measures a chunk, such as `gnuradio.lcgnet.flowgraphs.measure_chunk`, or `measure_coded`.
"""

from .coded import CodedSweep, Link, measure_coded
from .driver import run_sweep
from .ldpc_link import plan_coded_sweep
from .plan import Chunk, Sweep, plan_sweep
from .report import save_plots
from .scores import CodedScore, Score

__all__ = [
    "Chunk",
    "CodedScore",
    "CodedSweep",
    "Link",
    "Score",
    "Sweep",
    "measure_coded",
    "plan_coded_sweep",
    "plan_sweep",
    "run_sweep",
    "save_plots",
]
