# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes a C++ header for each module of shared constants: write_constants.py MODULES HEADERS.

Each public upper-case name becomes a constexpr in the namespace `lcgnet::<module>`:

| Python | C++ |
|---|---|
| float | float, rounded as numpy's float32 rounds it |
| int | size_t, or int if it is negative |
| tuple of them, or of tuples of one length | array of float, or of int if all are whole |

A header is written only if its text changes, so only the kernels that include it are rebuilt.
"""

import math
import runpy
import sys
from pathlib import Path
from typing import Any


def shape_of(value: Any) -> tuple[int, ...]:
    if type(value) is int or (type(value) is float and math.isfinite(value)):
        return ()
    if isinstance(value, tuple) and len(shapes := set(map(shape_of, value))) == 1:
        return (len(value), *shapes.pop())
    raise ValueError(f"expected a finite number or a rectangular tuple of them, got {value!r:.60}")


def has_float(value: Any) -> bool:
    return any(map(has_float, value)) if isinstance(value, tuple) else isinstance(value, float)


def literal(value: Any) -> str:
    if isinstance(value, tuple):
        return "{" + ", ".join(map(literal, value)) + "}"
    return f"float({value!r})" if isinstance(value, float) else str(value)


def declaration(name: str, value: Any) -> str:
    shape = shape_of(value)
    kind = "float" if has_float(value) else "int" if shape or value < 0 else "size_t"
    camel = "".join(word.capitalize() for word in name.split("_"))
    sizes = "".join(f"[{size}]" for size in shape)
    return f"inline constexpr {kind} k{camel}{sizes} = {literal(value)};"


def header(module: Path) -> str:
    lines = [f"// Generated from lcgnet/_constants/{module.name}. Edit that file.", "#pragma once"]
    lines += ["#include <stddef.h>", f"namespace lcgnet::{module.stem} {{"]
    for name, value in runpy.run_path(str(module)).items():
        if name.isupper() and not name.startswith("_"):
            try:
                lines.append(declaration(name, value))
            except ValueError as error:
                sys.exit(f"{module}: {name}: {error}")
    return "\n".join([*lines, "}", ""])


def write_headers(modules: Path, headers: Path) -> None:
    texts = {headers / f"{path.stem}.h": header(path) for path in modules.glob("[a-z]*.py")}
    headers.mkdir(parents=True, exist_ok=True)
    for path in set(headers.glob("*.h")) - set(texts):
        path.unlink()
    for path, text in texts.items():
        if not path.exists() or path.read_text() != text:
            path.write_text(text)


if __name__ == "__main__":
    write_headers(*map(Path, sys.argv[1:]))
