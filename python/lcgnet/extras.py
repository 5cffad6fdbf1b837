"""Import an optional package, or say in one line how to install it."""

import importlib
import shlex
import sys
from types import ModuleType

import numpy as np

# The extras of pyproject.toml. Messages name the packages themselves, because an installation
# made by CMake is unknown to pip.
_EXTRAS = {
    "train": ("torch>=2.2,<2.14",),
    "onnx": ("onnx", "onnxruntime"),
    "cluster": ("dask", "distributed"),
}


class MissingDependency(ImportError):
    """A package that this feature needs is not installed."""


def require(module: str, extra: str | None = None) -> ModuleType:
    """Import `module`, which is part of GNU Radio, of the named extra or of a package so named."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        missing = (error.name or "").partition(".")[0]
        packages = _EXTRAS.get(extra or "", (package,))
        if missing != package and not any(name.startswith(missing) for name in packages):
            raise
    if missing == "gnuradio":
        raise MissingDependency(
            f"this needs GNU Radio 3.10, which {sys.executable} cannot import: install it "
            "(Debian, Ubuntu: sudo apt install gnuradio), then run `lcgnet doctor`"
        )
    part = f" (the '{extra}' extra)" if extra in _EXTRAS else ""
    raise MissingDependency(f"this needs {missing}{part}; install it with: {_pip(packages)}")


def _pip(packages: tuple[str, ...]) -> str:
    # Naming the present numpy stops pip from replacing the one that GNU Radio was built with.
    return shlex.join(
        [sys.executable, "-m", "pip", "install", *packages, f"numpy=={np.__version__}"]
    )
