# SPDX-License-Identifier: GPL-3.0-or-later
"""`lcgnet.sweep` as a script uses it."""

import math
import re
import subprocess
import sys
from pathlib import Path

import pytest
from sweep_tools import ber, read_rows, run_here

from lcgnet.sweep import plan_sweep, run_sweep

MANUAL = Path(__file__).parents[2] / "docs" / "ber.md"


def test_the_manuals_script_gives_the_commands_result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("script.py").write_text(re.search(r"```python\n(.*?)```", MANUAL.read_text(), re.S)[1])
    printed = subprocess.check_output([sys.executable, "script.py"], text=True, timeout=120)
    run_here(monkeypatch)
    assert ber("--tx 4 --rx 16 --detectors lcgnet-v,zf --snr 0,2 --bits 1e5 -o command.csv") == 0
    rows = read_rows("command.csv")
    assert rows == read_rows("ber.csv")
    assert [float(line.split()[-1]) for line in printed.splitlines()] == [r["ber"] for r in rows]
    # A finished sweep is read back, and nothing is measured.
    sweep = plan_sweep(4, 16, "qpsk", "lcgnet-v,zf", [0, 2], bits=100_000)
    assert [r["ber"] for r in run_sweep(sweep, None, "command.csv")] == [r["ber"] for r in rows]


@pytest.mark.parametrize("snrs", [[], [math.nan], [-math.inf]])
def test_bad_snrs_are_refused(snrs):
    with pytest.raises(ValueError, match="SNRs"):
        plan_sweep(2, 8, "qpsk", "zf", snrs)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"snr_db": 0.0', '"snr_db": NaN', "an SNR is NaN"),
        ('"format": 1', '"format": "1"', "'1' is not a count"),
        ('"points"', '"rows"', "it lacks 'points'"),
        (r'("(?:chunks|bits|format)": \d+)', r"\1.0", None),
    ],
)
def test_a_rewritten_record_is_read_or_refused_with_the_cause(
    tmp_path, monkeypatch, old, new, words
):
    monkeypatch.chdir(tmp_path)
    run_here(monkeypatch)
    assert ber("--tx 2 --rx 4 --detectors zf --snr 0 --bits 1e3 -o ber.csv") == 0
    text, changes = re.subn(old, new, Path("ber.json").read_text())
    assert changes
    Path("ber.json").write_text(text)
    sweep = plan_sweep(2, 4, "qpsk", "zf", [0], bits=1000)
    if words is None:
        assert run_sweep(sweep, None, "ber.csv")[0]["ber"] == read_rows("ber.csv")[0]["ber"]
        return
    with pytest.raises(ValueError, match=words):
        run_sweep(sweep, None, "ber.csv", extend=True)
