"""Opens an input file: its bytes, its text in whatever encoding, and its delimited records."""

import codecs
import csv
import io
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.problems import FileError, Problem

MOST_BYTES = 250_000_000
# UTF-32 first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}

Record = tuple[int, list[str]]
"""The line on which it starts, and its cells."""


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


def records(path: Path, text: str, delimiter: str) -> Iterator[Record]:
    """Each record that is not blank."""
    source = io.StringIO(text, newline="")
    reader, line = csv.reader(source, delimiter=delimiter, skipinitialspace=True), 1
    # Stripping each cell takes a third of the time, and most large files have nothing to strip.
    is_bare = text.isascii() and not any(mark in text for mark in '" \t\v\f\x1c\x1d\x1e\x1f')
    try:
        for record in reader:
            if any(cells := record if is_bare else list(map(str.strip, record))):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise FileError(path, [Problem(f"{error}: look for an unclosed quote", line)]) from None
