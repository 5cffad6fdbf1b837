# SPDX-License-Identifier: GPL-3.0-or-later
"""Write a file so that it appears whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Give a binary file that replaces `path` when the block ends without an error.

    A link is followed and an existing file's permissions are kept. A device or a pipe cannot be
    replaced, so it is written directly.
    """
    given = Path(path).expanduser()
    if given.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder; give a file name")
    if given.exists() and not given.is_file():
        with given.open("wb") as device:
            yield device
        return
    target = given.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {target.parent}")
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        if error.filename == str(draft):
            raise type(error)(f"cannot write {path}: {error.strerror}") from error
        raise
    finally:
        draft.unlink(missing_ok=True)
