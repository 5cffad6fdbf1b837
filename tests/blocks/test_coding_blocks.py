# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, lcgnet

from flowgraph_tools import compile_grc, items, run, run_script, sinks, source, through, write_grc
from lcgnet.fec import TransportCode

SMALL = {"k": 100, "n": 240, "constellation": "qpsk", "num_tx": 2, "vectors_per_channel": 7}


def payloads(count):
    return np.random.default_rng(0).integers(0, 2, count, np.uint8)


def messages(top, block, name):
    store = blocks.message_debug()
    top.msg_connect(block, name, store, "store")
    return lambda: [pmt.to_python(store.get_message(i)) for i in range(store.num_messages())]


@pytest.mark.parametrize("iterative", [False, True])
@pytest.mark.parametrize(
    ("link", "bits"),
    [(SMALL, 200), (SMALL | {"k": [96, 200], "n": [240, 480], "constellation": "qpsk,16qam"}, 296)],
)
def test_payloads_come_back_as_bits_and_pdus(link, bits, iterative):
    sent, top = payloads(9 * bits), gr.top_block()
    channel = lcgnet.mimo_channel(2, 4, 15, 7)
    top.connect(source(sent), lcgnet.ldpc_encoder(**link), channel)
    if iterative:
        first = last = lcgnet.iterative_receiver(**link, num_rx=4, noise_var_port=True)
        top.connect((channel, 2), (first, 2))
    else:
        first = lcgnet.detector("lmmse", link["constellation"], 2, 4, 0.02, 7, outputs="llrs")
        last = lcgnet.ldpc_decoder(**link)
        top.connect(first, last)
    for port in (0, 1):
        top.connect((channel, port), (first, port))
    (bler, received), pdus = sinks(top, last), messages(top, last, "pdus")
    run(top)
    assert np.array_equal(items(received).ravel(), sent) and items(bler).tolist() == [[0]] * 9
    assert last.counts() == {"frames": 9, "blocks": 18, "failed": 0, "rounds": 9}
    about = [(m["frame"], m["user"], m["crc_ok"]) for m, _ in pdus()]
    assert about == [(frame, user, True) for frame in range(9) for user in range(2)]
    unpacked = [np.unpackbits(data, count=m.get("bits")) for m, data in pdus()]
    assert np.array_equal(np.concatenate(unpacked), sent)


def test_one_user_of_bpsk_is_a_plain_stream_of_coded_bits():
    sent = payloads(300)
    _, coded = through(lcgnet.ldpc_encoder(100, 240, "bpsk", 1), sent, max_items=13)
    assert np.array_equal(
        coded.ravel(), TransportCode(100, 240).encode(sent.reshape(3, -1)).ravel()
    )


def clean_llrs(frames):
    return 8 * through(lcgnet.ldpc_encoder(**SMALL), payloads(200 * frames))[1].astype("f") - 4


def test_failures_are_counted_over_a_window():
    llrs = clean_llrs(5)
    llrs[18:36].reshape(-1, 2, 2)[:, 1] = np.nan
    bler, _ = through(lcgnet.ldpc_decoder(**SMALL, window=2), llrs, max_items=5)
    assert bler.ravel().tolist() == [0, 0.25, 0.25, 0, 0]


def test_a_tag_finds_the_frame_after_lost_items():
    llrs, top = np.delete(clean_llrs(4), np.s_[20:25], axis=0), gr.top_block()
    tags = [
        gr.python_to_tag({"offset": at, "key": pmt.intern("ldpc_frame"), "value": pmt.PMT_T})
        for at in (0, 18, 31, 49)
    ]
    decoder = lcgnet.ldpc_decoder(**SMALL)
    top.connect(source(llrs, tags), decoder)
    run(top)
    assert decoder.counts() == {"frames": 3, "blocks": 6, "failed": 0, "rounds": 3}


def test_rounds_can_change_and_reduce_errors():
    failed = []
    for rounds in (1, 3):
        link, top = SMALL | {"num_tx": 4}, gr.top_block()
        channel = lcgnet.mimo_channel(4, 4, 3.5, 7)
        receiver = lcgnet.iterative_receiver(**link, num_rx=4, algorithm="lmmse", rounds=2)
        receiver.set_rounds(rounds)
        receiver.set_rounds(0)
        receiver.set_noise_var(channel.noise_var())
        top.connect(lcgnet.ldpc_encoder(**link, frames=60), channel, receiver)
        top.connect((channel, 1), (receiver, 1))
        run(top)
        assert receiver.counts()["frames"] == 60
        failed.append(receiver.counts()["failed"])
    assert failed[0] > 20 and failed[1] < failed[0] / 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": 100}, "from 123 to"),
        ({"n": 241}, "such as 242"),
        ({"k": [100] * 3}, "k lists 3 users"),
        ({"constellation": ["qpsk", "16qam"]}, "has room for 480"),
    ],
)
def test_misfits_are_refused_at_once(change, message):
    with pytest.raises(ValueError, match=message):
        lcgnet.ldpc_encoder(**SMALL | change)


def test_the_defaults_connect_and_run_in_grc(tmp_path):
    report = "print(self.decoder.counts(), self.receiver.counts())"
    chain = {
        "encoder": ("lcgnet_ldpc_encoder", {"frames": "1"}),
        "channel": ("lcgnet_mimo_channel", {}),
        "detector": ("lcgnet_detector", {"output0": "llrs"}),
        "decoder": ("lcgnet_ldpc_decoder", {}),
        "receiver": ("lcgnet_iterative_receiver", {}),
        "report": ("snippet", {"section": "main_after_stop", "code": report}),
    }
    wires = ["encoder 0 channel 0", "detector 0 decoder 0"]
    wires += [f"channel {n} {name} {n}" for n in (0, 1) for name in ("detector", "receiver")]
    (program,) = compile_grc(tmp_path, write_grc(tmp_path, "chain", chain, wires))
    assert run_script(program).stdout.count("'blocks': 32, 'failed': 0") == 2
