# SPDX-License-Identifier: GPL-3.0-or-later
"""`lcgnet receive`."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from ofdm_tools import GAP, PERIOD, RENEW, SHORT, error_rate, noise, record
from trace_tools import Trace

from lcgnet import cli

SAMPLES, SYMBOLS = record(frames=2)
FRAME = ["--frame", str(RENEW), "--data-symbols", "12"]


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def receive(*arguments, frame=FRAME):
    assert cli.main(["receive", *map(str, arguments), *frame, "-o", "out.npz"]) == 0
    with np.load("out.npz") as results:
        return dict(results)


def sigmf(name, samples, datatype="cf32_le", captures=()):
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    (np.round(parts * 8000).astype("<i2") if datatype == "ci16_le" else parts).tofile(
        f"{name}.sigmf-data"
    )
    fields = {"datatype": datatype, "num_channels": samples.shape[1], "sample_rate": 5e6}
    content = {
        "global": {f"core:{key}": value for key, value in (fields | {"version": "1.2.0"}).items()},
        "captures": [{"core:sample_start": 0}, *captures],
        "annotations": [],
    }
    with open(f"{name}.sigmf-meta", "w") as file:
        json.dump(content, file)
    return f"{name}.sigmf-meta"


def saved(form):
    if form == "npy":
        np.save("x.npy", SAMPLES.T)
        return ["x.npy"]
    if form == "mat":
        scipy.io.savemat("x.mat", {"iq": SAMPLES.astype(complex), "rate": 5e6})
        return ["x.mat"]
    if form == "raw files":
        for antenna, stream in enumerate(SAMPLES.T):
            stream.tofile(f"{antenna}.cf32")
        return [f"{antenna}.cf32" for antenna in range(8)]
    if form == "one raw file":
        SAMPLES.tofile("x.cf32")
        return ["x.cf32", "--rx", 8]
    if form in ("sc16", "dat"):
        np.round(SAMPLES.view("f4") * 4000).astype("<i2").tofile(f"x.{form}")
        return [f"x.{form}", "--rx", 8, *["--sample-type", "sc16"] * (form == "dat")]
    if form == "sigmf files":
        return [sigmf("a", SAMPLES[:, :1]), "a.sigmf-data", sigmf("b", SAMPLES[:, 1:])]
    return [sigmf("x", SAMPLES, form)]


@pytest.mark.parametrize(
    "form",
    ["npy", "mat", "raw files", "one raw file", "sc16", "dat", "cf32_le", "ci16_le", "sigmf files"],
)
def test_every_format_gives_the_sent_symbols_in_order(form, capsys):
    results = receive(*saved(form))
    assert results["symbols"].shape == (2 * SHORT.vectors, 2)
    assert error_rate(results["symbols"], SYMBOLS) == 0
    assert np.array_equal(SHORT.constellation.modulate(results["bits"]), results["symbols"])
    assert results["frame_start"] == pytest.approx([GAP, GAP + PERIOD], abs=6)
    assert results["sinr_db"].shape == (2, 2)
    printed = capsys.readouterr()
    assert "8 antennas" in printed.out and "2 decoded, 0 dropped" in printed.out
    assert not printed.err


@pytest.mark.parametrize("name", "ab")
def test_the_captures_have_far_fewer_errors_than_a_plain_receiver(shared_data, name):
    """RENEW's captures, on which a plain receiver gets 5.5% and 6.5% wrong."""
    folder = shared_data / "over-the-air"
    results = receive(folder / f"capture_{name}.mat", frame=FRAME[:2])
    assert (
        error_rate(results["symbols"], np.load(folder / f"capture_{name}_vectors.npz")["sent"])
        < 2e-3
    )


def test_noise_gives_no_frames(capsys):
    np.save("x.npy", noise(20_000, 8))
    Path("out.npz").write_text("earlier results")
    assert cli.main(["receive", "x.npy", *FRAME, "-o", "out.npz"]) == 1
    printed = capsys.readouterr()
    assert "20000 samples, 8 antennas" in printed.out
    assert printed.err.startswith("lcgnet: error: no frame") and len(printed.err.splitlines()) > 1
    assert Path("out.npz").read_text() == "earlier results"


def test_a_cut_recording_gives_its_whole_frames_and_a_warning(capsys):
    np.save("x.npy", SAMPLES[:-400])
    assert error_rate(receive("x.npy")["symbols"], SYMBOLS[0]) == 0
    assert "the stream ends inside it" in capsys.readouterr().err


def test_a_sigmf_file_that_is_cut_inside_a_sample_is_read(capsys):
    name = sigmf("x", SAMPLES)
    with open("x.sigmf-data", "r+b") as file:
        file.truncate(SAMPLES[:-400].nbytes + 21)
    assert error_rate(receive(name)["symbols"], SYMBOLS[0]) == 0
    assert "the stream ends inside it" in capsys.readouterr().err


def test_a_gap_between_sigmf_captures_drops_its_frame(capsys):
    name = sigmf("x", SAMPLES, captures=[{"core:sample_start": 700, "core:global_index": 9000}])
    assert error_rate(receive(name)["symbols"], SYMBOLS[1]) == 0
    assert "samples were lost inside it" in capsys.readouterr().err


