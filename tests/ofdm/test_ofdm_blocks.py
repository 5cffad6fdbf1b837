# SPDX-License-Identifier: GPL-3.0-or-later
"""The OFDM blocks in the real scheduler."""

import runpy

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, lcgnet
from ofdm_tools import PERIOD, RENEW, SHORT, error_rate, noise, record

from flowgraph_tools import ROOT, items, run, source, through, wait_until
from lcgnet import cli, load_model
from lcgnet.ofdm import load_frame

SAMPLES, SYMBOLS = record(frames=3)


def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def time_tag(offset, seconds):
    value = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(seconds % 1))
    return tag(offset, "rx_time", value)


def flowgraph(block, samples=SAMPLES, tags=(), repeat=False):
    top = gr.top_block()
    for antenna, stream in enumerate(samples.T.astype(np.complex64)):
        top.connect(source(stream, tags, repeat), (block, antenna))
    return top


def symbol_sinks(top, receiver):
    sinks = [blocks.vector_sink_c() for _ in range(2)]
    for user, sink in enumerate(sinks):
        top.connect((receiver, user), sink)
    return sinks


def test_each_of_8_users_gets_a_file_across_through_gr_fec_and_a_crc(tmp_path):
    link = runpy.run_path(ROOT / "benchmarks" / "ofdm_link.py")
    frame = load_frame(users=8)
    files = np.random.default_rng(0).integers(0, 256, (8, 3 * link["payload_bytes"](frame)), "u1")
    for user, content in enumerate(files):
        content.tofile(tmp_path / f"{user}.bin")
    sources = [blocks.file_source(1, str(tmp_path / f"{user}.bin")) for user in range(8)]
    graph = link["Link"](frame, sources, 8.0, 0, "lcgnet-x")
    run(graph.top)
    assert np.array_equal([sink.data() for sink in graph.checked], files)
    wrong = (items(graph.llrs[0]) > 0) != items(graph.sent_bits[0])
    assert wrong.sum() > 50  # which the code had to correct


def test_the_link_is_within_1_5_db_of_perfect_knowledge():
    """Given 1.5 dB more, it makes fewer errors. benchmarks/ofdm_link.py measures the loss."""
    link = runpy.run_path(ROOT / "benchmarks" / "ofdm_link.py")
    reference, real = (link["error_rates"](load_frame(), db, 3, 0, "lmmse")[0] for db in (3.5, 5))
    assert 3e-4 < reference[0, 1] < 4e-3
    assert real[0, 0] < reference[0, 1]


def test_the_transmitter_fills_up_its_last_frame():
    bits = np.random.default_rng(0).integers(0, 2, (2, SHORT.bits + 100), np.uint8)
    transmitter, receiver = lcgnet.ofdm_transmitter(SHORT), lcgnet.ofdm_receiver(SHORT, 2, "zf")
    top, sinks = gr.top_block(), [blocks.vector_sink_b() for _ in bits]
    for user, sink in enumerate(sinks):
        top.connect(source(bits[user]), (transmitter, user), (receiver, user), sink)
    run(top)
    found = np.array([sink.data() for sink in sinks])
    assert found.shape == (2, 2 * SHORT.bits)
    assert np.array_equal(found[:, : bits.shape[1]], bits)


def test_the_stages_work_alone_however_the_streams_are_cut():
    finder, sink = lcgnet.frame_detector(SHORT, 8), blocks.vector_sink_c(8)
    top = flowgraph(finder)
    top.connect(finder, sink)
    run(top)
    assert [t.offset for t in sink.tags()] == [0, SHORT.length, 2 * SHORT.length]
    (frames,) = through(lcgnet.frequency_corrector(SHORT, 8), items(sink).copy(), max_items=333)
    (bins,) = through(lcgnet.ofdm_demodulator(SHORT, 8), frames, max_items=77)
    h, deviations = through(lcgnet.channel_estimator(SHORT, 8), bins, max_items=5)
    y, h = through(lcgnet.channel_tracker(SHORT, 8), bins, h, deviations, max_items=100)
    (symbols,) = through(lcgnet.detector("lmmse", "16qam", 2, 8, 1.0), y, h)
    assert error_rate(symbols, SYMBOLS) == 0


@pytest.mark.parametrize(("late", "kept"), [(0, [0, 1, 2]), (0.5, [0, 2])])
def test_an_overflow_tag_drops_its_frame_and_a_punctual_one_does_not(late, kept, caplog):
    at = PERIOD + 700
    tags = [
        time_tag(0, 7.0),
        tag(0, "rx_rate", pmt.from_double(1e3)),
        time_tag(at, 7 + at / 1e3 + late),
    ]
    receiver = lcgnet.ofdm_receiver(SHORT, 8, outputs="symbols")
    top = flowgraph(receiver, tags=tags)
    sinks = symbol_sinks(top, receiver)
    run(top)
    assert error_rate(np.hstack([items(sink) for sink in sinks]), SYMBOLS[kept]) == 0
    counts = receiver.counts()
    assert (counts["frames"], counts["dropped"]) == (len(kept), 3 - len(kept))
    assert ("samples were lost inside it" in caplog.text) == bool(late)


