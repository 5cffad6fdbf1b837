# SPDX-License-Identifier: GPL-3.0-or-later
"""Every source file names its licence."""

from released_api import ROOT

LINE = b"SPDX-License-Identifier: GPL-3.0-or-later"
FOLDERS = (".ci", "benchmarks", "cmake", "grc", "lib", "python", "scripts", "tests", "training")
ENDINGS = (".py", ".sh", ".cc", ".h", ".cmake", ".in", ".block.yml", "CMakeLists.txt")


def source_files():
    for path in [ROOT / "CMakeLists.txt", *(p for f in FOLDERS for p in (ROOT / f).rglob("*"))]:
        if path.is_file() and (path.name.endswith(ENDINGS) or path.read_bytes()[:2] == b"#!"):
            yield path


def has_line(path):
    return any(LINE in line for line in path.read_bytes().splitlines()[:2])


def test_every_source_file_starts_with_the_spdx_line():
    paths = list(source_files())
    assert ROOT / "scripts" / "setup" in paths
    assert [str(path.relative_to(ROOT)) for path in paths if not has_line(path)] == []
