# SPDX-License-Identifier: GPL-3.0-or-later
"""The headers that lib/write_constants.py makes of the constants shared with Python."""

import runpy
from pathlib import Path

import pytest

SCRIPT = Path(__file__).resolve().parents[2] / "lib" / "write_constants.py"
write_headers = runpy.run_path(str(SCRIPT))["write_headers"]


def test_each_type_has_its_declaration(tmp_path):
    (tmp_path / "code.py").write_text(
        "LN_2, ROWS, SHIFT, _OWN = 0.7, 3, -1, 2\nA = ((1, 2), (3, 4))"
    )
    write_headers(tmp_path, tmp_path)
    assert (tmp_path / "code.h").read_text().splitlines()[3:] == [
        "namespace lcgnet::code {",
        "inline constexpr float kLn2 = float(0.7);",
        "inline constexpr size_t kRows = 3;",
        "inline constexpr int kShift = -1;",
        "inline constexpr int kA[2][2] = {{1, 2}, {3, 4}};",
        "}",
    ]


def test_only_a_changed_module_touches_its_header(tmp_path):
    for name in ("kept", "changed", "removed"):
        (tmp_path / f"{name}.py").write_text("A = 1")
    write_headers(tmp_path, tmp_path)
    before = (tmp_path / "kept.h").stat().st_mtime_ns
    (tmp_path / "changed.py").write_text("A = 2")
    (tmp_path / "removed.py").unlink()
    write_headers(tmp_path, tmp_path)
    assert (tmp_path / "kept.h").stat().st_mtime_ns == before
    assert "kA = 2;" in (tmp_path / "changed.h").read_text()
    assert not (tmp_path / "removed.h").exists()


@pytest.mark.parametrize("value", ["'text'", "float('inf')", "((1, 2), (3,))", "()"])
def test_other_values_are_refused_by_name(tmp_path, value):
    (tmp_path / "code.py").write_text(f"LIMIT = {value}")
    with pytest.raises(SystemExit, match=r"code\.py: LIMIT: expected a finite number"):
        write_headers(tmp_path, tmp_path)
