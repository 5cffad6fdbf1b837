# SPDX-License-Identifier: GPL-3.0-or-later
"""Tables of real or complex numbers, as MATLAB, numpy, pandas and spreadsheets write them."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from lcgnet.files._parts import join_parts, pair_names
from lcgnet.files._text_lines import Cells, read_cells

MAX_TEXT_BYTES = 256 << 20

_MAX_HEADER_LINES = 10_000
_CELLS_AT_ONCE = 1 << 13
_REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf)"
_NUMBER = re.compile(
    rf"(?P<real>[+-]?{_REAL})(?:\s*(?P<signs>[+-]\s*[+-]?)\s*(?P<imag>{_REAL})\*?[ij])?"
    rf"|(?P<only_imag>[+-]?{_REAL})\*?[ij]",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[0-9eEj.+\-()\n]*")
# What Python's complex() takes, but `_match` does not.
_NOT_NUMBERS = ("+j", "-j", "\nj", "(j")


def read_table(path: Path, single: bool = False) -> np.ndarray:
    """Return the table as a 2-D array, which is real only if the file has no imaginary parts."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise ValueError(f"text files may have {MAX_TEXT_BYTES >> 20} MiB; save it as npy or MAT")
    headers, first, rows = _split_headers(*read_cells(path))
    # pandas and R put row labels in a first column with no name.
    has_labels = any(
        header[:1] == [""] and (len(header) == len(first.cells) or not first.ends_line)
        for header in headers
    )
    if has_labels:
        headers = [header[1:] for header in headers]
    values = _Values(np.dtype(np.float32 if single else np.float64))
    table = values.table(_without_labels(rows) if has_labels else rows)
    return table if np.iscomplexobj(table) else _join_columns(table, headers)


def _without_labels(rows: Iterable[Cells]) -> Iterator[Cells]:
    starts_line = True
    for row in rows:
        yield row._replace(cells=row.cells[1:]) if starts_line else row
        starts_line = row.ends_line


