# SPDX-License-Identifier: GPL-3.0-or-later
"""The compiled SIMD kernels: whether they are there, and which instruction set they use.

The best path that the processor supports is chosen at run time. The environment variable
LCGNET_SIMD, or `force_simd_path`, picks another.
"""

import importlib
import os
from functools import cache
from typing import Any


def kernels() -> Any:
    """The extension module. Raises ValueError, with the cause, if it cannot be loaded."""
    module, reason = _load()
    if module is None:
        raise ValueError(f"the native backend is not available: {reason}")
    return module


def available() -> bool:
    return _load()[0] is not None


def unavailable_reason() -> str:
    """Why the kernels did not load, or "" if they did."""
    return _load()[1]


def simd_paths() -> list[str]:
    """The paths that this machine can run, fastest first. Empty without the kernels."""
    return list(kernels().simd_paths()) if available() else []


def simd_path() -> str | None:
    """The path in use, or None without the kernels."""
    return str(kernels().simd_path()) if available() else None


def force_simd_path(name: str | None) -> None:
    """Use one of `simd_paths()` in this process, or the fastest again if `name` is None."""
    _force(kernels(), name)


def _force(module: Any, name: str | None) -> None:
    paths = module.simd_paths()
    if name is not None and name.lower() not in paths:
        raise ValueError(f"this machine cannot run the SIMD path {name!r}: use {', '.join(paths)}")
    module.use_simd_path(paths[0] if name is None else name.lower())


@cache
def _load() -> tuple[Any, str]:
    try:
        module = importlib.import_module("lcgnet._kernels")
    except ImportError as error:
        return None, f"the compiled kernels did not load ({error}); `lcgnet doctor` says more"
    _force(module, os.environ.get("LCGNET_SIMD") or None)
    return module, ""
