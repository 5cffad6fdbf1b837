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
