# SPDX-License-Identifier: GPL-3.0-or-later
"""The detector block against the library that it wraps."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, digital, gr, lcgnet
from hypothesis import given, settings
from hypothesis import strategies as st

import lcgnet as library
from flowgraph_tools import items, run, sinks, source, through
from link_tools import OUTPUTS, link, tag, tags


@settings(max_examples=15)
@given(
    sizes=st.sampled_from([(1, 1), (2, 8), (3, 7)]),
    vectors=st.sampled_from([1, 2, 5]),
    count=st.integers(0, 40),
    cut=st.sampled_from([None, 1, 3]),
    outputs=st.lists(st.sampled_from(OUTPUTS), min_size=1, unique=True),
)
def test_outputs_are_the_librarys_however_the_stream_is_cut(sizes, vectors, count, cut, outputs):
    y, h, _ = link("16qam", *sizes, count, vectors)
    block = lcgnet.detector("lmmse", "16qam", *sizes, 0.01, vectors, outputs=outputs)
    found = library.Detector("lmmse", "16qam").detect(y, h, 0.01, soft="llrs" in outputs)
    for name, output in zip(outputs, through(block, y, h, max_items=cut), strict=True):
        assert len(output) == count
        assert np.array_equal(output.ravel(), getattr(found, name).ravel())


def test_the_default_block_detects_qpsk_at_32x64():
    y, h, bits = link("qpsk", 32, 64, 67, noise_var=0.001)
    (symbols,) = through(lcgnet.detector(), y, h)
    assert np.array_equal(symbols, library.as_constellation("qpsk").modulate(bits))


def test_lcgnet_v_nears_the_widely_linear_filter_in_a_flowgraph():
    top = gr.top_block()
    symbols = lcgnet.symbol_source("bpsk", 32, 10, count=600)
    channel = lcgnet.mimo_channel(32, 64, 4, 10)
    top.connect(symbols, channel)
    detectors, counters = {}, {}
    for name in ("lcgnet-v", "wl-lmmse", "lmmse"):
        block = lcgnet.detector(name, "bpsk", 32, 64, channel.noise_var(), 10, outputs="bits")
        detectors[name], counters[name] = block, lcgnet.ber_counter(320)
        top.connect((channel, 0), (block, 0), (counters[name], 1))
        top.connect((channel, 1), (block, 1))
        top.connect((symbols, 1), (counters[name], 0))
    run(top)
    ber = {name: counter.ber() for name, counter in counters.items()}
    assert counters["lcgnet-v"].bits() == 600 * 320
    assert 0 < ber["lcgnet-v"] < min(1.2 * ber["wl-lmmse"], 0.6 * ber["lmmse"])
    assert detectors["lcgnet-v"].counts()["escalated"] < 60


def test_the_noise_variance_port_holds_for_its_own_item():
    y, h, _ = link("qpsk", 2, 8, 30)
    noise_var = np.geomspace(0.01, 10, 30, dtype=np.float32)
    block = lcgnet.detector("lmmse", "qpsk", 2, 8, outputs="llrs", noise_var_port=True)
    found = library.Detector("lmmse", "qpsk").detect(y, h, noise_var, soft=True)
    assert np.array_equal(through(block, y, h, noise_var, max_items=7)[0], found.llrs[:, 0])


def test_a_negative_variance_on_the_port_ends_the_flowgraph():
    y, h, _ = link("qpsk", 2, 8, 3)
    block = lcgnet.detector("lmmse", "qpsk", 2, 8, noise_var_port=True)
    with pytest.raises(ValueError, match="negative"):
        through(block, y, h, np.float32([1, -3, 1]))


def test_erased_vectors_keep_their_place_and_are_counted():
    y, h, bits = link("qpsk", 2, 8, 20, vectors=3)
    y[4, 1, 0], h[9, 0, 0] = np.nan, np.inf
    block = lcgnet.detector("lcgnet-v", "qpsk", 2, 8, 0.01, 3, outputs=("bits", "status"))
    block.set_max_noutput_items(6)
    top, messages = gr.top_block(), blocks.message_debug()
    top.connect(source(y), (block, 0))
    top.connect(source(h), (block, 1))
    top.msg_connect(block, "counts", messages, "store")
    outputs = sinks(top, block)
    run(top)
    found, status = map(items, outputs)
    assert np.argwhere(status == library.ERASED).tolist() == [[4, 1], [9, 0], [9, 1], [9, 2]]
    assert np.array_equal(np.delete(found, [4, 9], 0), np.delete(bits, [4, 9], 0))
    counts = {"vectors": 60, "escalated": np.sum(status == library.ESCALATED), "erased": 4}
    assert block.counts() == counts
    assert pmt.to_python(messages.get_message(messages.num_messages() - 1)) == counts


def test_escalated_vectors_are_counted():
    y, h, _ = link("qpsk", 32, 64, 8, noise_var=1e-4, channel="kronecker", correlation=0.95)
    block = lcgnet.detector(noise_var=1e-4, outputs="status")
    (status,) = through(block, y, h)
    assert block.counts()["escalated"] == np.sum(status == library.ESCALATED) > 0


@pytest.mark.parametrize("cut", [None, 2])
def test_tags_reach_every_output_once(cut):
    y, h, _ = link("qpsk", 2, 8, 20)
    block = lcgnet.detector("zf", "qpsk", 2, 8, outputs=("symbols", "bits"))
    if cut:
        block.set_max_noutput_items(cut)
    top = gr.top_block()
    top.connect(source(y, [tag(0, "both", 1), tag(7, "y", 2), tag(19, "own", 3)]), (block, 0))
    top.connect(source(h, [tag(0, "both", 1), tag(8, "h", 4), tag(19, "own", 5)]), (block, 1))
    outputs = sinks(top, block)
    run(top)
    for sink in outputs:
        assert tags(sink) == [
            (0, "both", 1),
            (7, "y", 2),
            (8, "h", 4),
            (19, "own", 3),
            (19, "own", 5),
        ]


@pytest.mark.parametrize(
    "constellation",
    [
        digital.constellation_bpsk(),
        digital.constellation_qpsk(),
        digital.constellation_8psk(),
        digital.constellation_16qam(),
        digital.qam_constellation(16, False, "gray"),
    ],
    ids=["bpsk", "qpsk", "8psk", "16qam", "gray-16qam"],
)
def test_round_trip_through_gnu_radios_own_modulator_and_slicer(constellation):
    width = constellation.bits_per_symbol()
    bits = np.random.default_rng(1).integers(0, 2, (120, 2 * width), np.uint8)
    top = gr.top_block()
    energy = np.mean(np.abs(constellation.points()) ** 2)
    channel = lcgnet.mimo_channel(2, 8, 30, symbol_energy=energy)
    outputs = ("bits", "llrs", "symbols")
    block = lcgnet.detector("lcgnet-v", constellation, 2, 8, channel.noise_var(), outputs=outputs)
    top.connect(
        source(bits.ravel()),
        blocks.pack_k_bits_bb(width),
        digital.constellation_encoder_bc(constellation.base()),
        blocks.stream_to_vector(gr.sizeof_gr_complex, 2),
        channel,
        block,
    )
    top.connect((channel, 1), (block, 1))
    hard, llrs = sinks(top, block, 2)
    soft, sliced = blocks.vector_sink_b(), blocks.vector_sink_b()
    top.connect(
        (block, 1),
        blocks.vector_to_stream(gr.sizeof_float, 2 * width),
        digital.binary_slicer_fb(),
        soft,
    )
    top.connect(
        (block, 2),
        blocks.vector_to_stream(gr.sizeof_gr_complex, 2),
        digital.constellation_decoder_cb(constellation.base()),
        blocks.unpack_k_bits_bb(width),
        sliced,
    )
    run(top)
    for sink in (hard, soft, sliced):
        assert np.array_equal(items(sink).ravel(), bits.ravel())
    assert np.isfinite(items(llrs)).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "v-2x8-qam"}, r"(?s)2.8.*32.64|32.64.*2.8"),
        ({"model": "no such file.lcg"}, "no such file.lcg"),
        ({"model": "v-4x16-qam", "num_tx": 5, "num_rx": 9}, "lcgnet train"),
        ({"num_tx": 65}, r"65.*64"),
        ({"num_tx": 2.5}, "num_tx"),
        ({"noise_var": -10}, "not dB"),
        ({"noise_var": float("nan")}, "noise_var"),
        ({"vectors_per_channel": 0}, "vectors_per_channel"),
        ({"vectors_per_channel": 10**9}, "vectors_per_channel"),
        ({"outputs": ()}, "outputs"),
        ({"outputs": ("bits", "bits")}, "at most once"),
        ({"outputs": ("soft",)}, "llrs"),
        ({"algorithm": "mmse"}, "lmmse"),
    ],
)
def test_bad_arguments_fail_when_the_block_is_built(arguments, message):
    with pytest.raises(ValueError, match=message):
        lcgnet.detector(**arguments)


def test_a_damaged_model_fails_when_the_block_is_built(tmp_path):
    path = tmp_path / "model.lcg"
    library.save_model(library.load_model("v-32x64-qam"), path)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(library.ModelError, match=r"model\.lcg"):
        lcgnet.detector(model=path)