@pytest.mark.parametrize("others_follow", [False, True])
def test_antennas_that_lose_samples_apart_are_not_decoded(others_follow, caplog):
    receiver = lcgnet.ofdm_receiver(SHORT, 8, outputs="symbols")
    top = gr.top_block()
    for antenna, stream in enumerate(SAMPLES.T):
        tags = [time_tag(0, 7.0), tag(0, "rx_rate", pmt.from_double(1e3))]
        if antenna < 4 or others_follow:
            at = PERIOD + (500 if antenna < 4 else 900)
            stream = np.delete(stream, np.s_[at : at + 20])
            tags.append(time_tag(at, 7 + (at + 20) / 1e3))
        top.connect(source(stream.copy(), tags), (receiver, antenna))
    sinks = symbol_sinks(top, receiver)
    run(top)
    kept = [0, 2] if others_follow else [0]
    assert error_rate(np.hstack([items(sink) for sink in sinks]), SYMBOLS[kept]) == 0
    assert "the antennas are 20 samples apart" in caplog.text


def test_a_frame_that_the_tracker_drops_is_counted(caplog):
    receiver = lcgnet.ofdm_receiver(load_frame(RENEW, data_symbols=12, pilots=[1, -1, 1, 1]), 8)
    run(flowgraph(receiver))
    assert receiver.counts().items() >= {"frames": 0, "dropped": 3, "vectors": 0}.items()
    assert "no frame was decoded" in caplog.text


def test_the_field_loop_loses_no_symbol(tmp_path, caplog):
    """Record channels, train on them, and hand the model to the receiver, all while it runs."""
    pytest.importorskip("torch")
    channels, model, damaged = (tmp_path / name for name in ("h.npy", "site.lcg", "bad.lcg"))
    receiver = lcgnet.ofdm_receiver(SHORT, 8, "lmmse", outputs="symbols")
    recorder, reports = lcgnet.channel_recorder(channels, 2, 8, 7), blocks.message_debug()
    control = blocks.message_strobe(pmt.PMT_NIL, 50)
    top = gr.top_block()
    for antenna, stream in enumerate(SAMPLES.T):
        throttle = [] if antenna else [blocks.throttle(gr.sizeof_gr_complex, 3000)]
        top.connect(source(stream.copy(), repeat=True), *throttle, (receiver, antenna))
    sinks = symbol_sinks(top, receiver)
    top.connect((receiver, 2), recorder)
    top.msg_connect(receiver, "quality", reports, "store")
    top.msg_connect(control, "strobe", receiver, "control")
    top.start()
    try:
        wait_until(lambda: recorder.count() > 200)
        training = ["--start=v-2x8-qam", f"--channel-file={channels}", "--steps=4", "--quiet"]
        assert cli.main(["train", *training, "-o", str(model)]) == 0
        control.set_msg(pmt.to_pmt({"algorithm": "lcgnet-v", "model": str(model)}))
        wait_until(lambda: receiver.algorithm() == "lcgnet-v")
        damaged.write_bytes(model.read_bytes()[:-9])
        control.set_msg(pmt.to_pmt({"model": str(damaged), "noise_var": 5.0}))
        wait_until(lambda: "keeps its settings" in caplog.text)
        assert receiver.noise_var() is None
        assert receiver.model().recipe == load_model(model).recipe != load_model("v-2x8-qam").recipe
        control.set_msg(pmt.cons(pmt.intern("noise_var"), pmt.from_double(0.002)))

        def latest():
            return pmt.to_python(reports.get_message(reports.num_messages() - 1))

        wait_until(lambda: np.allclose(latest()["noise_var"], 0.002))
        count = receiver.counts()["vectors"] + SHORT.vectors
        wait_until(lambda: all(len(sink.data()) >= count for sink in sinks))
    finally:
        top.stop()
        top.wait()
    found = np.hstack([items(sink)[:count] for sink in sinks])
    assert error_rate(found, np.resize(SYMBOLS, found.shape)) == 0
    assert np.all(latest()["sinr_db"] > 20) and np.all(latest()["evm_db"] < -20)


def test_the_recorder_continues_its_file_and_spares_any_other(tmp_path):
    path, h = tmp_path / "h.npy", noise(10, 6).astype(np.complex64)
    h[2, 0], h[4] = np.nan, 0
    through(lcgnet.channel_recorder(path, 2, 3, keep_one_in=2), h, max_items=3)
    through(lcgnet.channel_recorder(path, 2, 3, keep_one_in=1, limit=5), h)
    assert np.array_equal(np.load(path), h[[0, 6, 8, 0, 1]].reshape(5, 3, 2))
    with pytest.raises(ValueError, match="not a recording of 2x4"):
        lcgnet.channel_recorder(path, 2, 4)
    assert len(np.load(path)) == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"num_rx": 1}, "more users"),
        ({"num_tx": 4}, "set to 4 users"),
        ({"outputs": "status"}, "must be among"),
        ({"max_offset": 5000}, "counted in bins"),
        ({"noise_var": -20}, "not dB"),
    ],
)
def test_bad_arguments_are_refused_when_the_block_is_built(arguments, message):
    with pytest.raises(ValueError, match=message):
        lcgnet.ofdm_receiver(**{"frame": RENEW, "num_rx": 8} | arguments)
