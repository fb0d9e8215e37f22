"""Opens an input file: its bytes, its text in whatever encoding, and its delimited records."""

import codecs
import csv
import gc
import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.problems import FileError, Origin, Problem

MOST_BYTES = 250_000_000
# UTF-32 first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_MOST_SHARED = 2**13
_CELL_LIMIT = threading.Lock()

Record = tuple[int, list[str]]
"""The line on which it starts, and its cells."""


class Sheet(NamedTuple):
    """The records of a CSV file, a worksheet or a data frame. Only the first has a `delimiter`.

    Texts in `exact` were numbers, so their point is decimal. A date's serial counts from `epoch`.
    """

    origin: Origin
    records: list[Record]
    delimiter: str = ""
    exact: frozenset[str] = frozenset()
    hidden_lines: frozenset[int] = frozenset()
    epoch: datetime = datetime(1899, 12, 30)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = b"" if (large := path.stat().st_size > MOST_BYTES) else file.read(MOST_BYTES + 1)
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror}") from None
    if large or len(data) > MOST_BYTES:
        raise FileError(path, f"is larger than the limit of {MOST_BYTES // 10**6} MB: split it")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileError(
            path, "is an old or locked workbook: save it as xlsx or CSV, with no password"
        )
    return data


def decode(path: Path, data: bytes, options: ReadOptions) -> str:
    encoding = options.encoding
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(b"\0"))
    named = marked or encoding or unmarked
    try:
        return data.decode(named or "utf-8").lstrip("\ufeff").rstrip("\x1a")
    except LookupError:
        raise FileError(path, f"--encoding {encoding} is not a known encoding") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if named:
            cause = f"byte {data[error.start]:#04x} is not {named} text: name the file's encoding"
            raise FileError(
                path, [Problem(f"{cause} with --encoding, or save it as UTF-8", line)]
            ) from None
    # The figures are the same in every Windows code page. Only names can differ.
    text = decode(path, data, replace(options, encoding="cp1252"))
    options.notify(
        f"{path}, line {line}: not UTF-8, so read as cp1252. If names look wrong, pass --encoding"
    )
    return text


@contextmanager
def without_collections() -> Iterator[None]:
    """A large table makes millions of lists and no cycles, which Python would search in vain."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def records(text: str, delimiter: str) -> list[Record]:
    """Each record that is not blank."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    # Stripping each cell takes a third of the time, and most large files have nothing to strip.
    is_bare = text.isascii() and not any(mark in text for mark in '" \t\v\f\x1c\x1d\x1e\x1f')
    found, line = [], 1
    shared: dict[str, str] = {}  # equal texts become one object, which keeps later passes in cache
    with _CELL_LIMIT:  # a cell may list thousands of dates, and the limit is the whole process's
        usual = csv.field_size_limit(MOST_BYTES)
        try:
            for record in reader:
                cells = record if is_bare else list(map(str.strip, record))
                if any(cells):
                    found.append((line, list(map(shared.setdefault, cells, cells))))
                if len(shared) > _MOST_SHARED:
                    shared.clear()
                line = reader.line_num + 1
        finally:
            csv.field_size_limit(usual)
    return found
