"""Opens a source, and finds its table: the delimiter or the worksheet, and the header's place."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jaxbarrier.files.frames import read_frame
from jaxbarrier.files.header import parsed_heading
from jaxbarrier.files.json_format import document_data
from jaxbarrier.files.numbers import is_number
from jaxbarrier.files.options import ReadOptions, Source, is_frame
from jaxbarrier.files.problems import FileError
from jaxbarrier.files.source import Record, Sheet, decode, read_bytes, records
from jaxbarrier.files.spelling import squeezed
from jaxbarrier.files.vocabulary import Layout
from jaxbarrier.files.workbook import read_workbook

HEADER_SEARCH = 30  # rows of title that may stand above the header
_WIDEST = 500  # the cells of a row that are looked at


class Document(NamedTuple):
    """What a JSON file holds."""

    origin: Path
    data: Any


class Candidate(NamedTuple):
    """The record at that `place` as a header: its known headings less its numbers; its cells."""

    score: int
    width: int
    place: int
    is_usual: bool = False  # it has a column that this kind of file usually has


def best_header(found: list[Record], layout: Layout, options: ReadOptions) -> Candidate:
    mapped = set(map(squeezed, options.column.values()))

    def candidate(index: int, record: Record) -> Candidate:
        cells = [cell[:100] for cell in record[1][:_WIDEST] if cell]
        names = {x: layout.name_of(known[0]) for x in cells if (known := parsed_heading(x, layout))}
        score = len({*names, *(x for x in cells if squeezed(x) in mapped)}) - sum(
            map(is_number, cells)
        )
        return Candidate(score, len(cells), index, not set(names.values()).isdisjoint(layout.usual))

    candidates = (candidate(*pair) for pair in enumerate(found[:HEADER_SEARCH]))
    # A title may hold a known word, so a single one does not outweigh a wider row.
    return max(candidates, key=merit, default=Candidate(-1, 0, 0))


Judge = Callable[[list[Record]], Candidate]
"""Finds the header among records."""


def merit(candidate: Candidate) -> tuple[int, int]:
    return 0 if candidate.score == 1 else candidate.score, candidate.width


def _from_text(path: Path, text: str, layout: Layout, judge: Judge) -> Sheet:
    top = "".join(text[:100_000].splitlines(keepends=True)[: 3 * HEADER_SEARCH])
    headers = {x: judge(records(top, x)) for x in layout.delimiters}
    if any(header.score > 0 for mark, header in headers.items() if mark != " "):
        headers.pop(" ", None)  # cut at spaces, a title may pass for a header
    delimiter = max(headers, key=lambda mark: merit(headers[mark]))
    return Sheet(path, records(text, delimiter), delimiter)


def _from_workbook(path: Path, data: bytes, judge: Judge, options: ReadOptions) -> Sheet:
    sheets, wanted = read_workbook(path, data), options.sheet
    if not sheets:
        raise FileError(path, "has no visible sheet")
    headers = {name: judge(x.records) for name, x in sheets.items()}
    named = [name for name in sheets if name in wanted]
    if wanted and len(sheets) > 1 and not named:
        listed = ", ".join(sheets)
        raise FileError(path, f"has no table on a sheet {wanted[0]!r}. Its sheets are {listed}")
    choices = named or list(sheets)
    tables = [name for name in choices if headers[name].score >= 2]
    choices = [name for name in tables if headers[name].is_usual] or tables or choices
    if len(tables := [name for name in choices if name in tables]) > 1:
        listed = ", ".join(tables)
        raise FileError(path, f"has tables on the sheets {listed}: choose one with --sheet")
    return sheets[max(choices, key=lambda name: merit(headers[name]))]


def opened(
    source: Source, layout: Layout, options: ReadOptions, judge: Judge | None = None
) -> Sheet | Document:
    judge = judge or partial(best_header, layout=layout, options=options)
    if not isinstance(source, str | os.PathLike):
        if not is_frame(source):
            found = type(source).__name__
            raise TypeError(f"got a {found}, but can read a path, or a pandas or Polars DataFrame")
        return read_frame(source, layout)
    data = read_bytes(path := Path(source))
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(path, data, judge, options)
    text = decode(path, data, options)
    if path.suffix.lower() != ".json" and not text[:999].lstrip().startswith("{"):
        return _from_text(path, text, layout, judge)
    try:
        return Document(path, document_data(text))
    except ValueError as error:
        raise FileError(path, str(error)) from None


def opened_table(
    source: Source, layout: Layout, options: ReadOptions, what: str, judge: Judge | None = None
) -> Sheet:
    if isinstance(content := opened(source, layout, options, judge), Document):
        raise FileError(content.origin, f"is JSON, but {what} must be a table: CSV or xlsx")
    return content
