# SPDX-License-Identifier: GPL-3.0-or-later
"""What all commands share, and `lcgnet inspect`."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lcgnet
from lcgnet import cli, extras
from lcgnet.cli import inspect, main


@pytest.mark.parametrize("command", cli._COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit) as stop:
        main([command, "--help"])
    assert stop.value.code == 0
    assert capsys.readouterr().out.startswith(f"usage: lcgnet {command}")


@pytest.mark.parametrize("value", ["-4,0", "-4:2:8", "-1e-3", "-.5", "-inf"])
def test_negative_values_are_not_taken_for_options(value):
    parser = cli._Parser()
    parser.add_argument("--snr")
    assert parser.parse_args(["--snr", value]).snr == value


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (ValueError("bad size"), 2, "lcgnet: error: bad size\n"),
        (OSError(2, "No such file", "a.npy"), 2, "lcgnet: error: a.npy: No such file\n"),
        (KeyboardInterrupt(), 130, "\n"),
    ],
)
def test_expected_failures_are_one_line(monkeypatch, capsys, error, status, message):
    def run(args):
        raise error

    monkeypatch.setattr(inspect, "run", run)
    assert main(["inspect"]) == status
    assert capsys.readouterr().err == message


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        command = [sys.executable, "-m", "lcgnet", "inspect"]
        done = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, timeout=120)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_missing_extra_says_what_to_install_and_keeps_numpy(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError) as failure:
        extras.require("distributed", "cluster")
    assert re.fullmatch(
        rf"this needs distributed \(the 'cluster' extra\); .* numpy=={np.__version__}",
        str(failure.value),
    )


def test_a_package_that_cmake_does_not_install_is_one_line_too(monkeypatch, capsys, tmp_path):
    monkeypatch.setitem(sys.modules, "h5py", None)
    (tmp_path / "a.h5").write_bytes(b"\x89HDF\r\n\x1a\n")
    assert main(["detect", str(tmp_path / "a.h5")]) == 2
    assert re.fullmatch(r"lcgnet: error: this needs h5py; install .*\n", capsys.readouterr().err)


def test_messages_name_the_extras_of_pyproject():
    tomllib = pytest.importorskip("tomllib")
    text = (Path(__file__).parents[2] / "pyproject.toml").read_text()
    declared = tomllib.loads(text)["project"]["optional-dependencies"]
    for extra, packages in extras._EXTRAS.items():
        assert list(packages) == [package for package in declared[extra] if ";" not in package]


def test_inspect_lists_every_bundled_model(capsys):
    assert main(["inspect"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    assert sorted(row[0] for row in rows) == lcgnet.bundled_models()
    assert ["v-32x64-bpsk-l7", "lcgnet-v", "32x64", "BPSK", "7"] in [row[:5] for row in rows]


def test_inspect_describes_a_file_and_refuses_a_damaged_one(tmp_path, capsys):
    model, path = lcgnet.load_model("v-4x16-qam"), tmp_path / "my model.lcg"
    lcgnet.save_model(model, path)
    assert main(["inspect", str(path)]) == 0
    assert model.checksum in capsys.readouterr().out
    path.write_bytes(path.read_bytes()[:-1])
    assert main(["inspect", str(path)]) == 2
    assert "my model.lcg" in capsys.readouterr().err
