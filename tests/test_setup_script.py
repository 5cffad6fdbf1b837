# SPDX-License-Identifier: GPL-3.0-or-later
"""scripts/setup on systems of other ages, played by stand-ins for apt and GNU Radio."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SETUP = Path(__file__).resolve().parents[1] / "scripts" / "setup"


class System:
    """A PATH with no GNU Radio, whose apt-get only records what it is asked."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "bin").mkdir()
        (folder / "scripts").mkdir()
        shutil.copy(SETUP, folder / "scripts")
        for tool in ("bash", "dirname", "env", "sed", "sort"):
            (folder / "bin" / tool).symlink_to(shutil.which(tool))
        self.tool("id", "echo 0")
        self.tool("sleep", "")
        self.tool("apt-get", 'echo "$*" >>apt.log; exit 1')
        self.modules(gnuradio="raise ImportError")

    def tool(self, name, script):
        path = self.folder / "bin" / name
        path.write_text(f"#!/bin/sh\n{script}\n")
        path.chmod(0o755)

    def modules(self, **sources):
        for name, source in sources.items():
            (self.folder / name).mkdir(exist_ok=True)
            (self.folder / name / "__init__.py").write_text(source)

    def offer(self, gnuradio, numpy):
        """As on a new system, apt knows no package until it has been updated."""
        versions = f"case $2 in gnuradio) v={gnuradio} ;; *) v={numpy} ;; esac"
        self.tool("apt-cache", f'{versions}; [ ! -f apt.log ] || echo "  Candidate: $v"')

    def install(self, gnuradio, numpy):
        self.tool("python3", f'exec "{sys.executable}" -S "$@"')
        self.modules(gnuradio="", numpy=f"__version__ = {numpy!r}")
        (self.folder / "gnuradio" / "gr.py").write_text(f"def version(): return {gnuradio!r}")

    def set_up(self):
        """Return the last message, and whether apt was asked to install anything."""
        done = subprocess.run(
            [self.folder / "scripts" / "setup"],
            env={"PATH": str(self.folder / "bin")},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 1
        log = self.folder / "apt.log"
        return done.stderr.splitlines()[-1], log.exists() and " install " in log.read_text()


@pytest.mark.parametrize(
    ("how", "gnuradio", "numpy", "needs"),
    [
        ("offer", "3.10.1.1-2", "1:1.21.5-1ubuntu22.04.1", "GNU Radio 3.10.5 .* has 3.10.1.1"),
        ("offer", "3.8.2.0-14", "1:1.19.5-1", "GNU Radio 3.10.5 .* has 3.8.2.0"),
        ("offer", "3.10.7.0-0~gnuradio~jammy-1", "1:1.21.5-1", "numpy 1.24 .* has 1.21.5"),
        ("install", "3.10.1.1", "1.21.5", "GNU Radio 3.10.5 .* has 3.10.1.1"),
        ("install", "v3.10.7.0", "1.21.5", "numpy 1.24 .* has 1.21.5"),
    ],
)
def test_an_old_system_is_refused_before_anything_is_installed(
    tmp_path, how, gnuradio, numpy, needs
):
    system = System(tmp_path)
    getattr(system, how)(gnuradio, numpy)
    message, installing = system.set_up()
    assert re.search(f"needs {needs}", message)
    assert not installing


@pytest.mark.parametrize(
    ("how", "gnuradio", "numpy"),
    [
        ("offer", "3.10.5.1-3", "1:1.24.2-1+deb12u1"),
        ("offer", "3.10.12.0-1", "1:2.2.4+ds-1"),
        ("install", "3.10.9.2", "1.26.4"),
        ("install", "v3.11.0.0git-1-g1a2b3c4d", "2.3.0"),
        ("install", "1a2b3c4d", "2.3.0"),
    ],
)
def test_a_current_system_goes_on_to_install(tmp_path, how, gnuradio, numpy):
    system = System(tmp_path)
    getattr(system, how)(gnuradio, numpy)
    message, installing = system.set_up()
    assert "apt-get could not install" in message
    assert installing
