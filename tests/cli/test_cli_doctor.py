# SPDX-License-Identifier: GPL-3.0-or-later
"""`lcgnet doctor`, with the real GRC interpreter and an empty home folder."""

import os
import re
import shutil
import subprocess

import pytest

from lcgnet import native
from lcgnet.cli import _grc, doctor, main


@pytest.fixture
def home(tmp_path, monkeypatch):
    folder = tmp_path / "Zoë's home"
    folder.mkdir()
    monkeypatch.setenv("HOME", str(folder))
    for name in ("GRC_BLOCKS_PATH", "GRC_HIER_PATH", "PYTHONPATH", "XDG_STATE_HOME"):
        monkeypatch.delenv(name, raising=False)
    return folder


def verdicts(capsys):
    rows = re.findall(r"^(ok|note|FAIL) +(.+?)  ", capsys.readouterr().out, re.MULTILINE)
    return {subject: verdict for verdict, subject in rows}


def test_fix_lets_grc_build_and_run_a_flowgraph_and_unregister_undoes_it(home, capsys):
    if _grc.find_companion().imports_this_module():
        pytest.skip("GRC's interpreter already has this installation")
    assert main(["doctor"]) == 1
    before = verdicts(capsys)
    assert (before["GRC's Run"], before["blocks"], before["detection"]) == ("FAIL", "ok", "ok")

    status = main(["doctor", "--fix"])
    after = verdicts(capsys)
    assert (after["GRC blocks"], after["GRC's Run"]) == ("ok", "ok")
    assert status == (0 if native.available() else 1)

    example = _grc.own_descriptions()[0].parents[1] / "examples" / "ber_link.grc"
    small = re.sub(r"value: '\d{4,}'", "value: '50'", example.read_text())
    (home / "link.grc").write_text(small)
    command = ["grcc", "--run", "-o", home, home / "link.grc"]
    done = subprocess.run(command, cwd=home, capture_output=True, text=True, timeout=200)
    assert re.search(r"^lcgnet-v,\d+,", done.stdout, re.MULTILINE), done.stdout + done.stderr

    companion = _grc.find_companion()
    next(iter(companion.descriptions().values())).write_text("id: older")
    assert len(companion.outdated_descriptions()) == 1

    assert main(["doctor", "--unregister"]) == 0
    assert not list(home.rglob("*lcgnet*"))


def test_fix_leaves_a_users_own_file_alone(home):
    (home / "lcgnet.py").write_text("mine")
    companion = _grc.Companion("python", "3.10", "1.24", [], str(home), str(home))
    companion.unregister()
    with pytest.raises(ValueError, match="in the way"):
        companion.register()
    assert (home / "lcgnet.py").read_text() == "mine"


def test_without_gnuradio_the_library_is_still_checked(home, monkeypatch, capsys):
    monkeypatch.setattr(shutil, "which", lambda name: None)
    monkeypatch.setattr(native, "available", lambda: False)
    assert main(["doctor"]) == 1
    found = verdicts(capsys)
    assert (found["GNU Radio"], found["SIMD"], found["detection"]) == ("note", "FAIL", "ok")
    assert main(["doctor", "--fix"]) == 2
    assert "sudo apt install gnuradio" in capsys.readouterr().err


def test_blocks_that_import_but_cannot_run_fail(home, monkeypatch, capsys):
    (home / "sitecustomize.py").write_text(
        "from gnuradio import gr\n"
        "def refuse(*points): raise TypeError('no such call here')\n"
        "gr.hier_block2.connect = refuse\n"
    )
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(home), str(_grc.MODULES)]))
    assert main(["doctor"]) == 1
    output = capsys.readouterr().out
    for subject in ("blocks", "GRC's Run"):
        assert re.search(f"^FAIL +{subject} .*no such call here", output, re.MULTILINE), output


def test_a_description_that_grc_refuses_fails(home, monkeypatch):
    broken = home / "lcgnet_broken.block.yml"
    broken.write_text("id: lcgnet_broken\nparameters: 3\nfile_format: 1\n")
    monkeypatch.setenv("GRC_BLOCKS_PATH", str(home))
    monkeypatch.setattr(_grc, "own_descriptions", lambda: [broken])
    verdict, _, detail = doctor._check_descriptions(_grc.find_companion(load=True), False)
    assert (verdict, detail) == ("FAIL", "GRC finds but does not load lcgnet_broken")


def test_unregister_clears_grcs_old_and_new_folders(home):
    for folder in (".grc_gnuradio", ".local/state/gnuradio"):
        (home / folder / "gr-lcgnet").mkdir(parents=True)
        (home / folder / "gr-lcgnet/lcgnet_detector.block.yml").touch()
    assert main(["doctor", "--unregister"]) == 0
    assert not list(home.rglob("*lcgnet*"))
