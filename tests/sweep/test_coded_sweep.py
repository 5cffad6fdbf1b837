# SPDX-License-Identifier: GPL-3.0-or-later
import json
from pathlib import Path

import numpy as np
import pytest
from sweep_tools import ber, read_rows, run_here

from lcgnet.fec import TransportCode
from lcgnet.sweep import CodedScore, measure_coded, plan_coded_sweep, report, run_sweep

LINK = "--tx 2 --rx 2 --code 104,240 --vectors-per-channel 50 --snr 2,5 --errors 20 --bits 4e4"
SMALL = f"{LINK} --detectors zf,lmmse:rounds=3 -o ber.csv"
FIXTURE = Path(__file__).parents[1] / "fixtures" / "sweep-format-2.json"
save_plots = report.save_plots


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(report, "save_plots", lambda *_: None)
    run_here(monkeypatch, measure_coded)


def test_the_table_the_files_and_the_plots(capsys, monkeypatch):
    monkeypatch.setattr(report, "save_plots", save_plots)
    assert ber(f"{SMALL} --plot a.svg") == 0
    assert ber(f"{SMALL} --plot b.svg --show throughput") == 0
    assert "Block error rate" in Path("a.svg").read_text()
    assert "Throughput" in Path("b.svg").read_text()
    assert "SNR at a BLER of 0.1:" in capsys.readouterr().out
    rows = read_rows("ber.csv")
    for row in rows:
        assert row["bler_low"] <= row["bler"] == row["block_errors"] / row["blocks"]
        assert row["bits"] == 104 * row["blocks"] and row["ber"] <= row["bler"] < row["bler_high"]
        assert row["throughput"] == pytest.approx(2 * 104 / 120 * (1 - row["bler"]), rel=1e-5)
        assert row["ebn0_db"] == pytest.approx(row["snr_db"] - 10 * np.log10(104 / 120))
    assert rows[0]["rounds"] == 1 < rows[2]["rounds"] and rows[2]["bler_high"] < rows[0]["bler_low"]
    assert json.loads(Path("ber.json").read_text())["format"] == 2


def test_eb_n0_is_that_of_the_code_alone_over_awgn():
    flags = "--tx 2 --rx 4 --channel awgn --code 104,240 --detectors lmmse --ebn0 1.5 --errors 500"
    assert ber(f"{flags} -o ber.csv") == 0
    code, rng = TransportCode(104, 240), np.random.default_rng(0)
    mean = 4 * code.rate * 10**0.15
    signs = 2.0 * code.encode(rng.integers(0, 2, (4000, 104))) - 1
    expected = 1 - code.decode(rng.normal(mean * signs, (2 * mean) ** 0.5)).ok.mean()
    assert 0.1 < expected == pytest.approx(read_rows("ber.csv")[0]["bler"], rel=0.15)


def test_format_2_resumes_and_extends():
    """The file pins the cut into chunks and their random numbers, too."""
    flags = f"{LINK} --detectors zf --snr 2,5,8 --errors 60"
    assert ber(f"{flags} -o fresh.csv") == 0
    saved = json.loads(FIXTURE.read_text())
    Path("ber.json").write_text(json.dumps(saved | {"version": plan().version}))
    assert ber(f"{flags} -o ber.csv --extend") == 0
    for stored, fresh in zip(read_rows("ber.csv"), read_rows("fresh.csv"), strict=True):
        assert stored["blocks"] == fresh["blocks"]
        assert stored["block_errors"] == pytest.approx(fresh["block_errors"], abs=1)


def plan(**options):
    return plan_coded_sweep(2, 4, "qpsk", "lmmse", [-3], code=(104, 240), bits=10**5, **options)


@pytest.mark.parametrize("channel", ["kronecker", "tdl-a"])
def test_worker_processes_give_the_same_counts(monkeypatch, channel):
    sweep = plan(rounds=2, channel=channel, channel_options={"estimation_error_db": -20})
    expected = run_sweep(sweep, measure_coded)
    monkeypatch.undo()
    assert run_sweep(sweep, measure_coded, workers=2) == expected


def test_a_failed_crc_and_a_wrong_block_both_count():
    score = CodedScore.of([[[0, 0, 3, 5]]], [[[True, False, True, False]]], [10, 20, 30, 40], [2])
    assert (score.errors, score.undetected, score.delivered, score.counts.bits) == (3, 1, 10, 100)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--code 1/2", "such as 1000,2000"),
        ("--code 200,100", "from 228 to"),
        ("--code 100,201", "such as 202"),
        ("--rounds 3", "need a code"),
        ("--code 100,200 --rounds 0", "from 1 to 100"),
        ("--code 100,200 --rounds 2 --detectors zf", "zf cannot take a prior"),
        ("--code 100,200 --detectors lmmse:rounds=many", "from 1 to 100"),
        ("--code 1000000,16000000", "over the limit"),
    ],
)
def test_bad_flags_are_named(capsys, flags, message):
    assert ber(f"--snr 0 {flags}") == 2
    assert message in capsys.readouterr().err


def test_another_code_is_not_mixed_in(capsys):
    assert ber(SMALL) == 0
    assert ber(SMALL.replace("104,240", "104,260")) == 2
    assert "code was ldpc 104,240" in capsys.readouterr().err
    assert ber(SMALL.replace("--code 104,240", "").replace(":rounds=3", "")) == 2
    assert "and is now None" in capsys.readouterr().err
