"""Reads the sheets of an xlsx workbook as records of text."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from jaxbarrier.files.problems import FileError
from jaxbarrier.files.source import MOST_BYTES, Record

UNCOMPUTED = "=formula with no saved value"
_MOST_ROWS = 2**20
_MOST_CELLS = 50_000_000


class Workbook(NamedTuple):
    """The visible `sheets` by name. Texts in `exact` were numbers, so their point is decimal."""

    sheets: dict[str, list[Record]]
    exact: set[str]


def _text(cell: Any, written: Any, exact: set[str]) -> str:
    value = cell.value
    if value is None:
        blank = written.data_type != "f" or cell.data_type in ("s", "str")
        return "" if blank else UNCOMPUTED
    if isinstance(value, int | float) and not isinstance(value, bool):
        # As shown, so that a column that takes no percentages can refuse one.
        text = f"{value!r}"
        if "%" in cell.number_format:
            mantissa, _, exponent = text.partition("e")
            text = f"{mantissa}e{int(exponent or 0) + 2}%"
        exact.add(text)
        return text
    return str(value).strip()


def _read(path: Path, data: bytes) -> Workbook:
    import openpyxl

    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MOST_BYTES:
        raise FileError(path, f"unpacks to more than {MOST_BYTES // 10**6} MB: save it as CSV")
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=flag)
        for flag in (True, False)
    )
    book, cells = Workbook({}, set()), 0
    for sheet in values.worksheets:
        if sheet.sheet_state != "visible":
            continue
        twin, book.sheets[sheet.title] = formulas[sheet.title], []
        sheet.reset_dimensions()  # some writers state too small a range
        twin.reset_dimensions()
        for line, pair in enumerate(zip(sheet.iter_rows(), twin.iter_rows(), strict=True), 1):
            if (cells := cells + len(pair[0])) > _MOST_CELLS or line > _MOST_ROWS:
                raise FileError(path, "has more rows or cells than the limit: save it as CSV")
            if any(texts := [_text(*both, book.exact) for both in zip(*pair, strict=True)]):
                book.sheets[sheet.title].append((line, texts))
    return book


def read_workbook(path: Path, data: bytes) -> Workbook:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they concern styles and extensions
            return _read(path, data)
    except FileError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise FileError(
            path, f"is not a readable xlsx workbook ({error}): save it as CSV"
        ) from None
