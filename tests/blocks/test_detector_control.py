# SPDX-License-Identifier: GPL-3.0-or-later
"""Changing and watching a running detector, and flowgraphs that pause, stop and start again."""

import gc
from contextlib import contextmanager

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, lcgnet

import lcgnet as library
from flowgraph_tools import items, run, sinks, source, through, wait_until
from link_tools import link


class Collector(lcgnet.sync_block):
    """Keeps every item, where another thread can count them cheaply."""

    def __init__(self, length):
        super().__init__("collector", [(np.complex64, (length,))], None)
        self.batches = []

    def work(self, input_items, output_items):
        self.batches.append(input_items[0].copy())
        return len(input_items[0])


class EndlessLink:
    """A detector on 37 items over and over, with all of its estimates kept."""

    def __init__(self):
        self.y, self.h, _ = link("qpsk", 2, 8, 37)
        self.top, self.collector = gr.top_block(), Collector(2)
        self.block = lcgnet.detector("lcgnet-v", "qpsk", 2, 8, 0.1, outputs="estimates", batch=16)
        for port, values in enumerate((self.y, self.h)):
            self.top.connect(source(values, repeat=True), (self.block, port))
        self.top.connect(self.block, self.collector)

    @contextmanager
    def running(self):
        self.top.start()
        try:
            self.let_items_pass()
            yield self
            self.let_items_pass()
        finally:
            self.top.stop()
            self.top.wait()

    def let_items_pass(self):
        """Wait until the collector has an item that the detector had not begun at the call."""
        goal = self.block.counts()["vectors"] + 40
        wait_until(lambda: sum(map(len, self.collector.batches)) >= goal)

    def post(self, message):
        self.block.to_basic_block()._post(pmt.intern("control"), message)
        wait_until(lambda: self.block.nmsgs(pmt.intern("control")) == 0)
        self.let_items_pass()

    def history(self, *settings):
        """Which of the (algorithm, noise_var, model) settings made the items, run by run.

        An item that was lost, or paired with another's channel, fits none of them.
        """
        found = np.concatenate(self.collector.batches)
        fits = []
        for algorithm, noise_var, model in settings:
            reference = library.Detector(algorithm, "qpsk", model).detect(self.y, self.h, noise_var)
            fits.append((found == reference.estimates[np.arange(len(found)) % 37, 0]).all(axis=1))
        assert np.all(np.sum(fits, axis=0) == 1)
        made_by = np.argmax(fits, axis=0)
        return made_by[np.diff(made_by, prepend=-1) != 0].tolist()


START = ("lcgnet-v", 0.1, None)


@pytest.fixture
def other_model(tmp_path):
    """The bundled 2×8 model, cut short."""
    model = library.load_model("v-2x8-qam")
    tensors = {name: model.tensor(name)[:-2] for name in ("alpha", "beta")}
    path = tmp_path / "other.lcg"
    library.save_model(library.Model("lcgnet-v", 2, 8, "complex", tensors), path)
    return path


def test_setters_take_effect_between_items(other_model):
    with EndlessLink().running() as running:
        for setter, value in [
            (running.block.set_model, other_model),
            (running.block.set_algorithm, "lmmse"),
            (running.block.set_noise_var, 2.0),
            (running.block.set_algorithm, "lcgnet-v"),
        ]:
            assert setter(value)
            running.let_items_pass()
    later = [("lcgnet-v", 0.1, other_model), ("lmmse", 0.1, None), ("lmmse", 2.0, None)]
    assert running.history(START, *later, ("lcgnet-v", 2.0, other_model)) == [0, 1, 2, 3, 4]


def test_messages_take_effect_as_a_whole(other_model):
    with EndlessLink().running() as running:
        running.post(pmt.cons(pmt.intern("noise_var"), pmt.from_double(0.5)))
        running.post(pmt.to_pmt({"algorithm": "lmmse", "noise_var": 3}))
        running.post(pmt.to_pmt({"algorithm": "lcgnet-v", "model": str(other_model)}))
    later = [("lcgnet-v", 0.5, None), ("lmmse", 3, None), ("lcgnet-v", 3, other_model)]
    assert running.history(START, *later) == [0, 1, 2, 3]


