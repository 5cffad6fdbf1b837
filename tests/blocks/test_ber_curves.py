# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that steps the SNR, and the channel's message port."""

import pmt
import pytest
from gnuradio import blocks, gr, lcgnet
from scipy import stats

from flowgraph_tools import wait_until


def test_each_item_is_counted_at_its_own_snr():
    top = gr.top_block()
    source, channel = lcgnet.symbol_source("bpsk", 4), lcgnet.mimo_channel(4, 4, -20, 1, "awgn")
    detector = lcgnet.detector("zf", "bpsk", 4, 4, outputs="bits", noise_var_port=True)
    sink = lcgnet.ber_curves(4, ["zf", "perfect"], [4, -2, 40], dwell=100)
    top.connect(source, channel, detector, (sink, 1))
    for port in (1, 2):
        top.connect((channel, port), (detector, port))
    for port in (0, 2):
        top.connect((source, 1), (sink, port))
    top.msg_connect(sink, "snr_db", channel, "snr_db")

    def counted():
        curve = sink.curves()["zf"]
        return len(curve) == 3 and min(counts.bits for counts in curve.values()) > 200_000

    top.start()
    try:
        wait_until(counted)
    finally:
        top.stop()
        top.wait()
    curves = sink.curves()
    for snr_db, counts in curves["zf"].items():
        assert counts.ber == pytest.approx(stats.norm.sf((2 * 10 ** (snr_db / 10)) ** 0.5), rel=0.1)
        assert (curves["perfect"][snr_db].bits, curves["perfect"][snr_db].errors) == (
            counts.bits,
            0,
        )


def test_the_channel_refuses_a_bad_message_and_takes_a_good_one(caplog):
    top, channel = gr.top_block(), lcgnet.mimo_channel(1, 1, 0)
    top.connect(lcgnet.symbol_source("bpsk", 1), channel, blocks.null_sink(8))
    top.connect((channel, 1), blocks.null_sink(8))
    top.start()
    try:
        for message in (pmt.intern("loud"), pmt.from_long(10)):
            channel.to_basic_block()._post(pmt.intern("snr_db"), message)
        wait_until(lambda: channel.noise_var() != 1)
    finally:
        top.stop()
        top.wait()
    assert channel.noise_var() == pytest.approx(0.1)
    assert "keeps its SNR" in caplog.text and "loud" in caplog.text


@pytest.mark.parametrize(
    "arguments",
    [{"labels": ["a", "a"]}, {"snrs_db": []}, {"snrs_db": [float("nan")]}, {"dwell": 0}],
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        lcgnet.ber_curves(**arguments)
