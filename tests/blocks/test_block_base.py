# SPDX-License-Identifier: GPL-3.0-or-later
"""The base classes: errors, lifetime and batches, under the real scheduler."""

import gc
import signal
import subprocess
import sys
import textwrap
import threading
import time
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, lcgnet

from flowgraph_tools import TIMEOUT, items, run, run_script, source, through, wait_until


class Copy(lcgnet.sync_block):
    def __init__(self, length=1, batch=None):
        signature = [(np.float32, (length,))]
        super().__init__("copy", signature, signature, batch)
        self.calls = []

    def work(self, input_items, output_items):
        self.calls.append(len(output_items[0]))
        output_items[0][:] = input_items[0]
        return len(output_items[0])


class Faulty(Copy):
    def __init__(self, where):
        super().__init__()
        self.where = where
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.on_message)

    def fail_in(self, place):
        if self.where == place:
            raise KeyError(place)

    def start(self):
        self.fail_in("start")

    def stop(self):
        self.fail_in("stop")

    def forecast(self, noutput_items, ninputs):
        self.fail_in("forecast")
        return super().forecast(noutput_items, ninputs)

    def on_message(self, message):
        self.fail_in("message")

    def work(self, input_items, output_items):
        self.fail_in("work")
        return super().work(input_items, output_items)


def wrapped(block):
    hier = gr.hier_block2("wrapper", gr.io_signature(1, 1, 4), gr.io_signature(1, 1, 4))
    hier.connect(hier, block, hier)
    return hier


def endless(block):
    """The block on an endless stream, beside a branch that would run for ever."""
    top = gr.top_block()
    top.connect(blocks.null_source(4), block, blocks.null_sink(4))
    top.connect(blocks.null_source(4), blocks.throttle(4, 1e5), blocks.null_sink(4))
    return top


RAMP = np.arange(1000, dtype=np.float32).reshape(-1, 1)


@pytest.mark.parametrize("where", ["start", "forecast", "work", "message"])
@pytest.mark.parametrize("depth", [0, 2])
def test_an_error_stops_every_branch_and_is_raised(where, depth, caplog):
    outer = block = Faulty(where)
    for _ in range(depth):
        outer = wrapped(outer)
    top = endless(outer)
    block.to_basic_block()._post(pmt.intern("in"), pmt.PMT_T)
    with pytest.raises(KeyError, match=where):
        run(top)
    assert "stopped the flowgraph" in caplog.text


def test_an_error_in_stop_is_raised():
    with pytest.raises(KeyError, match="stop"):
        through(Faulty("stop"), RAMP)


@pytest.mark.parametrize("count", [None, 1.0, 10**6])
def test_a_wrong_count_from_work_is_an_error(count):
    block = Copy()
    block.work = lambda input_items, output_items: count
    with pytest.raises(ValueError, match="work returned"):
        run(endless(block))


def test_work_may_return_work_done():
    block = Copy()
    block.work = lambda input_items, output_items: gr.WORK_DONE
    assert len(through(block, RAMP)[0]) == 0


def test_a_flowgraph_runs_again_after_an_error():
    top, block, ramp, sink = gr.top_block(), Faulty("work"), source(RAMP), blocks.vector_sink_f()
    top.connect(ramp, block, sink)
    with pytest.raises(KeyError):
        run(top)
    block.where = None
    ramp.rewind()
    run(top)
    assert np.array_equal(items(sink), RAMP)


def test_run_stops_a_flowgraph_that_is_late():
    with pytest.raises(TimeoutError, match=r"0\.05 s"):
        lcgnet.run(endless(Copy()), timeout=0.05)


@pytest.mark.parametrize("depth", [0, 2])
def test_a_block_lives_as_long_as_its_flowgraph_and_no_longer(depth):
    block = Faulty(None)
    alive = weakref.ref(block)
    for _ in range(depth):
        block = wrapped(block)
    top, sink = gr.top_block(), blocks.vector_sink_f()
    top.connect(source(RAMP), block, sink)
    del block
    gc.collect()
    run(top)
    assert np.array_equal(items(sink), RAMP)
    del top
    assert alive() is None


def test_big_items_come_in_big_batches_and_the_tail_arrives():
    length, count = 4096, 203
    block, head = Copy(length), blocks.head(4 * length, count)
    work = block.work

    def slow_work(input_items, output_items):
        wait_until(lambda: head.nitems_written(0) >= min(count, block.nitems_read(0) + 128))
        return work(input_items, output_items)

    block.work = slow_work
    top, sink = gr.top_block(), blocks.null_sink(4 * length)
    top.connect(blocks.null_source(4 * length), head, block, sink)
    for _ in range(2):  # a restart allocates new buffers
        block.calls.clear()
        head.reset()
        run(top)
        assert sum(block.calls) == count
        assert max(block.calls) == 64


