# SPDX-License-Identifier: GPL-3.0-or-later
"""Flowgraphs that were saved with version 0.1.0 open, and behave as they did.

They are its examples, which leave out many parameters, and one with every block at its defaults,
as GRC saves it. calls.json is what block_calls.py printed for them with that version.
"""

import csv
import json
import shutil

import pytest

from flowgraph_tools import ROOT, compile_grc, open_in_grc, run_script

SAVED = ROOT / "tests" / "fixtures" / "flowgraphs-0.1.0"
FILES = sorted(SAVED.glob("*.grc"))


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    return {path.stem: path for path in compile_grc(tmp_path_factory.mktemp("saved"), *FILES)}


def test_they_open_with_every_block_and_wire(tmp_path):
    for name, canvas in open_in_grc(tmp_path, *FILES).items():
        assert canvas["errors"] == [], name
        assert all(block["known"] for block in canvas["blocks"].values()), name


def test_the_blocks_get_the_same_arguments_and_connections(programs):
    script = shutil.copy(ROOT / "tests/blocks/block_calls.py", programs["defaults"].parent)
    output = run_script(script, *programs.values()).stdout
    now = json.loads(output[output.index("{\n") :])
    before = json.loads((SAVED / "calls.json").read_text())
    assert set(now) == set(before)
    for name, flowgraph in before.items():
        assert now[name]["wires"] == flowgraph["wires"], name
        for block, arguments in flowgraph["blocks"].items():
            given = now[name]["blocks"][block]
            assert {key: given.get(key) for key in arguments} == arguments, (name, block)


def test_the_ber_link_counts_the_same_errors(programs):
    output = run_script(programs["ber_link"], "--count=2000").stdout
    errors = {
        row["detector"]: int(row["bit_errors"]) for row in csv.DictReader(output.splitlines())
    }
    assert errors["lmmse"] == pytest.approx(394, abs=2)
    assert errors["lcgnet-v"] == pytest.approx(175, abs=2)
    assert errors["lcgnet-x"] <= 1.2 * 58