def test_the_other_outputs(tmp_path):
    options = [
        "-o",
        "out.mat",
        "--save",
        "llrs,bits",
        "--plot",
        "p.png",
        "--record-channels",
        "h.npy",
    ]
    assert cli.main(["receive", *saved("npy"), *FRAME, *options]) == 0
    results = scipy.io.loadmat("out.mat")
    assert np.array_equal(results["llrs"] > 0, results["bits"])
    assert error_rate(SHORT.constellation.modulate(results["bits"]), SYMBOLS) == 0
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert np.load("h.npy").shape == (24, 8, 2)


def test_a_testbed_s_recording_needs_no_frame_and_keeps_its_order(capsys):
    sent, _ = Trace(frames=(3, 8)).write("t.hdf5")
    results = receive("t.hdf5", frame=[])
    assert error_rate(results["symbols"], sent) == 0
    assert list(results["frame_number"]) == [3, 3, 8, 8]
    assert "4 decoded, 0 dropped" in capsys.readouterr().out


def test_agora_s_recording_gives_what_was_sent(shared_data):
    path = shared_data / "agora/uplink_4x32.hdf5"
    with h5py.File(path) as file:
        sent = file["Data/TxUplink"][0, 0, 2].view("c8").T
    for frame, symbols in enumerate(receive(path, frame=[])["symbols"].reshape(5, 304, 4)):
        users = [frame % 4, (frame + 1) % 4]
        assert error_rate(symbols[:, users], sent[:, users]) == 0


WITHOUT_GNU_RADIO = """
import sys
sys.modules["gnuradio"] = sys.modules["pmt"] = None
sys.modules["scipy"] = sys.modules["h5py"] = None  # which are slow to import
from lcgnet import cli
sys.exit(cli.main(["receive", "-", "--rx", "8", "-o", "out.npz", *sys.argv[1:]]))
"""


@pytest.mark.parametrize("options", [[], ["--live"]])
def test_a_pipe_is_read_without_gnu_radio_until_ctrl_c(options):
    command = [sys.executable, "-c", WITHOUT_GNU_RADIO, *FRAME, *options]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
        # More than a pipe holds follows the frames, so they have been read when this returns.
        process.stdin.write(SAMPLES.tobytes() + bytes(3 << 19))
        process.stdin.flush()
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert error_rate(np.load("out.npz")["symbols"], SYMBOLS) == 0


def named_pipe(name, content):
    def write():
        with contextlib.suppress(BrokenPipeError), open(name, "wb", buffering=0) as pipe:
            for first in range(0, len(content), 4099):  # which cuts samples in two
                pipe.write(content[first : first + 4099])

    os.mkfifo(name)
    threading.Thread(target=write, daemon=True).start()
    return name


def test_a_named_pipe_takes_its_type_from_its_name_and_checks_it(capsys):
    content = Path(saved("sc16")[0]).read_bytes()
    results = receive(named_pipe("p.sc16", content + b"abc"), "--rx", 8)
    assert error_rate(results["symbols"], SYMBOLS) == 0
    assert "ends with 3 bytes" in capsys.readouterr().err
    npy = Path(saved("npy")[0]).read_bytes()
    for name, data, reason in (("a", content, "--sample-type sc16"), ("b", npy, "give its name")):
        assert cli.main(["receive", named_pipe(name, data), "--rx", "8", *FRAME]) == 2
        assert reason in capsys.readouterr().err


PEAK_MEMORY = """
import re, sys
from lcgnet import cli
for name in sys.argv[1:3]:
    assert cli.main(["receive", name, "--rx", "8", *sys.argv[3:], "-o", "out.npz"]) == 0
    print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], file=sys.stderr)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_long_recording_is_not_held_in_memory():
    SAMPLES.tofile("short.cf32")
    with open("long.cf32", "wb") as file:
        file.seek(320 << 20)
        file.write(SAMPLES.tobytes())
    command = [sys.executable, "-c", PEAK_MEMORY, "short.cf32", "long.cf32", *FRAME]
    done = subprocess.run(command, capture_output=True, text=True, timeout=250, check=True)
    short, long = map(int, done.stderr.split()[-2:])
    assert long - short < 100 << 10
    assert error_rate(np.load("out.npz")["symbols"], SYMBOLS) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.sigmf-meta"], "No such file"),
        (["x.npy", "x.npy"], "given twice"),
        (["x.npy", "-o", "x.npy"], "would be overwritten"),
        (["x.npy", "-o", "nowhere/out.npz"], "there is no folder"),
        (["x.npy", "--tx", "9"], "only 8 antennas"),
        (["x.npy", "--plot", "p.doc"], "png"),
        (["x.npy", "--live"], "a file can wait"),
        (["-"], "give --rx"),
        (["-", "x.npy"], "a pipe is the only input"),
        (["x.dat", "--sample-type", "sc12"], "expected fc32, sc16"),
        (["real.npy"], "real"),
        (["bad.sigmf-meta"], "as SigMF"),
    ],
)
def test_bad_input_is_named(arguments, message, tmp_path, capsys):
    saved("npy"), saved("dat")
    np.save("real.npy", SAMPLES.real)
    (tmp_path / "bad.sigmf-meta").write_text("{")
    assert cli.main(["receive", *FRAME, *arguments]) == 2
    assert message in capsys.readouterr().err
