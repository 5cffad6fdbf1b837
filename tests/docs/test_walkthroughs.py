# SPDX-License-Identifier: GPL-3.0-or-later
"""Every command and script of docs/walkthroughs.md, run as it is written."""

import csv
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs" / "walkthroughs.md").read_text(encoding="utf-8")
SECTIONS = dict(part.split("\n", 1) for part in PAGE.split("\n## ")[1:])
FIRST, RECORDING, TRAINING = SECTIONS


def follow(title, folder):
    """Run a section's blocks in an activated venv, and return all that they print."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    printed = ""
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", SECTIONS[title], re.DOTALL):
        done = subprocess.run(
            ["bash", "-ec", code] if language == "sh" else ["python3", "-c", code],
            cwd=folder,
            env=os.environ | {"PATH": path, "HOME": str(folder)},
            capture_output=True,
            text=True,
            timeout=280,
        )
        assert done.returncode == 0 and "warning" not in done.stderr, code + done.stderr
        printed += done.stdout
    return printed


def error_rates(file, snr_db):
    rows = csv.DictReader(file.read_text(encoding="utf-8").splitlines())
    return [float(row["ber"]) for row in rows if float(row["snr_db"]) == snr_db]


def test_a_first_flowgraph(tmp_path):
    follow(FIRST, tmp_path)
    ours, lmmse = error_rates(tmp_path / "first.csv", 14)
    assert 0.0005 < ours < 0.002 and lmmse > 5 * ours


def test_from_a_recording_to_bits(tmp_path):
    printed = follow(RECORDING, tmp_path)
    assert "4 decoded, 0 dropped" in printed
    assert "User 0 says 0 in line 0.\nUser 0 says 1eef in line 1." in printed
    assert (tmp_path / "users.png").stat().st_size


def test_train_quantize_and_load_a_model(tmp_path):
    pytest.importorskip("torch")
    printed = follow(TRAINING, tmp_path)
    assert "4-bit indices" in printed and printed.endswith("8x16\n")
    ours, lmmse = error_rates(tmp_path / "site.csv", 10)
    assert ours == pytest.approx(lmmse, rel=0.15)
