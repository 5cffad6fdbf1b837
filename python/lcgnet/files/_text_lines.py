# SPDX-License-Identifier: GPL-3.0-or-later
"""A text file as lines of cells, read a bounded piece at a time however long a line is."""

import codecs
import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

PIECE = 1 << 18  # characters

_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
# \udca0 is a code page's no-break space. Otherwise only titles differ between code pages.
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\ufeff": "", "\x1a": ""} | dict.fromkeys("\u00a0\u202f\udca0", " ")
)
_COMMENT = re.compile(r'\s*(%|"?sep=|#(?!N/A|[A-Z/0]+[!?]))')  # but not a spreadsheet's #NUM!
_SPACE_BETWEEN_CELLS = re.compile(r"(?<=[^\s+-])\s(?=\s*[+-]?[^\s+-])")
_DIGIT = re.compile(r"\d|nan|inf", re.IGNORECASE)
_SPACED_SIGN = re.compile(r"\s+([+-])\s+")


class Cells(NamedTuple):
    """A line, or a piece of a long one."""

    line: int
    cells: list[str]
    ends_line: bool


def looks_like_text(head: bytes) -> bool:
    text = head.decode(*_encoding(head))[:-1]  # the last character may be cut
    plain = sum(" " <= character <= "~" or character in "\t\r\n" for character in text)
    return plain >= 0.95 * len(text) and any(character.isdigit() for character in text)


def read_cells(path: Path) -> tuple[Iterator[Cells], int]:
    """The cells of all lines but blank ones and comments, and about how many the last line has."""
    last, starts_line = "", True
    for _, text, ends_line in _pieces(path):
        if starts_line and (not last or _DIGIT.search(text)):
            last = text
        starts_line = ends_line
    if not last:
        raise ValueError("it holds no numbers")
    last = last.strip().rstrip(";")
    delimiter = next((mark for mark in ";|\t," if mark in last), None)
    if delimiter == "\t" and re.search(r",\s*\t|\t\s*,", last):
        delimiter = ","
    return _cells(path, delimiter), len(_split(last, delimiter, True))


def _encoding(head: bytes) -> tuple[str, str]:
    for marks, encoding in _MARKS:
        if head.startswith(marks):
            return encoding, "replace"
    if b"\0" in head[:2] and head[:64].count(0) >= len(head[:64]) // 2 - 2:
        return "utf-16-be" if head[0] == 0 else "utf-16-le", "replace"
    return "utf-8", "surrogateescape"


def _pieces(path: Path) -> Iterator[tuple[int, str, bool]]:
    with path.open("rb") as file:
        encoding, errors = _encoding(file.read(64))
    with path.open(encoding=encoding, errors=errors) as lines:
        number, starts_line, is_skipped = 0, True, False
        while text := lines.readline(PIECE):
            ends_line = len(text) < PIECE or text[-1] == "\n"
            if not text.isascii() or "\x1a" in text:
                text = text.translate(_TYPOGRAPHY)
            if starts_line:
                number += 1
                is_skipped = not text.strip(' \t,;|"\n') or bool(_COMMENT.match(text))
            if not is_skipped:
                yield number, text, ends_line
            starts_line = ends_line
        if not starts_line and not is_skipped:
            yield number, "", True


def _cells(path: Path, delimiter: str | None) -> Iterator[Cells]:
    rest = ""
    for line, text, ends_line in _pieces(path):
        text, rest = rest + text, ""
        if not ends_line:
            cut = _last_boundary(text, delimiter)
            if cut < 0:
                raise ValueError(f"line {line} has {PIECE:,} characters with no separator")
            text, rest = text[:cut], text[cut + 1 :]
        yield Cells(line, _split(text, delimiter, ends_line), ends_line)


def _last_boundary(text: str, delimiter: str | None) -> int:
    """Where the last whole cell that is not empty ends, or −1."""
    if not delimiter:
        spaces = _SPACE_BETWEEN_CELLS.finditer(text, max(0, len(text) - 1000))
        return max((space.start() for space in spaces), default=-1)
    cut = text.rstrip(delimiter + " ;").rfind(delimiter)
    if text.count('"', 0, cut) % 2:
        cut = text.rfind(delimiter, 0, text.rfind('"', 0, cut))
    return cut


def _split(text: str, delimiter: str | None, ends_line: bool) -> list[str]:
    if ends_line:
        text = text.rstrip().rstrip(";")
    if not delimiter:
        cells = [cell.strip('"') for cell in _SPACED_SIGN.sub(r"\1", text).split()]
    elif '"' in text:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    cells = list(map(str.strip, cells))
    while ends_line and cells and not cells[-1]:
        cells.pop()
    return cells
