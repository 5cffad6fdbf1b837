# SPDX-License-Identifier: GPL-3.0-or-later
"""The benchmark's peers detect properly, and its command runs. No time is asserted."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parents[1] / "benchmarks"


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)


def test_every_way_of_the_peers_is_lmmse():
    torch = pytest.importorskip("torch")
    import peers
    from cases import Case

    case = Case(4, 16, 3, channels=5)
    adjoint = case.h.conj().swapaxes(1, 2)
    matrix = adjoint @ case.h + case.noise_var * np.eye(4)
    expected = np.linalg.solve(matrix, adjoint @ case.y.swapaxes(1, 2)).swapaxes(1, 2)
    for convert, ways in [(np.copy, peers.NUMPY_WAYS), (torch.tensor, peers.TORCH_WAYS)]:
        for way in ways:
            y, h = convert(case.y), convert(case.h)
            np.testing.assert_allclose(way(y, h, case.noise_var), expected, atol=1e-5)
            np.testing.assert_array_equal(y, case.y)
            np.testing.assert_array_equal(h, case.h)


def test_a_target_is_judged_in_its_own_direction():
    from targets import Target

    rate, time = Target("", 1.5, 2.5), Target("", 10, 4, at_most=True)
    verdicts = ["**missed**", "met", "aim met"]
    assert [rate.verdict(ratio) for ratio in (1.49, 1.5, 2.5)] == verdicts
    assert [time.verdict(ratio) for ratio in (10.1, 10, 4)] == verdicts


def test_the_command_writes_its_tables_and_plot(tmp_path):
    flags = "--quick --targets sionna --sizes 4x16 --vectors 14 --contenders lmmse numpy-lmmse"
    command = [sys.executable, FOLDER / "run.py", *flags.split()]
    subprocess.run([*command, "--sionna", tmp_path / "none", "-o", tmp_path], check=True)
    lines = (tmp_path / "speed.md").read_text(encoding="utf-8").splitlines()
    rows = {line.split(" | ")[0][2:]: line for line in lines if line.startswith("| ")}
    assert "not measured" in rows["LcgNet-X, 32×64, K = 1, against Sionna's EP"]
    ours, peer = (float(rows[name].split("(")[1][:7]) for name in ("lmmse", "numpy-lmmse"))
    assert 1e-3 < ours < 1e-2
    assert peer == pytest.approx(ours, rel=0.2)
    assert (tmp_path / "speed.png").read_bytes().startswith(b"\x89PNG")
