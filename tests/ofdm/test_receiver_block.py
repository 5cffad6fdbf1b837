# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver block's ports, and the ends of its stream."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, lcgnet
from ofdm_tools import GAP, PERIOD, RENEW, SHORT, error_rate, record
from trace_tools import Trace

from flowgraph_tools import items, run, source, wait_until
from lcgnet.ofdm import load_frame
from lcgnet.receiver import Receiver

SAMPLES, SYMBOLS = record(frames=3)
SINKS = {"bits": "b", "llrs": "f", "symbols": "c", "estimates": "c"}


def messages(top, block, name):
    store = blocks.message_debug()
    top.msg_connect(block, name, store, "store")
    return lambda: [pmt.to_python(store.get_message(n)) for n in range(store.num_messages())]


@pytest.mark.parametrize(("vector", "max_items"), [(True, None), (False, 1000)])
def test_every_output_is_the_library_s(vector, max_items):
    top, block = gr.top_block(), lcgnet.ofdm_receiver(SHORT, 8, outputs=SINKS, vector=vector)
    for index, stream in enumerate([SAMPLES] if vector else SAMPLES.T):
        top.connect(source(stream), (block, index))
    sinks = [getattr(blocks, f"vector_sink_{kind}")() for kind in SINKS.values() for _ in "01"]
    sinks.append(blocks.vector_sink_c(16))
    for index, sink in enumerate(sinks):
        top.connect((block, index), sink)
    if max_items:
        block._core.set_max_noutput_items(max_items)
    run(top)
    library = Receiver(SHORT, 8, outputs=[*SINKS, "white_channels"])
    results = library.push(SAMPLES) + library.flush()
    expected = [
        np.concatenate([np.split(getattr(result, name), 2, 1)[user] for result in results])
        for name in SINKS
        for user in range(2)
    ]
    expected.append(np.concatenate([result.white_channels for result in results]))
    for sink, values in zip(sinks, expected, strict=True):
        np.testing.assert_array_equal(items(sink).ravel(), values.ravel())
        tags = [tag for tag in sink.tags() if str(tag.key) == "frame_start"]
        assert [tag.offset for tag in tags] == [n * len(items(sink)) // 3 for n in range(3)]
        assert [pmt.to_long(tag.value) for tag in tags] == [result.start for result in results]


def test_the_message_ports_alone():
    top, block = gr.top_block(), lcgnet.ofdm_receiver(SHORT, 8, outputs=(), vector=True)
    top.connect(source(np.pad(SAMPLES, ((0, 20_000), (0, 0))), repeat=True), block)
    pdus, quality, status = (messages(top, block, name) for name in ("pdus", "quality", "status"))
    top.start()
    wait_until(lambda: len(pdus()) >= 6 and quality() and any("evm_db" in s for s in status()))
    top.stop()
    top.wait()
    for index, (about, content) in enumerate(pdus()[:6]):
        frame, user = divmod(index, 2)
        assert (about["frame"], about["user"]) == (frame, user) and about["evm_db"] < -20
        assert about["frame_start"] == pytest.approx(GAP + frame * PERIOD, abs=8)
        symbols = SHORT.constellation.modulate(np.unpackbits(content))
        assert error_rate(symbols, SYMBOLS[frame, :, user]) == 0
    assert list(quality()[0]["on_air"]) == [1, 1]
    assert 0 < status()[0]["load"] <= 1 and len(status()[0]["level_db"]) == 8


@pytest.mark.parametrize("constellation", ["16qam", ["qpsk", "64qam"]])
def test_the_last_frame_of_a_link_is_decoded(constellation):
    frame = load_frame(RENEW, data_symbols=6, constellation=constellation)
    bits = [np.random.default_rng(0).integers(0, 2, 3 * n, np.uint8) for n in frame.user_bits]
    transmitter = lcgnet.ofdm_transmitter(frame)
    channel = lcgnet.ofdm_channel(2, 8, 35, delays=[20, 22], vector=True)
    top, receiver = gr.top_block(), lcgnet.ofdm_receiver(frame, 8, vector=True)
    top.connect(channel, receiver)
    sinks = [blocks.vector_sink_b() for _ in bits]
    for user, sink in enumerate(sinks):
        top.connect(source(bits[user]), (transmitter, user), (channel, user))
        top.connect((receiver, user), sink)
    run(top)
    for sink, sent in zip(sinks, bits, strict=True):
        np.testing.assert_array_equal(sink.data(), sent)


def test_a_testbed_s_recording_is_its_own_frame_file(tmp_path):
    path = tmp_path / "t.hdf5"
    sent, _ = Trace().write(path)
    recording = lcgnet.recording_source(path, vector=True)
    receiver, finder = (
        lcgnet.ofdm_receiver(path, 8, outputs="symbols", vector=True),
        lcgnet.frame_detector(path, 8, vector=True),
    )
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(recording, receiver, sink)
    top.connect(recording, finder, blocks.null_sink(64))
    run(top)
    order = recording.recording.slotted.sent_order
    assert error_rate(items(sink).reshape(-1, len(order))[:, order], sent[:, 0]) == 0
    assert finder.counts() == {"frames": 6, "dropped": 0}


def test_a_restart_leaves_the_counts_true_and_the_frames_whole():
    samples, symbols = record(frames=12)
    top, block = (
        gr.top_block(),
        lcgnet.ofdm_receiver(SHORT, 8, "zf", outputs="symbols", vector=True),
    )
    sink = blocks.vector_sink_c()
    top.connect(source(samples, repeat=True), block, sink)
    top.start()
    wait_until(sink.data)
    top.lock()
    sink.reset()
    top.unlock()
    wait_until(sink.data)
    top.stop()
    top.wait()
    counts, found = block.counts(), items(sink)[:, 0]
    assert counts["frames"] * SHORT.vectors == counts["vectors"] >= len(found)
    last = found[-(len(found) % SHORT.vectors or SHORT.vectors) :]
    assert min(error_rate(last, each[: len(last), 0]) for each in symbols) == 0
