# SPDX-License-Identifier: GPL-3.0-or-later
"""Read a description's TOML, in any encoding and with any line ends that an editor saves."""

import codecs
import os
import re
import sys
from pathlib import Path
from typing import Any

from lcgnet.extras import require

_MAX_FILE_BYTES = 16 << 20


def read_toml(path: Path) -> dict[str, Any]:
    toml = require("tomllib" if sys.version_info >= (3, 11) else "tomli")
    with path.open("rb") as file:
        content = file.read(_MAX_FILE_BYTES + 1)
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only comments can hold anything but ASCII, so their code page does not matter.
    text = content.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    if len(content) > _MAX_FILE_BYTES or "\0" in text:
        raise ValueError("it is not a frame description, which is a short TOML text")
    text = re.sub(r"[\u00a0\u2007\u202f]", " ", text)  # no-break spaces, pasted from a web page
    try:
        return dict(toml.loads(re.sub(r"\r\n?", "\n", text)))
    except toml.TOMLDecodeError as error:
        raise ValueError(f"it is not valid TOML: {error}") from None


def describes_uplink(name: str | os.PathLike[str] | None) -> bool:
    """Whether a file names a standard, as a testbed's frame file does not."""
    path = Path(name or "").expanduser()
    try:
        return path.is_file() and "standard" in read_toml(path)
    except (OSError, ValueError):
        return False