def _join_columns(table: np.ndarray, headers: list[list[str]]) -> np.ndarray:
    """Join columns that a header names as real and imaginary parts, in the table's own memory."""
    for header in headers:
        if pairs := pair_names(name for name in header if not name.isdigit()).values():
            if not 2 * len(pairs) == len(header) == table.shape[1]:
                raise ValueError(
                    f"its header pairs {2 * len(pairs)} columns as real and imaginary parts, such "
                    f"as {' and '.join(next(iter(pairs)))}, but it has {table.shape[1]} columns"
                )
            columns = {name: column for column, name in enumerate(header)}
            real, imag = ([columns[pair[part]] for pair in pairs] for part in (0, 1))
            joined = table.view(np.result_type(table, np.complex64))
            step = max(1, _CELLS_AT_ONCE // len(header))
            for first in range(0, len(table), step):
                rows = table[first : first + step]
                joined[first : first + step] = join_parts(rows[:, real], rows[:, imag])
            return joined
    return table


def _split_headers(
    rows: Iterator[Cells], width: int
) -> tuple[list[list[str]], Cells, Iterator[Cells]]:
    """Separate the lines of titles, column names and units from the numbers below them.

    Returns the headers, the first piece of numbers, and all of them. A long header is cut.
    """
    headers: list[list[str]] = []
    for row in rows:
        numbers = [_match(cell) is not None for cell in row.cells[:_CELLS_AT_ONCE]]
        is_setting = numbers == [False, True] and width != 2  # such as "users,8"
        is_header = is_setting or not any(numbers)
        if not is_header and not _counts_columns(row.cells):
            return headers, row, chain([row], rows)
        whole = [row]
        while not whole[-1].ends_line:  # kept as text, which is far smaller than its cells
            piece = next(rows)
            whole.append(piece._replace(cells=["\n".join(piece.cells)]))
        if not is_header:
            below = next(rows, None)
            if below and not all(re.fullmatch(r"[+-]?\d+", cell) for cell in below.cells):
                return [*headers, row.cells], below, chain([below], rows)
            rest = (piece._replace(cells=piece.cells[0].split("\n")) for piece in whole[1:])
            return headers, row, chain([row], rest, [below] if below else [], rows)
        headers.append(row.cells)
        if len(headers) > _MAX_HEADER_LINES:
            break
    start = "".join(row.cells[:1])[:40]
    raise ValueError(f"it holds no rows of numbers; line {row.line} begins with {start!r}")


def _counts_columns(cells: list[str]) -> bool:
    """Whether these are the column names 0, 1, 2… that pandas gives by default."""
    names = cells[1:] if cells[0] == "" else cells
    return len(cells) > 1 and names == [str(column) for column in range(len(names))]


def _match(cell: str) -> re.Match[str] | None:
    # Python brackets complex numbers. Around a real one, brackets may be an accountant's minus.
    if cell.startswith("(") and cell.lower().endswith(("j)", "i)")):
        cell = cell[1:-1].strip()
    return _NUMBER.fullmatch(cell.replace(",", "."))


class _Values:
    """Gathers a table's numbers, a batch of cells at a time, in a buffer that grows in place."""

    def __init__(self, dtype: np.dtype) -> None:
        self._dtype = dtype
        self._buffer = bytearray()
        self._batch: list[tuple[int, int, list[str]]] = []  # a line, a first column, the cells
        self._decimal_marks: dict[str, str] = {}

    def table(self, rows: Iterable[Cells]) -> np.ndarray:
        first_line, width, column, waiting = 0, 0, 0, 0
        for line, cells, ends_line in rows:
            self._batch.append((line, column, cells))
            column, waiting = column + len(cells), waiting + len(cells)
            if waiting >= _CELLS_AT_ONCE:
                self._convert()
                waiting = 0
            if ends_line:
                if not first_line:
                    first_line, width = line, column
                elif column != width:
                    self._convert()  # a bad cell above is the first fault
                    raise ValueError(
                        f"line {line} has {column} values, and line {first_line} has {width}"
                    )
                column = 0
        self._convert()
        if len(self._decimal_marks) > 1:
            raise ValueError(
                f"it has both {' and '.join(self._decimal_marks.values())}; save it with one "
                "decimal mark and no thousands separators"
            )
        if not width:
            raise ValueError("it holds no numbers")
        return np.frombuffer(self._buffer, self._dtype).reshape(-1, width)

    def _convert(self) -> None:
        text = "\n".join(chain.from_iterable(cells for _, _, cells in self._batch))
        for mark in ".,":
            if mark in text and mark not in self._decimal_marks:
                self._decimal_marks[mark] = next(
                    f"{cell!r} on line {line}"
                    for line, _, cells in self._batch
                    for cell in cells
                    if mark in cell
                )
        values = _plain_numbers(text)
        if values is None:
            values = np.array(list(self._any_numbers()))
        self._batch = []
        if np.iscomplexobj(values) and self._dtype.kind != "c":
            real = np.frombuffer(self._buffer, self._dtype)
            self._dtype = np.result_type(self._dtype, np.complex64)
            self._buffer = bytearray(2 * real.nbytes)
            np.frombuffer(self._buffer, self._dtype)[:] = real
        try:
            with np.errstate(over="raise"):
                self._buffer += values.astype(self._dtype).tobytes()
        except FloatingPointError:
            raise ValueError("it holds values beyond single precision's 3.4e38") from None

    def _any_numbers(self) -> Iterator[complex | float]:
        for line, first, cells in self._batch:
            for column, cell in enumerate(cells, first + 1):
                match = _match(cell)
                if match is None:
                    raise ValueError(
                        f"line {line}, column {column} is {cell[:40]!r}; expected a number such "
                        "as -0.5, 1e-3 or 0.5-2i"
                    )
                real, signs, imag, only_imag = match.groups()
                if imag or only_imag:
                    sign = -1 if signs and signs.count("-") == 1 else 1
                    yield complex(float(real or 0), sign * float(imag or only_imag))
                else:
                    yield float(real)


def _plain_numbers(text: str) -> np.ndarray | None:
    """The numbers, one to a line, if all are in the usual forms. It is several times as fast."""
    text = "\n" + text.replace(",", ".").replace("i", "j")
    if not _PLAIN.fullmatch(text) or text.count(")") != text.count("j)"):
        return None
    if "j" in text:
        if any(part in text for part in (*_NOT_NUMBERS, "\n+-", "(+-", "e+-", "E+-")):
            return None
        text = text.replace("+-", "-")
    try:
        return np.array(list(map(complex if "j" in text else float, text[1:].split("\n"))))
    except ValueError:
        return None
