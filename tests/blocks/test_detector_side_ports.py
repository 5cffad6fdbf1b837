# SPDX-License-Identifier: GPL-3.0-or-later
"""The detector block with what a real receiver knows, and QLcgNetV."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, lcgnet

from flowgraph_tools import run, sinks, source, through
from lcgnet import Detector, load_model
from lcgnet.gaussian import ComplexNormal
from link_tools import link


def test_the_estimate_mends_a_wrong_noise_variance():
    y, h, bits = link("64qam", 8, 16, 300, noise_var=5e-4)
    block = lcgnet.detector("lmmse", "64qam", 8, 16, outputs="bits")
    assert np.mean(through(block, y, h)[0] != bits) > 0.01
    block = lcgnet.detector("lmmse", "64qam", 8, 16, outputs="bits")
    assert block.set_noise_var(None) and block.noise_var() is None
    assert np.mean(through(block, y, h)[0] != bits) < 1e-3


def jammed(count=60, vectors=3):
    y, h, bits = link("16qam", 2, 8, count, vectors, noise_var=1e-3)
    normal = ComplexNormal(1)
    jammer = normal.draw((count, 1, 8))
    covariance = jammer.swapaxes(1, 2) * jammer.conj() + 1e-3 * np.eye(8)
    return y + normal.draw((count, vectors, 1)) * jammer, h, bits, covariance.astype(np.complex64)


def test_the_covariance_port_nulls_a_jammer():
    y, h, bits, covariance = jammed()
    sizes = {"num_tx": 2, "num_rx": 8, "vectors_per_channel": 3, "outputs": "bits"}
    (white,) = through(lcgnet.detector("lcgnet-x", "16qam", noise_var=None, **sizes), y, h)
    block = lcgnet.detector("lcgnet-x", "16qam", noise_cov_port=True, **sizes)
    assert np.array_equal(through(block, y, h, covariance)[0], bits)
    assert np.mean(white != bits) > 0.1
    assert not block.set_noise_var(0.1)


@pytest.mark.parametrize("cut", [None, 7])
def test_the_prior_comes_last_and_gives_the_library_s_llrs(cut):
    y, h, bits, covariance = jammed()
    prior = (2 * bits.astype(np.float32) - 1) * 3
    ports = {"noise_cov_port": True, "prior_port": True}
    block = lcgnet.detector("lmmse", "16qam", 2, 8, None, 3, outputs="llrs", **ports)
    (llrs,) = through(block, y, h, covariance, prior, max_items=cut)
    side = {"noise_cov": covariance, "prior": prior.reshape(60, 3, 8)}
    expected = Detector("lmmse", "16qam").detect(y, h, soft=True, **side).llrs
    assert np.array_equal(llrs, expected.reshape(60, -1))


def test_what_an_algorithm_cannot_take_is_refused_when_it_is_built_or_switched_to():
    with pytest.raises(ValueError, match="zf cannot take a prior"):
        lcgnet.detector("zf", "qpsk", 2, 8, prior_port=True)
    with pytest.raises(ValueError, match="noise_cov holds the noise too"):
        lcgnet.detector(noise_var_port=True, noise_cov_port=True)
    block = lcgnet.detector("lmmse", "qpsk", 2, 8, prior_port=True)
    assert not block.set_algorithm("zf") and block.algorithm() == "lmmse"


@pytest.mark.parametrize("with_covariance", [False, True])
def test_quality_follows_the_noise_however_it_is_known(with_covariance):
    constellations, top = ["qpsk", "16qam"], gr.top_block()
    channel = lcgnet.mimo_channel(2, 8, 20, 50, "awgn")
    detector = lcgnet.detector(
        "lcgnet-x", constellations, 2, 8, None, 50, noise_cov_port=with_covariance
    )
    top.connect(lcgnet.symbol_source(constellations, 2, 50, count=20), channel, detector)
    top.connect((channel, 1), (detector, 1))
    if with_covariance:
        covariance = (channel.noise_var() * np.eye(8)[None]).astype(np.complex64)
        top.connect(source(covariance, repeat=True), (detector, 2))
    reports = blocks.message_debug()
    top.msg_connect(detector, "quality", reports, "store")
    sinks(top, detector)
    run(top)
    report = pmt.to_python(reports.get_message(0))
    expected = -10 * np.log10(channel.noise_var())
    assert report["sinr_db"] == pytest.approx([expected] * 2, abs=1)
    assert report["evm_db"] == pytest.approx([-expected] * 2, abs=1.5)


@pytest.mark.parametrize(
    ("constellation", "num_tx", "num_rx"), [("qpsk", 32, 64), ("16qam", 4, 8), ("bpsk", 12, 48)]
)
def test_qlcgnet_v_has_4_bit_steps_at_any_size_and_loses_little(constellation, num_tx, num_rx):
    y, h, _ = link(constellation, num_tx, num_rx, 100)
    errors = {}
    for name in ("lcgnet-v", "qlcgnet-v"):
        block = lcgnet.detector(
            name, constellation, num_tx, num_rx, 0.01, outputs=("estimates", "symbols"), check=False
        )
        errors[name] = np.mean(np.abs(np.subtract(*through(block, y, h))) ** 2)
    assert block.algorithm() == "qlcgnet-v"
    assert all(len(tensor.table) <= 16 for tensor in block.model().tensors.values())
    assert 10 * np.log10(errors["qlcgnet-v"] / errors["lcgnet-v"]) < 0.1


def test_qlcgnet_v_takes_the_fine_tuned_model_where_there_is_one():
    block = lcgnet.detector("lmmse", "bpsk")
    assert block.set_algorithm("qlcgnet-v")
    assert block.model().checksum == load_model("v-32x64-bpsk-q4").checksum
