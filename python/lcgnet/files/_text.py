# SPDX-License-Identifier: GPL-3.0-or-later
"""Tables of real or complex numbers, as MATLAB, numpy, pandas and spreadsheets write them."""

import codecs
import csv
import re
from pathlib import Path

import numpy as np

from lcgnet.files._parts import join_parts, pair_names

MAX_TEXT_BYTES = 256 << 20

_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": "", "\x1a": ""})
_COMMENT = re.compile(r'\s*(%|"?sep=|#(?!N/A|[A-Z/0]+[!?]))')  # but not a spreadsheet's #NUM!
_REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf)"
_NUMBER = re.compile(
    rf"(?P<real>[+-]?{_REAL})(?:\s*(?P<signs>[+-]\s*[+-]?)\s*(?P<imag>{_REAL})\*?[ij])?"
    rf"|(?P<only_imag>[+-]?{_REAL})\*?[ij]",
    re.IGNORECASE,
)

Row = tuple[int, list[str]]  # a line's number and its cells


def looks_like_text(head: bytes) -> bool:
    text = _decode(head)[:-1]  # the last character may be cut
    plain = sum(" " <= character <= "~" or character in "\t\r\n" for character in text)
    return plain >= 0.95 * len(text) and any(character.isdigit() for character in text)


def read_table(path: Path) -> np.ndarray:
    """Return the table as a 2-D array, which is real only if the file has no imaginary parts."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise ValueError(f"text files may have {MAX_TEXT_BYTES >> 20} MiB; save it as npy or MAT")
    headers, rows = _split_headers(_split_cells(_decode(path.read_bytes())))
    width = len(rows[0][1])
    if any(header[0] == "" and len(header) == width for header in headers):
        # pandas and R put row labels in a first column with no name.
        headers = [header[1:] for header in headers]
        rows = [(line, cells[1:]) for line, cells in rows]
    table = _parse(rows)
    return table if np.iscomplexobj(table) else _join_columns(table, headers)


def _join_columns(table: np.ndarray, headers: list[list[str]]) -> np.ndarray:
    """Join columns that a header names as real and imaginary parts."""
    for header in headers:
        if pairs := pair_names(header).values():
            if not 2 * len(pairs) == len(header) == table.shape[1]:
                raise ValueError(
                    f"its header pairs {2 * len(pairs)} columns as real and imaginary parts, such "
                    f"as {' and '.join(next(iter(pairs)))}, but it has {table.shape[1]} columns"
                )
            real, imag = ([header.index(pair[part]) for pair in pairs] for part in (0, 1))
            return join_parts(table[:, real], table[:, imag])
    return table


def _decode(data: bytes) -> str:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return data.decode(encoding, "replace")
    if b"\0" in data[:2] and data[:64].count(0) >= len(data[:64]) // 2 - 2:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")  # only titles can differ between code pages


def _split_cells(text: str) -> list[Row]:
    lines = [
        (number, line)
        for number, line in enumerate(re.split(r"\r\n?|\n", text.translate(_TYPOGRAPHY)), 1)
        if line.strip(' \t,;|"') and not _COMMENT.match(line)
    ]
    if not lines:
        raise ValueError("it holds no numbers")
    last = lines[-1][1].strip().rstrip(";")
    delimiter = next((mark for mark in ";|\t," if mark in last), None)
    if delimiter == "\t" and re.search(r",\s*\t|\t\s*,", last):
        delimiter = ","
    rows = []
    for number, line in lines:
        line = line.rstrip().rstrip(";")
        if delimiter:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            cells = [cell.strip('"') for cell in re.sub(r"\s+([+-])\s+", r"\1", line).split()]
        cells = [cell.strip() for cell in cells]
        while not cells[-1]:
            cells.pop()
        rows.append((number, cells))
    return rows


def _split_headers(rows: list[Row]) -> tuple[list[list[str]], list[Row]]:
    """Separate the lines of titles, column names and units from the numbers below them."""
    width = len(rows[-1][1])
    for index, (_, cells) in enumerate(rows):
        numbers = [_match(cell) is not None for cell in cells]
        is_setting = numbers == [False, True] and width != 2  # such as "users,8"
        if any(numbers) and not is_setting:
            if _counts_columns(cells) and _has_fractions(rows[index + 1 : index + 2]):
                index += 1
            return [cells for _, cells in rows[:index]], rows[index:]
    line, cells = rows[-1]
    raise ValueError(f"it holds no rows of numbers; line {line} begins with {cells[0][:40]!r}")


def _has_fractions(rows: list[Row]) -> bool:
    return not all(re.fullmatch(r"[+-]?\d+", cell) for _, cells in rows for cell in cells)


def _counts_columns(cells: list[str]) -> bool:
    """Whether these are the column names 0, 1, 2… that pandas gives by default."""
    names = cells[1:] if cells[0] == "" else cells
    return len(cells) > 1 and names == [str(column) for column in range(len(names))]


def _match(cell: str) -> re.Match[str] | None:
    # Python brackets complex numbers. Around a real one, brackets may be an accountant's minus.
    if cell.startswith("(") and cell.lower().endswith(("j)", "i)")):
        cell = cell[1:-1].strip()
    return _NUMBER.fullmatch(cell.replace(",", "."))


def _parse(rows: list[Row]) -> np.ndarray:
    first_line, width = rows[0][0], len(rows[0][1])
    table = np.empty((len(rows), width), np.complex128)
    is_complex = False
    decimal_marks: dict[str, str] = {}
    for row, (line, cells) in zip(table, rows, strict=True):
        for column, cell in enumerate(cells[:width]):
            match = _match(cell)
            if match is None:
                raise ValueError(
                    f"line {line}, column {column + 1} is {cell[:40]!r}; expected a number such "
                    "as -0.5, 1e-3 or 0.5-2i"
                )
            real, signs, imag, only_imag = match.groups()
            sign = -1 if signs and signs.count("-") == 1 else 1
            row[column] = complex(float(real or 0), sign * float(imag or only_imag or 0))
            is_complex = is_complex or bool(imag or only_imag)
            for mark in ".,":
                if mark in cell and mark not in decimal_marks:
                    decimal_marks[mark] = f"{cell!r} on line {line}"
        if len(cells) != width:
            raise ValueError(
                f"line {line} has {len(cells)} values, and line {first_line} has {width}"
            )
    if len(decimal_marks) > 1:
        raise ValueError(
            f"it has both {' and '.join(decimal_marks.values())}; save it with one decimal mark "
            "and no thousands separators"
        )
    return table if is_complex else np.ascontiguousarray(table.real)
