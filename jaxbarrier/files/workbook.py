"""Reads the sheets of an xlsx workbook as records of text, each cell as it is shown."""

import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from functools import cache
from pathlib import Path
from typing import Any

from jaxbarrier.files.problems import FileError
from jaxbarrier.files.source import MOST_BYTES, Record, Sheet

UNCOMPUTED = "=formula with no saved value in "
"""The text of such a cell, before its name."""

_MOST_ROWS = 2**20
_MOST_CELLS = 50_000_000
_TOO_LARGE = "has more rows or cells than the limit: save it as CSV"

# openpyxl's streaming reader does not tell of these.
_RECALCULATES = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_HIDDEN = re.compile(rb"""<(?:\w+:)?row(?=[^>]*\shidden=["'][1t])[^>]*\sr=["'](\d+)""")

_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]')
_SHOWN_UNIT = re.compile(r"%|bps?|k|mm?|bn|[dwy]|days|weeks|months", re.IGNORECASE)


@cache
def _shown_with(number_format: str) -> tuple[int, str]:
    """The power of ten by which a format scales a number, and the unit that it shows after it.

    `0%` shows 0.2 as 20%. A sign in quotes does not scale, so `0"%"` shows 20 as 20%.
    """
    section = number_format.split(";")[0]
    code = _LITERAL.sub("", section)
    if "%" in code:
        return 2, "%"
    literal = "".join(quoted or escaped for quoted, escaped in _LITERAL.findall(section)).strip()
    counts_thousands = code.rstrip().endswith(",")  # then the cell holds the whole number
    if "%" in literal:
        return 0, "%"
    return 0, literal if _SHOWN_UNIT.fullmatch(literal) and not counts_thousands else ""


def _text(cell: Any, written: Any, recalculates: bool, exact: set[str]) -> str:
    value = cell.value
    if written.data_type == "f":
        # Some writers store 0 for every formula, and ask the spreadsheet to compute it on loading.
        is_placeholder = recalculates and value == 0
        if is_placeholder or (value is None and cell.data_type not in ("s", "str")):
            return UNCOMPUTED + written.coordinate
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    (power, unit), text = _shown_with(cell.number_format), repr(value).removesuffix(".0")
    if power:
        mantissa, _, exponent = text.partition("e")
        text = f"{mantissa}e{int(exponent or 0) + power}"
    exact.add(text + unit)
    return text + unit


def _fill_merged(path: Path, found: list[Record], ranges: list[bytes], exact: set[str]) -> None:
    """A merged cell holds for all its rows. A number holds for all its columns too."""
    from openpyxl.utils import range_boundaries

    lines, filled = [line for line, _ in found], 0
    for reference in ranges:
        left, top, right, bottom = range_boundaries(reference.decode())
        rows = found[bisect_left(lines, top) : bisect_right(lines, bottom)]
        if not rows or rows[0][0] != top or len(rows[0][1]) < left:
            continue
        text = rows[0][1][left - 1]
        right = right if text in exact else left
        if (filled := filled + len(rows) * right) > _MOST_CELLS:
            raise FileError(path, _TOO_LARGE)
        for _, cells in rows:
            cells += [""] * (right - len(cells))
            cells[left - 1 : right] = [text] * (right - left + 1)


def _read(path: Path, data: bytes) -> dict[str, Sheet]:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > MOST_BYTES:
        raise FileError(path, f"unpacks to more than {MOST_BYTES // 10**6} MB: save it as CSV")
    books = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    recalculates = any(map(_RECALCULATES.search, books))
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=flag)
        for flag in (True, False)
    )
    sheets, cells = {}, 0
    for sheet in values.worksheets:
        if sheet.sheet_state != "visible":
            continue
        twin, found, exact = formulas[sheet.title], list[Record](), set[str]()
        sheet.reset_dimensions()  # some writers state too small a range
        twin.reset_dimensions()
        for line, pair in enumerate(zip(sheet.iter_rows(), twin.iter_rows(), strict=True), 1):
            if (cells := cells + len(pair[0])) > _MOST_CELLS or line > _MOST_ROWS:
                raise FileError(path, _TOO_LARGE)
            if any(
                texts := [_text(*both, recalculates, exact) for both in zip(*pair, strict=True)]
            ):
                found.append((line, texts))
        xml = archive.read(sheet._worksheet_path)
        _fill_merged(path, found, _MERGED.findall(xml), exact)
        hidden = frozenset(map(int, _HIDDEN.findall(xml)))
        sheets[sheet.title] = Sheet(path, found, "", frozenset(exact), hidden, values.epoch)
    return sheets


def read_workbook(path: Path, data: bytes) -> dict[str, Sheet]:
    """The visible sheets, by name."""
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
