# SPDX-License-Identifier: GPL-3.0-or-later
"""`lcgnet ber`: its flags, its files, and what it does with a result that exists."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from gnuradio.lcgnet.flowgraphs import measure_chunk
from hypothesis import given
from hypothesis import strategies as st
from sweep_tools import ber, read_rows, run_here

import lcgnet
from lcgnet.channels import make_channel
from lcgnet.cli.ber import _decibels
from lcgnet.intervals import ErrorCounts
from lcgnet.sweep import report
from lcgnet.sweep.detectors import parse_detectors
from lcgnet.sweep.plan import Sweep
from lcgnet.sweep.tally import Point, Score

SMALL = "--tx 2 --rx 8 --detectors lcgnet-v,zf --snr -4,30 --bits 1e5 -o ber.csv"
CSV, JSON = Path("ber.csv"), Path("ber.json")
FIXTURE = Path(__file__).parents[1] / "fixtures" / "sweep-format-1.json"
save_plots = report.save_plots


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(report, "save_plots", lambda *_: None)  # they take most of the time
    run_here(monkeypatch)


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def test_the_table_the_files_and_the_plots(capsys, monkeypatch):
    monkeypatch.setattr(report, "save_plots", save_plots)
    plots = "--plot a.png --plot a.pdf --plot a.svg"
    assert ber(f"{SMALL} --snr -4:4:4,30,inf --seed 7 --target-ber 0.01 --axis ebn0 {plots}") == 0
    assert CSV.read_text().startswith("detector,snr_db,bits,bit_errors,ber,")
    rows = read_rows(CSV)
    assert [row["snr_db"] for row in rows] == [-4, 0, 4, 30, np.inf] * 2
    for row in rows:
        assert row["ber_low"] <= row["ber"] == row["bit_errors"] / row["bits"] < row["ber_high"]
        assert row["bit_errors"] / 2 <= row["symbol_errors"] <= row["bit_errors"]
        assert row["bit_errors"] >= 200 or row["bits"] == 1e5
        assert row["ebn0_db"] == pytest.approx(row["snr_db"] + 3.0103, abs=1e-4)
    assert rows[0]["bits"] < 1e5

    saved = json.loads(JSON.read_text(), parse_constant=pytest.fail)
    assert (saved["version"], saved["settings"]["seed"]) == (lcgnet.__version__, 7)
    checksum = saved["settings"]["detectors"]["lcgnet-v"]["model_sha256"]
    assert checksum == lcgnet.load_model("v-2x8-qam").checksum
    out = capsys.readouterr().out
    assert "upper bound" in out and "summed over the antennas" in out
    assert 5 < float(out.split("Eb/N0 at a BER of 0.01:")[1].split()[1]) < 7
    written = files()
    assert written["a.png"].startswith(b"\x89PNG") and written["a.pdf"].startswith(b"%PDF")
    assert b"lcgnet-v" in written["a.svg"] and b"E_b/N_0" in written["a.svg"]


def test_points_can_be_given_as_ebn0():
    assert ber("--tx 2 --rx 8 --detectors zf --ebn0 -1:1.5:2 --bits 100 -o ber.csv") == 0
    assert [row["ebn0_db"] for row in read_rows(CSV)] == [-1, 0.5, 2]


def test_ranges_are_exact():
    assert _decibels("0:0.1:0.3, 20:-5:9,-1e1") == [0, 0.1, 0.2, 0.3, 20, 15, 10, -10]


def test_models_and_options_reach_their_detectors():
    lcgnet.save_model(lcgnet.load_model("s-2x8-qam"), "a, b.lcg")
    detectors = "lcgnet-s,lcgnet-v,lcgnet-v:check=false"
    flags = f"{SMALL} --detectors {detectors} --snr 25 --correlation 0.99"
    assert ber(flags, "--model", "a, b.lcg") == 0
    _, checked, bare = read_rows(CSV)
    assert checked["escalated"] > 0 == bare["escalated"] and bare["ber"] > checked["ber"]


def test_a_sorted_channel_file_is_sampled_evenly_and_known_by_its_content(capsys):
    good = make_channel("awgn", 2, 8).draw(30_000)
    bad = good * np.float32([1, 1e-5])  # the second user's bits are guesses
    np.save("h.npy", 1e-6 * np.concatenate([good, bad]))
    flags = f"{SMALL} --detectors lmmse --snr 20 --channel-file"
    assert ber(flags, "h.npy") == 0
    assert read_rows(CSV)[0]["ber"] == pytest.approx(1 / 8, rel=0.06)
    Path("h.npy").rename("moved.npy")
    assert ber(flags, "moved.npy") == 0
    np.save("moved.npy", good)
    assert ber(flags, "moved.npy") == 2
    assert "sha256 was" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--snr 8:20", "FIRST:STEP:LAST"),
        ("--snr 0:20:2", "FIRST:STEP:LAST"),
        ("--snr 0:0:2", "FIRST:STEP:LAST"),
        ("--snr 0:1e-9:2", "at most 1000"),
        ("--snr nan", "NaN"),
        ("--snr -inf", "-Infinity"),
        ("--bits 0", "whole number"),
        ("--errors 2.5", "whole number"),
        ("--seed -1", "seed"),
        ("--workers 0", "--workers"),
        ("--tx 9", "more users"),
        ("--vectors-per-channel 0", "--vectors-per-channel"),
        ("--detectors zf,zf", "twice"),
        ("--detectors ,", "empty"),
        ("--detectors mmse", "lmmse"),
        ("--detectors zf:5", "cg:iterations=5"),
        ("--detectors zf:num_tx=5", "num_tx"),
        ("--detectors lcgnet-v:check=no", "true or false"),
        ("--model s-2x8-qam", "lcgnet-s model"),
        ("--channel-file none.npy", "none.npy"),
        ("--target-ber 2", "--target-ber"),
        ("--plot a.jpg", ".pdf"),
        ("--plot nowhere/a.png", "no folder"),
        ("-o ber.png", ".csv"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(flags, message, capsys):
    assert ber(f"{SMALL} {flags}") == 2
    assert message in capsys.readouterr().err
    assert not files()


def test_another_result_is_never_overwritten_silently(capsys):
    assert ber(SMALL) == 0
    before = files()
    changes = ["--seed 1", "--snr 0", "--errors 9", "--bits 1e6", "--detectors zf", "--doppler 1"]
    changes += ["--constellation bpsk", "--estimation-error -9", "--vectors-per-channel 2"]
    for change in [*changes, "--extend --seed 1", "--extend --bits 10"]:
        assert ber(f"{SMALL} {change}") == 2
        assert "other settings" in capsys.readouterr().err
        assert files() == before
    assert ber(f"{SMALL} --seed 1 --overwrite") == 0
    assert files()["ber.csv"] != before["ber.csv"]


@pytest.mark.parametrize("name", ["ber.csv", "ber.json", "ber.png"])
@pytest.mark.parametrize("content", [b"mine", b"[1]", b'{"kind": 3}', b"\xff\xfe\x00"])
def test_a_strange_file_is_left_alone(name, content, capsys):
    Path(name).write_bytes(content)
    assert ber(SMALL) == 2
    assert name in capsys.readouterr().err
    assert files() == {name: content}


def test_a_finished_sweep_is_not_run_again_and_an_edited_csv_is_kept(monkeypatch, capsys):
    assert ber(SMALL) == 0
    before = files()
    run_here(monkeypatch, measure=None)
    CSV.unlink()
    assert ber(SMALL) == 0
    assert files() == before
    for edited in (before["ber.csv"] + b"a note\n", before["ber.csv"].replace(b"100000", b"7")):
        CSV.write_bytes(edited)
        assert ber(SMALL) == 2
        assert "edited" in capsys.readouterr().err and CSV.read_bytes() == edited


def test_an_interrupted_sweep_keeps_its_chunks(monkeypatch):
    measured = []

    def interrupt_once(sweep, chunk):
        if len(measured) == 6 and not Path("stopped").exists():
            Path("stopped").touch()
            raise KeyboardInterrupt
        measured.append(chunk)
        return measure_chunk(sweep, chunk)

    flags = f"{SMALL} --snr 20,30 --bits 4e5"
    assert ber(f"{flags} -o whole.csv") == 0
    run_here(monkeypatch, interrupt_once)
    assert ber(flags) == 130
    assert not json.loads(JSON.read_text())["finished"]
    assert ber(flags) == 0
    assert len(measured) == len(set(measured)) > 6
    assert CSV.read_bytes() == Path("whole.csv").read_bytes()


def test_an_extended_sweep_equals_a_fresh_one():
    more = "--errors 5000 --bits 3e5"
    assert ber(SMALL) == ber(f"{SMALL} {more} --snr 2 --extend") == 0
    assert ber(f"{SMALL} {more} --snr -4,2,30 -o fresh.csv") == 0
    assert CSV.read_bytes() == Path("fresh.csv").read_bytes()


def test_format_1_still_gives_its_counts(monkeypatch, capsys):
    """The file pins the cut into chunks and their random numbers, too."""
    flags = "--tx 2 --rx 8 --detectors zf --snr 0,3 --errors 300 --bits 5e4 -o ber.csv"
    assert ber(f"{flags} -o fresh.csv") == 0
    shutil.copy(FIXTURE, JSON)
    monkeypatch.setattr(lcgnet, "__version__", "9.9")
    assert ber(flags) == 0
    for stored, fresh in zip(read_rows(CSV), read_rows("fresh.csv"), strict=True):
        assert stored.pop("detector") == fresh.pop("detector")
        assert stored == pytest.approx(fresh, rel=1e-4)
    assert ber(f"{flags} --bits 1e6 --extend") == 2
    assert "begun by gr-lcgnet 0.1.0" in capsys.readouterr().err


@pytest.mark.filterwarnings("always")
def test_a_released_sweep_of_lcgnet_x_opens_and_goes_on(monkeypatch, capsys):
    flags = "--tx 2 --rx 8 --snr 0,3 --errors 300 --bits 5e4 -o ber.csv"
    shutil.copy(FIXTURE.with_name("sweep-format-1-lcgnet-x.json"), JSON)
    stored = json.loads(JSON.read_text())
    monkeypatch.setattr(lcgnet, "__version__", "0.7.0")
    assert ber(flags) == 0
    assert json.loads(JSON.read_text()) == stored
    assert ber(f"{flags} --snr 1 --extend") == 0
    assert "mixed with new ones" in capsys.readouterr().err
    saved = json.loads(JSON.read_text())
    assert saved["points"][::2] == stored["points"] and saved["begun_with"]["version"] == "0.1.0"


@given(order=st.permutations(range(9)), errors=st.integers(1, 50), bits=st.integers(1, 10**6))
def test_the_order_of_arrival_is_no_matter(order, errors, bits):
    sweep = Sweep(2, 64, "bpsk", parse_detectors("zf", [], "bpsk", 2, 64), (0,), errors, bits)

    def result(numbers):
        point = Point(sweep, 0)
        for chunk in filter(None, (sweep.chunk(0, number) for number in numbers)):
            counts = ErrorCounts(chunk.groups, 2 * chunk.groups, chunk.number)
            point.add(chunk.number, {"zf": Score(counts, error_energy=0.1 * chunk.number)})
        return point.is_done, point.scores

    assert result(order) == result(range(9))
