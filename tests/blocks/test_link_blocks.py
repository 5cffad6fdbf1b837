# SPDX-License-Identifier: GPL-3.0-or-later
"""The symbol source, the channel and the stream adapters."""

import numpy as np
import pytest
from gnuradio import blocks, digital, gr, lcgnet

from flowgraph_tools import items, run, sinks, source, through
from lcgnet import as_constellation
from lcgnet.channels import CHANNELS, make_channel
from link_tools import tag, tags


@pytest.mark.parametrize("constellation", ["bpsk", "64qam", digital.constellation_qpsk()])
def test_the_source_sends_fair_bits_and_their_symbols(constellation):
    symbols, bits = through(lcgnet.symbol_source(constellation, 3, 5, count=1e3))
    assert symbols.shape == (1000, 15)
    assert np.array_equal(symbols, as_constellation(constellation).modulate(bits))
    assert np.abs(bits.mean(axis=0) - 0.5).max() < 0.07
    assert np.abs(np.corrcoef(bits.T) - np.eye(bits.shape[1])).max() < 0.16


def test_the_source_depends_on_its_seed_alone():
    def bits(seed, cut):
        return through(lcgnet.symbol_source("qpsk", 3, seed=seed, count=50), max_items=cut)[1]

    assert np.array_equal(bits(1, None), bits(1, 7))
    assert not np.array_equal(bits(1, None), bits(2, None))


def test_an_endless_source_needs_no_bits_connection():
    top, sink = gr.top_block(), blocks.vector_sink_c(2)
    top.connect(lcgnet.symbol_source("qpsk", 2), blocks.head(16, 20000), sink)
    run(top)
    assert len(items(sink)) == 20000


def sent(count, length):
    return through(lcgnet.symbol_source("qpsk", length, count=count))[0]


@pytest.mark.parametrize("name", CHANNELS)
def test_the_channel_is_the_librarys_however_the_stream_is_cut(name, tmp_path):
    options = {}
    if name == "file":
        options["path"] = tmp_path / "h.npy"
        np.save(options["path"], make_channel("rayleigh", 3, 7).draw(11))
    symbols = sent(40, 6)

    def outputs(cut):
        block = lcgnet.mimo_channel(3, 7, 10, 2, name, seed=5, **options)
        return through(block, symbols, max_items=cut)

    whole = outputs(None)
    expected = make_channel(name, 3, 7, 5, fast=True, **options).draw(40)
    assert np.array_equal(whole[1].ravel(), expected.ravel())
    for a, b in zip(whole, outputs(3), strict=True):
        assert np.array_equal(a, b)


def received(block, symbols):
    """Return H s and the noise, for a 2×4 channel with one vector an item."""
    y, h, noise_var = through(block, symbols)
    signal = (h.reshape(-1, 4, 2) @ symbols[:, :, None])[:, :, 0]
    return signal, y - signal, noise_var


def power(values):
    return np.mean(np.abs(values) ** 2)


@pytest.mark.parametrize("energy", [1, 4])
def test_the_snr_is_signal_power_over_noise_power(energy):
    block = lcgnet.mimo_channel(2, 4, 0, symbol_energy=energy)
    block.set_snr_db(7)
    signal, noise, noise_var = received(block, sent(4000, 2) * np.float32(energy**0.5))
    assert 10 * np.log10(power(signal) / power(noise)) == pytest.approx(7, abs=0.2)
    assert noise_var == pytest.approx(block.noise_var())
    assert block.noise_var() == pytest.approx(energy * 0.5 * 10**-0.7)


def test_the_snr_holds_for_a_file_in_its_own_scale():
    matrices = 1e-3 * make_channel("rayleigh", 2, 4).draw(100)
    block = lcgnet.mimo_channel(2, 4, 7, channel="file", matrices=matrices, normalise=False)
    signal, noise, _ = received(block, sent(4000, 2))
    assert 10 * np.log10(power(signal) / power(noise)) == pytest.approx(7, abs=0.2)


def test_the_estimation_error_is_on_h_and_not_on_y():
    symbols = sent(2000, 2)
    y, h, _ = through(lcgnet.mimo_channel(2, 4, np.inf), symbols)
    same_y, estimate, _ = through(
        lcgnet.mimo_channel(2, 4, np.inf, estimation_error_db=-20), symbols
    )
    assert np.allclose(y, (h.reshape(-1, 4, 2) @ symbols[:, :, None])[:, :, 0], atol=1e-6)
    assert np.array_equal(y, same_y)
    assert power(estimate - h) / power(h) == pytest.approx(0.01, rel=0.05)


def test_a_tag_on_the_symbols_leaves_the_link_once():
    top, channel = gr.top_block(), lcgnet.mimo_channel(2, 4)
    detector = lcgnet.detector("lmmse", "qpsk", 2, 4, outputs="bits", noise_var_port=True)
    counter = lcgnet.ber_counter(4)
    top.connect(source(sent(9, 2), [tag(5, "frame", 1)]), channel)
    for port in range(3):
        top.connect((channel, port), (detector, port))
    for port in range(2):
        top.connect(detector, (counter, port))
    (sink,) = sinks(top, counter, 1)
    run(top)
    assert tags(sink) == [(5, "frame", 1)]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lcgnet.symbol_source("8qam"), "16qam"),
        (lambda: lcgnet.symbol_source(count=-1), "count"),
        (lambda: lcgnet.symbol_source(seed=-1), "seed"),
        (lambda: lcgnet.mimo_channel(8, 4), r"8.*4"),
        (lambda: lcgnet.mimo_channel(snr_db=float("nan")), "snr_db"),
        (lambda: lcgnet.mimo_channel(channel="rice"), "rayleigh"),
        (lambda: lcgnet.mimo_channel(symbol_energy=0), "symbol_energy"),
        (lambda: lcgnet.split_streams(8, 0), "num_streams"),
        (lambda: lcgnet.merge_streams(1, 3, 1, [2, 4]), "width lists 2 streams"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("vectors", "width"), [(1, 1), (2, 1), (2, 4), (1, [2, 6, 1]), (3, [4, 2, 2])]
)
def test_split_gives_each_user_a_stream_and_merge_undoes_it(vectors, width):
    widths = np.broadcast_to(width, 3)
    values = np.arange(5000 * vectors * sum(widths), dtype=np.float32).reshape(5000, vectors, -1)
    own = np.split(values, np.cumsum(widths), 2)
    split = lcgnet.split_streams(gr.sizeof_float, 3, vectors, width)
    merge = lcgnet.merge_streams(gr.sizeof_float, 3, vectors, width)
    top, merged = gr.top_block(), blocks.vector_sink_f(values[0].size)
    users = [blocks.vector_sink_f() for _ in range(3)]
    top.connect(source(values, [tag(5, "frame", 1)]), split)
    for user, sink in enumerate(users):
        top.connect((split, user), sink)
        top.connect((split, user), (merge, user))
    top.connect(merge, merged)
    run(top)
    for user, sink in enumerate(users):
        assert np.array_equal(sink.data(), own[user].ravel())
        assert tags(sink) == [(5 * vectors * widths[user], "frame", 1)]
    assert np.array_equal(merged.data(), values.ravel())
