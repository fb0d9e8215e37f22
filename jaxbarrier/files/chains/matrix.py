"""A matrix of implied volatilities, either way round: finds its axes, and gives each cell a row."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxbarrier.files.chains.layout import RELATIVE_STRIKES, name_of
from jaxbarrier.files.dates import readings
from jaxbarrier.files.numbers import NumberReader, is_number
from jaxbarrier.files.problems import FileError, Problem
from jaxbarrier.files.source import Record, Sheet
from jaxbarrier.files.spelling import says_none, squeezed, words_of
from jaxbarrier.files.times import is_tenor

_STRIKES, _TIMES = ("strike", *RELATIVE_STRIKES), ("expiry", "days")
_BY_EXPIRY = ("forward", "discount", "rate", "dividend", "spot", "as_of", "underlying", *_TIMES)
_PREFIX = re.compile(r"^[a-z]+\s*=\s*", re.IGNORECASE)  # as in `K=90`
_MOST_YEARS = 30.0
_WIDEST = 500  # the cells of a header that are looked at
_BY_DELTA = "Bare quotes by delta are not read: name each as 25D Put, ATM, 25D Call or the like"
_NO_VALUE = ("", "nan")


def _label(text: str) -> str:
    return "100%" if squeezed(text) == "atm" else _PREFIX.sub("", text)


def _is_time(text: str) -> bool:
    return is_tenor(text) or bool(readings(text))


def _is_label(text: str) -> bool:
    return is_number(_label(text)) or _is_time(_label(text))


def _corner(cells: Sequence[str]) -> int:
    """The place of the column that has the rows' strikes or expiries: the first, unless named."""
    names = list(map(name_of, cells))
    return next((names.index(name) for name in (*_STRIKES, *_TIMES) if name in names), 0)


def _is_of_market(text: str) -> bool:
    return name_of(text) in _BY_EXPIRY and name_of(text) not in _TIMES


def is_matrix_header(cells: Sequence[str], below: Sequence[Record]) -> bool:
    """Whether it is mostly strikes or expiries, and the rows below have such under its corner."""
    corner = _corner(cells[:_WIDEST])
    others = [x for place, x in enumerate(cells[:_WIDEST]) if x and place != corner]
    count = sum(map(_is_label, others))
    if 2 * count <= sum(name_of(x) not in _BY_EXPIRY for x in others):
        return False
    if _is_label(cells[corner]) or _is_of_market(cells[corner]):
        return False  # a row of data, or a title's `Spot,100`
    rows = [row for _, row in below[:4] if any(row[1:]) and len(row) > corner]
    firsts = [row[corner] for row in rows if not _is_of_market(row[corner])]
    is_as_wide = all(not any(row[len(cells) :]) for row in rows)
    return is_as_wide and bool(firsts) and _is_label(firsts[0])


class _Axes(NamedTuple):
    """The headings of the columns that the `rows` and the `columns` become."""

    rows: str
    columns: str


def _named_axes(corner: str) -> list[str]:
    """Those of `Strike`, or of `Strike \\ Expiry`: the rows' first."""
    for parts in [corner], re.split(r"\s*(?:\\|\||\bvs\b\.?|\bby\b)\s*", corner), corner.split("/"):
        if len(parts) <= 2 and all(name_of(part) in (*_STRIKES, *_TIMES) for part in parts):
            return [part.strip() for part in parts]
    return []


def _are_rows_times(sheet: Sheet, named: list[str], down: list[str], across: list[str]) -> bool:
    is_timed = [any(map(_is_time, labels)) for labels in (down, across)]
    if is_timed[0] != is_timed[1]:
        return is_timed[0]
    if all(is_timed):
        raise FileError(sheet.origin, f"is a matrix with no strikes. {_BY_DELTA}")
    is_share = [any("%" in label for label in labels) for labels in (down, across)]
    if is_share[0] != is_share[1]:
        return is_share[1]
    if named:
        return name_of(named[0]) in _TIMES
    numbers = NumberReader([down, across], sheet.delimiter, sheet.exact)
    try:
        may_be_years = [max(numbers(x).value for x in own) <= _MOST_YEARS for own in (down, across)]
    except ValueError as error:
        raise FileError(sheet.origin, str(error)) from None
    if may_be_years[0] == may_be_years[1]:
        cause = "is a matrix that does not show which way its strikes run: in its corner, write "
        raise FileError(sheet.origin, cause + "what the first column holds: strike, expiry or days")
    return may_be_years[0]


def _axes(sheet: Sheet, corner: str, down: list[str], across: list[str]) -> _Axes:
    if "delta" in words_of(corner):
        raise FileError(sheet.origin, f"is a matrix by delta. {_BY_DELTA}")
    named = _named_axes(corner)
    time = next((x for x in named if name_of(x) in _TIMES), "expiry")
    strike = next((x for x in named if name_of(x) in _STRIKES), "strike")
    is_by_time = _are_rows_times(sheet, named, down, across)
    if name_of(time) == "days" and any(map(_is_time, down if is_by_time else across)):
        time = "expiry"
    return _Axes(time, strike) if is_by_time else _Axes(strike, time)


def unfolded_matrix(sheet: Sheet, header: Record, rows: list[Record]) -> list[Record]:
    """A header, and a record for each filled cell. `rows` are as wide as the `header`.

    A further column or row, such as `Forward`, goes to each quote that it stands beside.
    """
    corner = _corner(header[1])
    (line, headings), *rows = (
        (number, [cells[corner], *cells[:corner], *cells[corner + 1 :]])
        for number, cells in (header, *rows)
    )
    places = [place for place, x in enumerate(headings) if place and _is_label(x)]
    beside = [place for place, x in enumerate(headings) if place and x and place not in places]
    below = [cells for _, cells in rows if name_of(cells[0]) in _BY_EXPIRY]
    rows = [(number, cells) for number, cells in rows if name_of(cells[0]) not in _BY_EXPIRY]
    if strays := [(number, cells[0]) for number, cells in rows if not _is_label(cells[0])]:
        causes = (Problem(f"{x!r} is not a strike or an expiry", number) for number, x in strays)
        raise FileError(sheet.origin, causes)
    down, across = [_label(cells[0]) for _, cells in rows], [_label(headings[x]) for x in places]
    further = [*(headings[place] for place in beside), *(cells[0] for cells in below)]
    found = [(line, [*_axes(sheet, headings[0], down, across), "implied_vol", *further])]
    for (number, cells), row_label in zip(rows, down, strict=True):
        for place, column_label in zip(places, across, strict=True):
            if cells[place].lower() not in _NO_VALUE and not says_none(cells[place]):
                others = [*(cells[x] for x in beside), *(row[place] for row in below)]
                found.append((number, [row_label, column_label, cells[place], *others]))
    return found
