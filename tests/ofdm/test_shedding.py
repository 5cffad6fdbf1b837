# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeping up with a source that cannot wait."""

import os
import runpy
import threading
import time
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, lcgnet
from ofdm_tools import SHORT, error_rate, record

from flowgraph_tools import ROOT, items, run, source, wait_until
from lcgnet.ofdm.pipe import Pipe
from lcgnet.receiver import shedding
from lcgnet.receiver.shedding import LoadShedder

SAMPLES, SYMBOLS = record()
LOOP = np.tile(SAMPLES, (4, 1))


@pytest.mark.parametrize(
    ("load", "refined", "decoded"), [(0.9, 1, 1), (1.5, 1 / 3, 1), (4, 0, 0.375), (9, 0, 0.03)]
)
def test_just_enough_is_shed_and_refinement_first(load, refined, decoded):
    """Refinement is half of the work, and the search a tenth."""
    receiver = SimpleNamespace(num_rx=8, frame=SHORT)
    shedder, backlog, efforts = LoadShedder(receiver), 0, []
    for _ in range(2000):
        backlog = max(backlog, shedder.step)
        shedder.pace(backlog)
        effort = 0.1 + receiver.decoding * (0.4 + 0.5 * receiver.refine)
        backlog += shedder.step * (load * effort - 1)
        assert backlog <= 1.5 * shedder.capacity
        efforts.append((receiver.refine, receiver.decoding))
    assert np.mean(efforts[100:], axis=0) == pytest.approx((refined, decoded), abs=0.03)


def test_a_radio_that_outruns_the_block_is_found_out_and_every_loss_is_told(monkeypatch, caplog):
    monkeypatch.setattr(shedding, "_BUFFER_BYTES", (1 << 20, 1 << 20))
    rate = 20_000
    radio = runpy.run_path(ROOT / "benchmarks/paced_radio.py")["PacedRadio"](LOOP, rate)
    block = lcgnet.ofdm_receiver(SHORT, 8, "zf", outputs="symbols", vector=True)
    receiver, push = block._receiver, block._receiver.push

    def slow_push(samples):
        time.sleep(len(samples) / rate * receiver.decoding * (2 + receiver.refine))
        return push(samples)

    receiver.push = slow_push
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(radio, block, sink)
    top.start()
    try:
        wait_until(lambda: block.counts()["unrefined"] and block.counts()["skipped"])
        radio.lose(777)
        wait_until(lambda: radio.lost and block.counts()["lost_samples"] == radio.lost)
    finally:
        top.stop()
        top.wait()
    assert block.counts()["overflows"] >= 1
    assert radio.position - radio.lost - block._core.nitems_read(0) < 2 * block.latency()
    for words in ("behind its source", "not refined", "skipped", "samples are missing"):
        assert words in caplog.text
    assert error_rate(items(sink), np.resize(SYMBOLS[0, :, 0], len(items(sink)))) < 2e-3


@pytest.mark.parametrize("live", [None, False])
def test_nothing_is_shed_behind_a_file_with_a_radio_s_tags(live, monkeypatch):
    monkeypatch.setattr(shedding, "_BUFFER_BYTES", (1 << 18, 1 << 18))
    stamp = pmt.make_tuple(pmt.from_uint64(5), pmt.from_double(0))
    tags = [
        gr.python_to_tag((0, pmt.intern(key), value, pmt.PMT_F))
        for key, value in (("rx_time", stamp), ("rx_rate", pmt.from_double(1e9)))
    ]
    top, block = gr.top_block(), lcgnet.ofdm_receiver(SHORT, 8, "zf", vector=True, live=live)
    top.connect(source(np.tile(LOOP, (3, 1)), tags), block)
    run(top)
    assert block.counts().items() >= {"frames": 12, "skipped": 0, "unrefined": 0}.items()


def test_a_live_pipe_never_holds_its_writer_back_and_counts_what_it_loses(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    sent = np.arange(400_000).astype("c8")
    writer = threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[sent.tobytes()])
    writer.start()
    position = lost_in_all = 0
    for chunk, lost, backlog in Pipe(tmp_path / "pipe", 1).live_chunks(1000, 8000):
        writer.join(60)
        position, lost_in_all = position + lost + len(chunk), lost_in_all + lost
        assert backlog <= 8000 and np.array_equal(
            chunk[:, 0], sent[position - len(chunk) : position]
        )
    assert position == len(sent) and lost_in_all > 200_000
