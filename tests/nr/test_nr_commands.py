# SPDX-License-Identifier: GPL-3.0-or-later
import csv
import json

import numpy as np
import pytest
from nr_tools import FIXTURE, noise, sent

from lcgnet import nr
from lcgnet.cli import main


def command(*arguments):
    return main(list(map(str, arguments)))


def recorded(tmp_path, uplink):
    transmitter, payloads = sent(uplink, 3)
    samples = np.pad(transmitter.samples(payloads, 17), ((1234, 500), (0, 0)))
    samples = nr.TdlChannel(uplink, 6, "tdla30", 10, 22, frequency_offsets_hz=2000).apply(samples)
    np.save(tmp_path / "air.npy", samples)
    return samples, payloads


def test_receive_saves_the_blocks(tmp_path, capsys):
    _, payloads = recorded(tmp_path, FIXTURE)
    out, plot = tmp_path / "out.npz", tmp_path / "users.png"
    assert (
        command("receive", tmp_path / "air.npy", "--frame", FIXTURE, "-o", out, "--plot", plot) == 0
    )
    with np.load(out) as saved:
        assert saved["slot"].tolist() == [17, 18, 19] and saved["crc_ok"].all()
        assert abs(saved["frequency_offsets_hz"] - 2000).max() < 100
        for user, bits in enumerate(saved["payload_bits"]):
            np.testing.assert_array_equal(saved["payloads"][:, user, :bits], payloads[user])
    assert "RNTI" in capsys.readouterr().out and plot.stat().st_size


def test_a_recordings_sample_rate_sets_the_fft_size(tmp_path, capsys):
    samples, _ = recorded(tmp_path, FIXTURE)
    samples.tofile(tmp_path / "air.sigmf-data")
    (tmp_path / "uplink.toml").write_text(FIXTURE.read_text().replace("fft_size = 384", ""))
    for rate, works in ((23.04e6, True), (20e6, False)):
        about = {"core:datatype": "cf32_le", "core:num_channels": 6, "core:sample_rate": rate}
        meta = {"global": about | {"core:version": "1.0.0"}, "captures": [], "annotations": []}
        (tmp_path / "air.sigmf-meta").write_text(json.dumps(meta))
        status = command(
            "receive", tmp_path / "air.sigmf-meta", "--frame", tmp_path / "uplink.toml"
        )
        assert (status == 0) == works
    assert "20 MS/s" in capsys.readouterr().err


def test_receive_says_why_nothing_came(tmp_path, capsys):
    np.save(tmp_path / "noise.npy", noise((20000, 4), 0))
    out = tmp_path / "out.npz"
    assert command("receive", tmp_path / "noise.npy", "--frame", FIXTURE, "-o", out) == 1
    assert "found no slots" in capsys.readouterr().err and not out.exists()


def test_ber_sweeps_an_uplink_and_resumes(tmp_path, capsys):
    out = tmp_path / "nr.csv"
    flags = [
        "--frame",
        FIXTURE,
        "--rx",
        6,
        "--snr=-15,20",
        "--bits",
        2e4,
        "--workers",
        1,
        "-o",
        out,
    ]
    assert command("ber", *flags, "--transmissions", 2) == 0
    assert "SNR is one user's mean power" in capsys.readouterr().out
    first = out.read_text()
    assert [float(row["bler"]) for row in csv.DictReader(first.splitlines())] == [1, 0]
    assert command("ber", *flags, "--transmissions", 2) == 0 and out.read_text() == first
    assert command("ber", *flags, "--transmissions", 3) != 0


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--frame", FIXTURE, "--tx", 4], "--tx does not apply"),
        (["--frame", FIXTURE, "--detectors", "zf"], "PUSCH detector"),
        (["--frame", FIXTURE, "--rx", 2], "3 layers"),
        (["--transmissions", 2], "need --frame"),
    ],
)
def test_ber_refuses_what_does_not_fit(capsys, flags, words):
    assert command("ber", "--snr", 0, *flags) != 0
    assert words in capsys.readouterr().err
