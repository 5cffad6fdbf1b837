# SPDX-License-Identifier: GPL-3.0-or-later
"""Import an optional package, or say in one line how to install it."""

import importlib
import shlex
import sys
import sysconfig
from pathlib import Path
from types import ModuleType

import numpy as np

# The extras of pyproject.toml. Messages name the packages themselves, because an installation
# made by CMake is unknown to pip.
_EXTRAS = {
    "train": ("torch>=2.2,<2.14",),
    "onnx": ("onnx", "onnxruntime"),
    "cluster": ("dask", "distributed"),
}
_EXTRA_OF = {
    "torch": "train",
    "onnx": "onnx",
    "onnxruntime": "onnx",
    "dask": "cluster",
    "distributed": "cluster",
}
# What pip installs with the module, but CMake does not.
_IN_DEBIAN = ("scipy", "h5py", "matplotlib", "tqdm")
_OPTIONAL = (*_IN_DEBIAN, *_EXTRA_OF)


class MissingDependency(ImportError):
    """A package that this feature needs is not installed."""


def require(module: str, extra: str | None = None) -> ModuleType:
    """Import `module`, which is part of GNU Radio, of the named extra or of a package so named."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        missing = (error.name or "").partition(".")[0]
        if missing not in (module.partition(".")[0], *_OPTIONAL):
            raise
    raise MissingDependency(f"this needs {missing}{_how_to_get(missing, extra)}", name=missing)


def _explain(error: ImportError) -> str | None:
    """One line on a failed import of something that the user can install, or else None."""
    if isinstance(error, MissingDependency):
        return str(error)
    missing = error.name or ""
    # Without GNU Radio, our own gnuradio folder imports as a namespace with no `gr` in it.
    if missing in ("gnuradio", "gnuradio.gr", "pmt"):
        missing = "gnuradio"
    elif not isinstance(error, ModuleNotFoundError) or missing not in _OPTIONAL:
        return None
    return f"this needs {missing}{_how_to_get(missing)}"


def _how_to_get(package: str, extra: str | None = None) -> str:
    if package == "gnuradio":
        return (
            f", which {sys.executable} cannot import: install GNU Radio 3.10 "
            "(Debian, Ubuntu: sudo apt install gnuradio), then run `lcgnet doctor`"
        )
    extra = _EXTRA_OF.get(package, extra) if package not in _IN_DEBIAN else None
    part = f" (the '{extra}' extra)" if extra in _EXTRAS else ""
    return f"{part}; install it with: {_install_command(package, extra)}"


def _install_command(package: str, extra: str | None) -> str:
    managed = (
        sys.prefix == sys.base_prefix
        and Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists()
    )
    if managed and package in _IN_DEBIAN and Path("/etc/debian_version").exists():
        return f"sudo apt install python3-{package}"
    command = [sys.executable, "-m", "pip", "install"]
    if managed:
        command += ["--user", "--break-system-packages"]  # the user's own folder, not the system's
    # Naming the present numpy stops pip from replacing the one that GNU Radio was built with.
    return shlex.join([*command, *_EXTRAS.get(extra or "", [package]), f"numpy=={np.__version__}"])
