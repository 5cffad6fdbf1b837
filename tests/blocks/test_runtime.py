# SPDX-License-Identifier: GPL-3.0-or-later
"""The workarounds for GNU Radio: in use where it is known, and harmless where it has changed."""

import json
import re

import pytest
from gnuradio import gr
from gnuradio.lcgnet._runtime import WORKAROUNDS
from gnuradio.lcgnet._runtime.workaround import Workaround

from flowgraph_tools import ROOT, run_script

PROGRAM = """
import gc, json, os
import numpy as np
from gnuradio import blocks, gr
{change}
from gnuradio import lcgnet
from gnuradio.lcgnet._flowgraphs.self_test import self_test

class Copy(lcgnet.sync_block):
    def work(self, input_items, output_items):
        if self.fails:
            raise KeyError("in work")
        assert len(output_items[0]) <= 16
        output_items[0][:] = input_items[0]
        return len(output_items[0])

def link(source, fails):
    port, size = [(np.float32, 1024)], 4096
    block, top, sink = Copy("copy", port, port, 16), gr.top_block(), blocks.vector_sink_f(1024)
    block.fails = fails
    hier = gr.hier_block2("hier", gr.io_signature(1, 1, size), gr.io_signature(1, 1, size))
    hier.connect(hier, blocks.head(size, 1 << 40), block, hier)
    top.connect(source, hier, sink)
    return top, sink

ramp = list(range(1024 * 37))
top, sink = link(blocks.vector_source_f(ramp, False, 1024), False)
gc.collect()
lcgnet.run(top, 60)
assert list(sink.data()) == ramp

top, _ = link(blocks.null_source(4096), True)
top.connect(blocks.null_source(4), blocks.throttle(4, 1e5), blocks.null_sink(4))
try:
    lcgnet.run(top, 60)
except KeyError:
    print(json.dumps(self_test()))
"""

RENAMED_ARGUMENTS = """
stock = gr.gateway.gateway_block.handle_general_work
gr.gateway.gateway_block.handle_general_work = lambda self, *call: stock(self, *call)
"""
CONNECT_ELSEWHERE = """
def connect(graph, *points):
    ends = [p if isinstance(p, tuple) else (p, 0) for p in points]
    ends = [(block.to_basic_block(), port) for block, port in ends]
    for source, sink in zip(ends, ends[1:]):
        graph.primitive_connect(*source, *sink)
gr.hier_block2.connect = connect
"""
CHANGES = {
    "nothing": ("", set()),
    "switched off": ("os.environ['LCGNET_STOCK'] = 'all'", set(WORKAROUNDS)),
    "a new series": ("gr.api_version = lambda: '11'", {"batches", "feeders", "thread-state"}),
    "another gateway": (RENAMED_ARGUMENTS, {"gateway"}),
    "another connect": (CONNECT_ELSEWHERE, {"ownership", "feeders"}),
    "no block detail": ("del gr.block_detail.done", {"stream-end"}),
    "a call that fails": ("gr.io_signature.sizeof_stream_item = None", {"feeders"}),
}


@pytest.mark.parametrize("name", CHANGES)
def test_flowgraphs_run_whole_and_raise_errors_whatever_has_changed(name, tmp_path):
    change, left_out = CHANGES[name]
    program = tmp_path / "program.py"
    program.write_text(PROGRAM.format(change=change))
    report = json.loads(run_script(program).stdout.splitlines()[-1])
    if gr.api_version() == "10":
        assert {loss.partition(":")[0] for loss in report["losses"]} == left_out
    assert report["bits"] == 8008


def test_a_workaround_that_fails_is_given_up_with_one_warning(monkeypatch, caplog):
    monkeypatch.setitem(WORKAROUNDS, "trial", None)
    workaround = Workaround("trial", "it is slower", lambda: True)
    assert workaround
    for _ in range(2):
        with workaround.attempt():
            raise TypeError("changed")
    assert not workaround
    assert caplog.text.count("it is slower") == 1


def test_only_the_runtime_reaches_into_gnu_radio():
    internals = re.compile(r"\.gateway\b|\._impl\b|\.detail\(\)|gr_python|pythonapi")
    files = (ROOT / "python").rglob("*.py")
    reaching = {file.parent.name for file in files if internals.search(file.read_text())}
    assert reaching == {"_runtime"}