@pytest.mark.parametrize("connected", [True, False])
def test_the_stock_block_before_ours_reads_big_batches_and_keeps_its_tail(connected):
    length, count = 4096, 203
    top, block, sink = gr.top_block(), Copy(length), blocks.null_sink(4 * length)
    zeros, head = blocks.null_source(4 * length), blocks.head(4 * length, count)
    feeder = blocks.max_ff(length, length)
    top.connect(zeros, head, feeder, block, sink)
    if not connected:
        top.disconnect(feeder, block, sink)
        top.connect(feeder, sink)
    waiting = []

    class Late(gr.sync_block):
        """Holds the feeder up, so that its first input fills as far as it can."""

        def work(self, input_items, output_items):
            if not waiting:
                wait_until(lambda: head.nitems_written(0) >= (31 if connected else 3))
                time.sleep(0.05)
                waiting.append(head.nitems_written(0))
            return len(output_items[0])

    late = Late("late", None, [(np.float32, length)])
    top.connect(late, (feeder, 1))
    run(top)
    assert sink.nitems_read(0) == count
    assert (waiting[0] >= 31) == connected
    assert feeder.output_multiple() == 1


def test_a_feeder_keeps_the_small_buffer_that_its_user_set():
    top, head, block = gr.top_block(), blocks.head(4 * 4096, 9), Copy(4096)
    top.connect(blocks.null_source(4 * 4096), head, block, blocks.null_sink(4 * 4096))
    head.set_max_output_buffer(4)
    run(top)
    assert sum(block.calls) == 9


def test_batch_and_the_stock_limits_shorten_the_calls():
    limited, buffered, cut = Copy(batch=7), Copy(), Copy()
    buffered.set_max_output_buffer(16)
    for block, max_items, longest in ((limited, None, 7), (buffered, None, 8), (cut, 3, 3)):
        assert np.array_equal(through(block, RAMP, max_items=max_items)[0], RAMP)
        assert max(block.calls) == longest


def test_an_output_multiple_is_kept():
    block = Copy(batch=20)
    block.set_output_multiple(8)
    assert np.array_equal(through(block, RAMP)[0], RAMP)
    assert set(block.calls) <= {8, 16}


def test_basic_block_changes_the_rate():
    class Pairs(lcgnet.basic_block):
        def forecast(self, noutput_items, ninputs):
            return [2]

        def general_work(self, input_items, output_items):
            count = min(len(input_items[0]) // 2, len(output_items[0]))
            output_items[0][:count] = input_items[0][: 2 * count].reshape(-1, 2)
            self.consume_each(2 * count)
            return count

    (pairs,) = through(Pairs("pairs", [np.float32], [(np.float32, 2)]), RAMP)
    assert np.array_equal(pairs, RAMP.reshape(-1, 2))


SCRIPT = """
import gc
import numpy as np
from gnuradio import blocks, gr, lcgnet

class Sink(lcgnet.sync_block):
    def work(self, input_items, output_items):
        {work}
        return len(input_items[0])

top = gr.top_block()
top.connect(blocks.null_source(4), blocks.throttle(4, 1e5), Sink("sink", [np.float32], None))
{main}
"""


def script(folder, main, work="pass"):
    path = folder / "script.py"
    path.write_text(SCRIPT.format(work=work, main=textwrap.dedent(main)))
    return path


def test_a_plain_script_fails_with_the_traceback(tmp_path):
    done = run_script(script(tmp_path, "top.run()", work="1 / 0"), check=False)
    assert done.returncode == 1
    assert "in work" in done.stderr and "ZeroDivisionError" in done.stderr


def test_a_script_may_drop_a_running_flowgraph_and_exit(tmp_path):
    done = run_script(script(tmp_path, "top.start(); del top; gc.collect(); print('end')"))
    assert done.stdout.endswith("end\n")


def test_ctrl_c_stops_run_and_is_raised(tmp_path):
    work = "self.nitems_read(0) or print('running', flush=True)"
    path = script(tmp_path, "lcgnet.run(top)", work=work)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, path], **pipes) as process:
        try:
            assert "running\n" in process.stdout
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=TIMEOUT)[1]
        finally:
            process.kill()
    assert process.returncode == -signal.SIGINT


def test_a_blocks_thread_keeps_its_python_state_until_it_stops():
    local = threading.local()

    class Remembering(Copy):
        def work(self, input_items, output_items):
            if not hasattr(local, "mark"):
                local.mark = threading.Event()
                marks.append(weakref.ref(local.mark))
            return super().work(input_items, output_items)

    marks, block, top = [], Remembering(batch=4), gr.top_block()
    top.connect(blocks.vector_source_f([0.0] * 100), block, blocks.null_sink(4))
    run(top)
    assert len(block.calls) >= 25
    assert [mark() for mark in marks] == [None]