def test_bad_changes_are_logged_and_change_nothing(other_model, tmp_path, caplog):
    other_model.write_bytes(other_model.read_bytes()[:-1])
    models = [other_model, tmp_path, tmp_path / "missing.lcg", "v-32x64-qam", 5]
    messages = [
        pmt.to_pmt({"noise_var": 5.0, "model": str(other_model)}),
        pmt.to_pmt({"noise_var": "loud"}),
        pmt.to_pmt({"noise_var": 1j}),
        pmt.to_pmt({"noise_var": [1, 2]}),
        pmt.to_pmt({"num_tx": 3}),
        pmt.to_pmt({"algorithm": 3}),
        pmt.intern("lmmse"),
        pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(4, 0)),
    ]
    with EndlessLink().running() as running:
        assert not any(running.block.set_model(model) for model in models)
        assert not running.block.set_noise_var(-1)
        assert not running.block.set_algorithm("mmse")
        for message in messages:
            running.post(message)
        with pytest.raises(library.ModelError):
            running.block.configure(model=other_model)
    assert running.history(START) == [0]
    assert caplog.text.count("keeps its settings") == len(models) + 2 + len(messages)


def test_a_model_file_is_read_again(other_model):
    block = lcgnet.detector("lcgnet-v", "qpsk", 2, 8, model=other_model)
    bundled = library.load_model("v-2x8-qam")
    assert block.model().checksum != bundled.checksum
    library.save_model(bundled, other_model)
    assert block.set_model(other_model)
    assert block.model().checksum == bundled.checksum


def test_swaps_and_collections_under_load_lose_nothing(other_model):
    with EndlessLink().running() as running:
        for turn in range(12):
            assert running.block.set_model(None if turn % 2 else other_model)
            gc.collect(0)
            running.let_items_pass()
    assert running.history(START, ("lcgnet-v", 0.1, other_model)) == [0, 1] * 6 + [0]


def restart(top):
    top.stop()
    top.wait()
    top.start()


def relock(top):
    top.lock()
    top.unlock()


@pytest.mark.parametrize("interrupt", [restart, relock])
def test_streams_from_one_source_stay_paired(interrupt):
    top, symbols = gr.top_block(), lcgnet.symbol_source("16qam", 2)
    channel, counter = lcgnet.mimo_channel(2, 8, 60), lcgnet.ber_counter(8)
    block = lcgnet.detector("lcgnet-v", "16qam", 2, 8, 1e-6, outputs="bits", batch=50)
    top.connect(symbols, channel, block, (counter, 1))
    top.connect((channel, 1), (block, 1))
    top.connect((symbols, 1), counter)
    del symbols, channel, block
    top.start()
    try:
        for _ in range(5):
            interrupt(top)
            bits = counter.bits()
            wait_until(lambda bits=bits: counter.bits() > bits)
    finally:
        top.stop()
        top.wait()
    assert counter.bit_errors() == 0


def test_a_restart_that_may_have_unpaired_y_and_h_gives_a_warning(caplog):
    y, h, _ = link("qpsk", 2, 8, 9)
    top, block = gr.top_block(), lcgnet.detector("zf", "qpsk", 2, 8)
    sources = source(y), source(h)
    for port, values in enumerate(sources):
        top.connect(values, (block, port))
    sinks(top, block)
    run(top)
    sources[0].set_data(y[:5].ravel().tolist())
    sources[1].rewind()
    run(top)  # leaves four channels behind
    assert not caplog.text
    run(top)
    assert "restarted in mid-stream" in caplog.text


def quality(y, h, noise_var):
    """Return a detector's first quality report, and its symbols."""
    block = lcgnet.detector("lmmse", "qpsk", 3, 8, noise_var, y.shape[1])
    top, messages = gr.top_block(), blocks.message_debug()
    top.connect(source(y), (block, 0))
    top.connect(source(h), (block, 1))
    top.msg_connect(block, "quality", messages, "store")
    (sink,) = sinks(top, block)
    run(top)
    return pmt.to_python(messages.get_message(0)), items(sink)


def test_quality_gives_each_users_sinr_and_evm():
    gains_db = np.array([0, -6, 10])
    h = (np.eye(8, 3) * 10 ** (gains_db / 20)).astype(np.complex64)[None]
    y, h, _ = link("qpsk", 3, 8, 1, 300, channel="file", matrices=h, normalise=False)
    report, symbols = quality(y, h, 0.01)
    assert report["sinr_db"] == pytest.approx(20 + gains_db, abs=0.01)
    assert report["evm_db"] == pytest.approx(-20 - gains_db, abs=0.8)
    assert np.array_equal(
        symbols, through(lcgnet.detector("lmmse", "qpsk", 3, 8, 0.01, 300), y, h)[0]
    )


def test_quality_is_finite_with_a_silent_user_and_an_erased_vector():
    y, h, _ = link("qpsk", 3, 8, 1, 50)
    h[:, :, 1], y[0, 3] = 0, np.nan
    report, _ = quality(y, h, 0)
    assert np.isfinite(list(report.values())).all()
    assert report["sinr_db"][1] < -30
