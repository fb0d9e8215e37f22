"""Finds the header of a CSV file or a workbook, and cuts what is below it into columns."""

import difflib
import re
import shlex
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.problems import FileError, Problem
from jaxbarrier.files.source import Record, records
from jaxbarrier.files.workbook import read_workbook

_DELIMITERS = ",;\t|"
_HEADER_SEARCH = 30  # rows of title that may stand above the header


class Table(NamedTuple):
    """The text of each column, and the line of each row. Rows that cannot be split are `flawed`.

    A workbook has no `delimiter`, and has the texts of its numeric cells in `exact`.
    """

    path: Path
    lines: Sequence[int]
    columns: dict[str, Sequence[str]]
    flawed: list[Problem]
    delimiter: str
    exact: Collection[str]


def squeezed(text: str) -> str:
    return re.sub(r"[\s_-]", "", text.lower())


def _names(cells: Iterable[str], known: Sequence[str]) -> list[str]:
    proper = {squeezed(name): name for name in known}
    return [proper.get(squeezed(cell), cell.lower()) for cell in cells]


def _best_header(found: Iterable[Record], known: Sequence[str]) -> tuple[int, int]:
    """The most known columns in one of the first records, and its line."""
    counts = (
        (len(set(known) & set(_names(cells, known))), line)
        for line, cells in islice(found, _HEADER_SEARCH)
    )
    return max(counts, key=lambda pair: pair[0], default=(0, 0))


def _from_text(path: Path, text: str, known: Sequence[str]) -> tuple[list[Record], str]:
    top = "".join(text[:100_000].splitlines(keepends=True)[: 3 * _HEADER_SEARCH])
    delimiter = max(_DELIMITERS, key=lambda mark: _best_header(records(path, top, mark), known)[0])
    return list(records(path, text, delimiter)), delimiter


def _from_sheets(
    path: Path, sheets: dict[str, list[Record]], known: Sequence[str], wanted: Sequence[str]
) -> list[Record]:
    counts = {name: _best_header(found, known)[0] for name, found in sheets.items()}
    tables = [name for name in sheets if counts[name] >= 2]
    chosen = [name for name in tables if name in wanted] or tables
    if len(chosen) > 1:
        raise FileError(
            path, f"has tables on the sheets {', '.join(chosen)}: choose one with --sheet"
        )
    if wanted and len(sheets) > 1 and not set(wanted) & set(chosen):
        raise FileError(
            path, f"has no table on a sheet {wanted[0]!r}. Its sheets are {', '.join(sheets)}"
        )
    return sheets[chosen[0]] if chosen else []


def _header_problems(names: list[str], line: int, known: Sequence[str]) -> Iterator[Problem]:
    for index, name in enumerate(names):
        if name and name not in known:
            close = difflib.get_close_matches(name[:100], known, n=1)
            hint = f"Is it {close[0]}?" if close else f"The columns are {', '.join(known)}."
            skip = f"To skip it, pass --ignore-column {shlex.quote(name)}"
            yield Problem(f"is unknown. {hint} {skip}", line, name)
        elif name and name in names[:index]:
            yield Problem("appears twice: keep one", line, name)


def _width(header: Sequence[str]) -> int:
    """The count of columns up to the last that has a name."""
    return max(index for index, name in enumerate(header) if name) + 1


def _flaw(cells: list[str], header: list[str], width: int, delimiter: str) -> str | None:
    """A workbook's cells cannot shift, so its rows may have any length."""
    if delimiter:
        if any(len(cell.splitlines()) > 1 and cell.count(delimiter) >= width - 1 for cell in cells):
            return "has a quote that takes in the rows below: close or remove it"
        if not width <= len(cells) <= len(header) or any(cells[width:]):
            advice = (
                "quote any cell with the delimiter in it" if len(cells) > width else "add the rest"
            )
            return f"has {len(cells)} cells, but the header has {width}: {advice}"
    if stray := [cell for i, cell in enumerate(cells) if cell and (i >= width or not header[i])]:
        return f"has {stray[0]!r} in a column with no name: name or remove it"
    return None


def _check_header(
    path: Path, found: list[Record], top: int, kept: list[str], known: Sequence[str], delimiter: str
) -> None:
    """Refuse names that are unknown or repeated, and data above the header at the index `top`."""
    header_line, headings = found[top]
    problems = list(_header_problems(kept, header_line, known))
    for line, cells in found[:top]:
        is_full = sum(map(bool, cells)) >= min(_width(headings), 4)
        if is_full and (len(cells) == len(headings) or not delimiter):
            problems.append(
                Problem("looks like a row of data above the header: move it below", line)
            )
    if problems:
        raise FileError(path, problems)


def _body(
    found: Iterable[Record], headings: list[str], header: list[str], delimiter: str
) -> tuple[list[int], list[list[str]], list[Problem]]:
    """The lines and cells of the sound rows, and the flaws of the others."""
    width, is_all_named = _width(header), "" not in header
    lines, rows, flawed = [], [], []
    for line, cells in found:
        if cells == headings:
            continue
        is_plain = is_all_named and len(cells) == width and "".join(cells).isprintable()
        if not is_plain and (flaw := _flaw(cells, header, width, delimiter)):
            flawed.append(Problem(flaw, line))
        else:
            lines.append(line)
            rows.append(cells if is_plain else (cells + [""] * width)[:width])
    return lines, rows, flawed


def read_table(
    path: Path, content: bytes | str, known: Sequence[str], options: ReadOptions
) -> Table:
    """The rows below a header that names only `known` columns, and those that `options` ignore."""
    exact: Collection[str] = ()
    if isinstance(content, str):
        found, delimiter = _from_text(path, content, known)
    else:
        sheets, exact = read_workbook(path, content)
        found, delimiter = _from_sheets(path, sheets, known, options.sheet), ""
    count, header_line = _best_header(found, known)
    if count < 2:
        raise FileError(path, f"has no header row. The columns are {', '.join(known)}")
    top = next(index for index, (line, _) in enumerate(found) if line == header_line)
    (_, headings), ignored = found[top], set(map(squeezed, options.ignore_column))
    header = _names(headings, known)
    kept = [name for name in header if squeezed(name) not in ignored]
    _check_header(path, found, top, kept, known, delimiter)
    lines, rows, flawed = _body(found[top + 1 :], headings, header, delimiter)
    if not rows and not flawed:
        raise FileError(path, "has a header but no rows")
    texts = zip(*rows, strict=True) if rows else [()] * _width(header)
    columns = {
        name: cells for name, cells in zip(header, texts, strict=False) if name and name in kept
    }
    return Table(path, lines, dict(columns), flawed, delimiter, exact)
