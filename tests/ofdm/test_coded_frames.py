# SPDX-License-Identifier: GPL-3.0-or-later
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, lcgnet

from flowgraph_tools import run, source
from lcgnet.cli import main
from lcgnet.fec import TransportCode
from lcgnet.ofdm import load_frame
from lcgnet.ofdm.coding import layout_of
from lcgnet.ofdm.modulation import modulate
from lcgnet.ofdm.multipath import MultipathChannel
from lcgnet.receiver import Receiver

CODED = {"users": 2, "data_symbols": 10, "code": "ldpc"}


@pytest.mark.parametrize(("rate", "bits"), [(None, 240), (0.75, 360), ("2/3", 320), ("5 / 7", 336)])
def test_payloads_are_whole_bytes_at_the_rate_or_under(rate, bits):
    frame = load_frame(**CODED, code_rate=rate, constellation=["bpsk", "16qam"])
    assert frame.payload_bits == (bits, 4 * bits)


def test_the_bits_on_the_air_are_as_the_manual_says():
    register = [int(bit) for bit in "000000010101001"]
    for _ in range(2 * 1920):
        register.append(register[-14] ^ register[-15])
    payload = np.arange(960) % 3 % 2
    expected = TransportCode(960, 1920, 0, 4).encode(payload) ^ register[15 + 1920 :]
    assert np.array_equal(layout_of(load_frame(**CODED)).codes[1].encode(payload), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"code": "turbo"}, 'code is "ldpc"'),
        ({"code": None, "code_rate": 0.5}, 'code is "ldpc"'),
        *(({"code_rate": rate}, "at most 15/16") for rate in (1, 0, "1/0", "1e999999", [0.5], 658)),
        ({"code_rate": 0.001}, "hold no payload"),
        ({"code_rate": 0.9, "data_symbols": 1, "constellation": "qpsk"}, "does not fit"),
    ],
)
def test_a_bad_code_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        load_frame(**CODED | change)


FIXTURE = Path(__file__).parents[1] / "fixtures" / "frame-format-2-coded.toml"


def record(frame, frames, snr_db, spoil=lambda symbols: symbols):
    rng = np.random.default_rng(0)
    payloads = [rng.integers(0, 2, (frames, k), np.uint8) for k in frame.payload_bits]
    payloads[0][0] = 0
    waves = [modulate(frame, each) for each in spoil(layout_of(frame).modulate(payloads))]
    sent = np.concatenate([np.pad(wave, ((100, 40), (0, 0))) for wave in waves])
    return MultipathChannel(frame.users, 4, snr_db)(sent), np.concatenate(payloads, axis=1)


def test_the_command_saves_payloads_and_counts_failures(tmp_path, capsys):
    def spoil(symbols):
        symbols[2, :, 1] = symbols[2, ::-1, 1]
        return symbols

    frame, capture, out = load_frame(FIXTURE), tmp_path / "in.npy", tmp_path / "out.npz"
    samples, payloads = record(frame, 4, 25, spoil)
    np.save(capture, samples)
    assert main(["receive", str(capture), "--frame", str(FIXTURE), "-o", str(out)]) == 0
    saved = np.load(out)
    right = [(saved["payloads"] == payloads)[:, own].all(1) for own in frame.payload_columns]
    assert np.array_equal(saved["crc_ok"].T, right)
    assert np.argwhere(~saved["crc_ok"]).tolist() == [[2, 1]]
    header, *users = capsys.readouterr().out.splitlines()[-3:]
    assert header.endswith("failed CRCs") and [line[-1] for line in users] == ["0", "1"]


def test_the_code_corrects_a_weak_link():
    frame = load_frame(**CODED | {"data_symbols": 20})
    samples, payloads = record(frame, 6, 8.5)
    receiver = Receiver(frame, 4)
    results = receiver.push(samples) + receiver.flush()
    sent = layout_of(frame).encode([payloads[:, own] for own in frame.payload_columns])
    assert np.mean([result.bits for result in results] != sent) > 0.02
    assert np.array_equal([result.payloads for result in results], payloads)


def test_payloads_need_a_code_and_llrs():
    with pytest.raises(ValueError, match="need a frame with a code"):
        Receiver(load_frame(users=2), 4, outputs="payloads")
    with pytest.raises(ValueError, match="gives no soft output"):
        Receiver(load_frame(**CODED), 4, "sphere", outputs="payloads")


def test_the_blocks_carry_payloads():
    frame, top, store = load_frame(FIXTURE), gr.top_block(), blocks.message_debug()
    sent = [np.random.default_rng(k).integers(0, 2, (3, k), np.uint8) for k in frame.payload_bits]
    transmitter, channel = (
        lcgnet.ofdm_transmitter(frame, 50),
        lcgnet.ofdm_channel(2, 4, 25, vector=True),
    )
    receiver = lcgnet.ofdm_receiver(frame, 4, outputs=(), vector=True)
    for user, bits in enumerate(sent):
        top.connect(source(bits.ravel()), (transmitter, user))
        top.connect((transmitter, user), (channel, user))
    top.connect(channel, receiver)
    top.msg_connect(receiver, "pdus", store, "store")
    run(top)
    assert store.num_messages() == 6
    for about, data in (pmt.to_python(store.get_message(i)) for i in range(6)):
        assert about["crc_ok"] is True
        assert np.array_equal(np.unpackbits(data), sent[about["user"]][about["frame"]])
