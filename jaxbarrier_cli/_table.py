"""Reads delimited text, however it was saved, into rows of named cells."""

import codecs
import csv
import difflib
import io
import re
import shlex
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxbarrier_cli._problems import FileError, Problem

_DELIMITERS = ",;\t|"
_HEADER_SEARCH = 30  # rows of title that may stand above the header
# UTF-32 first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class Row(NamedTuple):
    """The cells that are not empty, by column. A row that cannot be split has a `flaw` instead."""

    line: int
    cells: dict[str, str]
    flaw: str | None = None


def _decode(path: Path, encoding: str | None) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise FileError(path, [Problem(f"cannot be read: {error.strerror}")]) from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise FileError(path, [Problem("is a workbook or an archive: save the sheet as CSV")])
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(b"\0"), "utf-8")
    encoding = marked or encoding or unmarked
    try:
        return data.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
    except LookupError:
        raise FileError(path, [Problem(f"--encoding {encoding} is not a known encoding")]) from None
    except UnicodeDecodeError as error:
        cause = (
            f"byte {data[error.start]:#04x} is not {encoding} text. Name the file's encoding, "
            "such as --encoding cp1252 for western Windows, or save it as UTF-8"
        )
        raise FileError(path, [Problem(cause, data.count(b"\n", 0, error.start) + 1)]) from None


def _column_name(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", heading.strip().lower())


def _records(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each record that is not blank, with the line on which it starts."""
    source = io.StringIO(text, newline="")
    reader, line = csv.reader(source, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for record in reader:
            if any(cells := [cell.strip() for cell in record]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise FileError(path, [Problem(f"{error}: look for an unclosed quote", line)]) from None


def _find_header(path: Path, text: str, columns: Sequence[str]) -> tuple[str, int]:
    """The delimiter and line under which the most known columns appear."""
    top = "".join(text.splitlines(keepends=True)[:_HEADER_SEARCH])
    candidates = [
        (len(set(columns) & set(map(_column_name, cells))), delimiter, line)
        for delimiter in _DELIMITERS
        for line, cells in _records(path, top, delimiter)
    ]
    count, delimiter, line = max(candidates, key=lambda found: found[0], default=(0, "", 0))
    if count < 2:
        raise FileError(path, [Problem(f"has no header row. The columns are {', '.join(columns)}")])
    return delimiter, line


def _header_problems(
    names: list[str], line: int, columns: Sequence[str], required: Sequence[str]
) -> Iterator[Problem]:
    for index, name in enumerate(names):
        if name and name not in columns:
            close = difflib.get_close_matches(name, columns, n=1)
            hint = f"Is it {close[0]}?" if close else f"The columns are {', '.join(columns)}."
            yield Problem(
                f"is unknown. {hint} To skip it, pass --ignore-column {shlex.quote(name)}",
                line,
                name,
            )
        elif name and name in names[:index]:
            yield Problem("appears twice: keep one", line, name)
    for name in required:
        if name not in names:
            yield Problem("is missing from the header, but every row needs it", line, name)


def _row(
    line: int, cells: list[str], header: list[str], delimiter: str, ignored: Collection[str]
) -> Row:
    width = max(index for index, name in enumerate(header) if name) + 1
    if any(len(cell.splitlines()) > 1 and cell.count(delimiter) >= width - 1 for cell in cells):
        return Row(line, {}, "has a quote that takes in the rows below: close or remove it")
    if not width <= len(cells) <= len(header) or any(cells[width:]):
        advice = "quote any cell with the delimiter in it" if len(cells) > width else "add the rest"
        return Row(line, {}, f"has {len(cells)} cells, but the header has {width}: {advice}")
    filled = {name: cell for name, cell in zip(header, cells, strict=False) if cell}
    if "" in filled:
        return Row(line, {}, f"has {filled['']!r} in a column with no name: name or remove it")
    return Row(line, {name: cell for name, cell in filled.items() if name not in ignored})


def read_rows(
    path: Path,
    columns: Sequence[str],
    required: Sequence[str],
    ignored: Collection[str] = (),
    encoding: str | None = None,
) -> tuple[str, list[Row]]:
    """The delimiter, and the rows below a header that names only `columns` and those `ignored`."""
    text, ignored = _decode(path, encoding), set(map(_column_name, ignored))
    delimiter, header_line = _find_header(path, text, columns)
    records = dict(_records(path, text, delimiter))
    headings = records[header_line]
    header = list(map(_column_name, headings))
    kept = [name for name in header if name not in ignored]
    problems = list(_header_problems(kept, header_line, columns, required))
    problems += [
        Problem("looks like a row of data above the header: move it below", line)
        for line, cells in records.items()
        if line < header_line
        and sum(map(bool, cells)) >= len(required)
        and len(cells) == len(header)
    ]
    if problems:
        raise FileError(path, problems)
    return delimiter, [
        _row(line, cells, header, delimiter, ignored)
        for line, cells in records.items()
        if line > header_line and cells != headings
    ]
