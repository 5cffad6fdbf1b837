# SPDX-License-Identifier: GPL-3.0-or-later
"""What GNU Radio Companion can see, and how to show it this installation.

GRC reads block descriptions from a few fixed folders and runs flowgraphs with its own interpreter,
so it finds neither half of a module that lives in a venv or under another prefix.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import lcgnet
from lcgnet.atomic import atomic_write

MODULES = Path(lcgnet.__file__).resolve().parents[1]

# Run by GRC's interpreter, which may not have this installation. It loads the blocks as grcc does.
_PROBE = """
import json, site, sys
import numpy
from gnuradio import gr
from gnuradio.grc.core.platform import Platform

parts = gr.major_version(), gr.api_version(), gr.minor_version()
platform = Platform(version=gr.version(), version_parts=parts, prefs=gr.prefs())
found = dict(
    python=sys.executable, version=gr.version(), numpy=numpy.__version__,
    block_paths=platform.config.block_paths, user_blocks=platform.config.hier_block_lib_dir,
    user_site=site.getusersitepackages() if site.ENABLE_USER_SITE else None,
)
if "load" in sys.argv:
    platform.build_library()
    found.update(loaded=[name for name in platform.blocks if name.startswith("lcgnet")])
try:
    import lcgnet.native, gnuradio.lcgnet
    found.update(module=lcgnet.__file__, without_kernels=lcgnet.native.unavailable_reason())
except Exception as error:
    found.update(import_error=str(error))
print(json.dumps(found))
"""

_MARK = "# Written by `lcgnet doctor --fix`; `lcgnet doctor --unregister` removes it.\n"

# A .pth file would put the whole venv ahead of the system's packages, for every Python program.
# This acts only when imported, and adds to the end of the path, so GNU Radio keeps its numpy.
_LOADER = """
import importlib.machinery
import importlib.util
import os
import sys

_folders = {folders}
_home = os.path.join(_folders[0], *__name__.split(".")[:-1])
_spec = importlib.machinery.PathFinder.find_spec(__name__, [_home])
if _spec is None or _spec.origin is None:
    raise ImportError(
        f"gr-lcgnet is no longer in {{_folders[0]}}: install it again and run "
        f"`lcgnet doctor --fix`, or delete {{__file__}}"
    )
sys.path += [folder for folder in _folders if folder not in sys.path]
sys.modules[__name__] = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(sys.modules[__name__])
"""


@dataclass(frozen=True)
class Companion:
    """GRC's view, as reported by its own interpreter."""

    python: str
    version: str
    numpy: str
    block_paths: list[str]
    user_blocks: str
    user_site: str | None
    module: str | None = None
    without_kernels: str = ""
    import_error: str = ""
    loaded: Sequence[str] = ()
    """The ids of our blocks in GRC's library, if `find_companion` was asked to load it."""

    def imports_this_module(self) -> bool:
        return self.module is not None and Path(self.module).resolve().parents[1] == MODULES

    def descriptions(self) -> dict[str, Path]:
        """Our block descriptions that GRC will use, by name. A later folder overrides."""
        return {
            name: Path(folder, name)
            for top in self.block_paths
            for folder, _, names in os.walk(top)
            for name in names
            if name.startswith("lcgnet") and Path(folder, name).is_file()
        }

    def outdated_descriptions(self) -> list[Path]:
        """The files of this installation that GRC lacks, or has in another version."""
        used = self.descriptions()
        return [
            file
            for file in own_descriptions()
            if file.name not in used or used[file.name].read_bytes() != file.read_bytes()
        ]

    def register(self) -> list[Path]:
        """Write what is missing under the user's home folder, and return the places written."""
        written = []
        if self.outdated_descriptions():
            # Copies: after an uninstall, links would make GRC print errors at every start.
            self._copies.mkdir(parents=True, exist_ok=True)
            for file in own_descriptions():
                _write(self._copies / file.name, file.read_bytes())
            written.append(self._copies)
        if not self.imports_this_module():
            folders = [str(MODULES), sysconfig.get_path("purelib")]
            if self.python == sys.executable or folders[0] == folders[1]:
                del folders[1]
            for loader in self._loaders:
                if loader.exists() and not _is_ours(loader):
                    raise ValueError(f"{loader} is in the way; move it, and run this again")
                loader.parent.mkdir(parents=True, exist_ok=True)
                _write(loader, (_MARK + _LOADER.format(folders=ascii(folders))).encode())
                written.append(loader)
        return written

    def unregister(self) -> list[Path]:
        """Remove what `register` wrote, for whichever installation, and return those places."""
        removed = [loader for loader in self._loaders if _is_ours(loader)]
        for loader in removed:
            for file in (loader, *loader.parent.glob("__pycache__/lcgnet.*.pyc")):
                file.unlink()
        # GRC's folder moved in 3.10.11, so an upgrade can leave our copies in the other one.
        state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
        for folder in (self.user_blocks, Path.home() / ".grc_gnuradio", state / "gnuradio"):
            copies = Path(folder, self._copies.name)
            if files := list(copies.glob("lcgnet*.yml")):
                for file in files:
                    file.unlink()
                if not any(copies.iterdir()):
                    copies.rmdir()
                removed.append(copies)
        return removed

    @property
    def _copies(self) -> Path:
        return Path(self.user_blocks, "gr-lcgnet")

    @property
    def _loaders(self) -> list[Path]:
        names = ("lcgnet.py", "gnuradio/lcgnet.py")
        return [Path(self.user_site, name) for name in names] if self.user_site else []


def find_companion(load: bool = False) -> Companion | None:
    """Ask GRC's interpreter, and with `load` have it read every block description.

    Returns None if there is no GRC, and raises ValueError if it cannot start.
    """
    program = shutil.which("gnuradio-companion") or shutil.which("grcc")
    if program is None:
        return None
    with open(program, "rb") as file:
        named = re.match(rb"#!\s*(?:\S*/env\s+)?(\S*python[\d.]*)\s", file.readline(1024))
    python = os.fsdecode(named[1]) if named else sys.executable
    try:
        return Companion(**json.loads(ask(python, _PROBE, *["load"] * load)))
    except ValueError as error:
        raise ValueError(f"{python} cannot load GNU Radio: {error}") from None


def ask(python: str, code: str, *arguments: str) -> str:
    """Run code in another process, and return the last line that it prints.

    If it fails, crashes or hangs, this raises ValueError with the cause.
    """
    try:
        # From the root folder, so that nothing is found by lying in the current one.
        done = subprocess.run(
            [python, "-c", code, *arguments],
            cwd=os.sep,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=120,
        )
    except subprocess.TimeoutExpired:
        raise ValueError("it hangs") from None
    if done.returncode:
        raise ValueError(
            done.stderr.strip().rpartition("\n")[2] or f"exit status {done.returncode}"
        )
    return done.stdout.strip().rpartition("\n")[2]


def own_descriptions() -> list[Path]:
    """This installation's block descriptions: in the checkout, or under the nearest prefix."""
    prefixes = [MODULES, *MODULES.parents[:3], Path(sysconfig.get_path("data"))]
    for folder in (MODULES.parent / "grc", *(p / "share/gnuradio/grc/blocks" for p in prefixes)):
        if files := sorted(folder.glob("lcgnet*.yml")):
            return files
    return []


def _is_ours(file: Path) -> bool:
    return file.is_file() and file.read_bytes().startswith(_MARK.encode())


def _write(path: Path, content: bytes) -> None:
    with atomic_write(path) as file:
        file.write(content)
