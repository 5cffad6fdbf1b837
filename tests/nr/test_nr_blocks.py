# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, lcgnet
from nr_tools import FIXTURE, described

from flowgraph_tools import compile_grc, run, run_script, wait_until, write_grc


class Link:
    def __init__(self, uplink, snr_db=25, receiving=(), **sending):
        self.top, self.store = gr.top_block(), blocks.message_debug()
        self.transmitter = lcgnet.pusch_transmitter(uplink, **sending)
        channel = lcgnet.pusch_channel(uplink, num_rx=6, snr_db=snr_db, frequency_offsets_hz=700)
        self.receiver = lcgnet.pusch_receiver(uplink, 6, **dict(receiving))
        for layer in range(self.transmitter.uplink.layers):
            self.top.connect((self.transmitter, layer), (channel, layer))
        for antenna in range(6):
            self.top.connect((channel, antenna), (self.receiver, antenna))
        self.top.msg_connect(self.transmitter, "applied", self.receiver, "allocation")
        self.top.msg_connect(self.receiver, "pdus", self.store, "store")

    def post(self, port, message):
        self.transmitter._sender.to_basic_block()._post(pmt.intern(port), message)

    def pdus(self):
        return [pmt.to_python(self.store.get_message(i)) for i in range(self.store.num_messages())]


def test_pdus_come_through_split_and_padded():
    link = Link(described(2), idle="wait", slots=3)
    data = np.random.default_rng(0).integers(0, 256, 300).tolist()
    link.post("pdus", pmt.cons(pmt.to_pmt({"user": 1}), pmt.init_u8vector(300, data)))
    run(link.top)
    assert [(a["user"], a["rnti"], a["slot"], a["crc_ok"]) for a, _ in link.pdus()] == [
        (1, 101, n, True) for n in range(3)
    ]
    assert np.concatenate([b for _, b in link.pdus()]).tolist() == data + [0] * (3 * 145 - 300)
    assert link.receiver.counts() == {"slots": 3, "passed": 3, "failed": 3}


def test_the_allocation_changes_by_message(caplog):
    link = Link(described(2), slots=8)
    link.post("allocation", pmt.cons(pmt.intern("mcs"), pmt.from_long(99)))
    link.post("allocation", pmt.to_pmt({"slot": 2, "user": 0, "mcs": 0}))
    link.post(
        "allocation", pmt.to_pmt({"slot": 5, "users": [{"rnti": 9, "ports": [2, 3], "mcs": 10}]})
    )
    run(link.top)
    sizes = [len(data) for about, data in link.pdus() if about["user"] == 0]
    assert sizes == [145] * 2 + [26] * 3 + [285] * 3
    assert "keeps its allocation" in caplog.text and "99" in caplog.text


def test_failed_blocks_are_held_back_or_marked():
    for pass_failed in (False, True):
        link = Link(described(1, 12, 28), -3, {"pass_failed": pass_failed}, slots=2)
        run(link.top)
        assert [about["crc_ok"] for about, _ in link.pdus()] == [False] * 2 * pass_failed


def test_the_displays_get_symbols_and_throughput():
    link = Link(described(1, mcs=4), receiving={"shown": 1})
    symbols, rates = blocks.vector_sink_c(), blocks.vector_sink_f()
    link.top.connect((link.receiver, 0), symbols)
    link.top.connect((link.receiver, 1), rates)
    link.top.start()
    wait_until(lambda: len(rates.data()) > 600)
    link.top.stop()
    link.top.wait()
    assert np.allclose(rates.data(), link.receiver.uplink.payload_bits[0] / 500)
    assert np.allclose(np.abs(symbols.data()), 1, atol=0.15)


def test_sizes_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match=r"set to 2 layers.*has 4"):
        lcgnet.pusch_transmitter(str(FIXTURE), 2)
    with pytest.raises(ValueError, match=r"4 layers.*not 2"):
        lcgnet.pusch_receiver(num_rx=2)


def test_the_chain_runs_with_its_defaults(tmp_path):
    chain = {
        "sender": ("lcgnet_pusch_transmitter", {"slots": "2"}),
        "air": ("lcgnet_pusch_channel", {}),
        "receiver": ("lcgnet_pusch_receiver", {}),
        "printer": ("blocks_message_debug", {"en_uvec": "False"}),
    }
    wires = [f"sender {n} air {n}" for n in range(4)] + [f"air {n} receiver {n}" for n in range(8)]
    wires.append("receiver pdus printer print")
    (program,) = compile_grc(tmp_path, write_grc(tmp_path, "chain", chain, wires))
    assert run_script(program).stdout.count("(crc_ok . #t)") == 8
