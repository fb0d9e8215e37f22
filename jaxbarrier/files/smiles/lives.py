"""The years to each row's expiry, from whichever of its cells tell that."""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from jaxbarrier.files.cells import Cells
from jaxbarrier.files.problems import CellError, NeedsOptionError
from jaxbarrier.files.smiles.layout import OTHER_TENORS, says_tenor
from jaxbarrier.files.spelling import says_none, squeezed
from jaxbarrier.files.times import is_tenor, nominal_years
from jaxbarrier.files.values import check_computed

TIMES = ("years", "days", "expiry", "tenor")
"""The columns that may tell it. The earlier ones are preferred."""
_MOST_YEARS = 50.0
_SLACK, _SLACK_IN_DAYS = 0.25, 5  # between a tenor and its date


class Life(NamedTuple):
    """The `years` to an expiry, and what the file calls that."""

    years: float
    label: str


def _text(cells: Cells, name: str, row: int) -> str:
    text = cells.table.columns[name].texts[row] if name in cells.table.columns else ""
    return "" if says_none(text) else OTHER_TENORS.get(squeezed(text), text)


def _years(cells: Cells, name: str, row: int) -> float:
    text = _text(cells, name, row)
    check_computed(text)
    if name == "days":
        return float(cells.values["days"][row]) / cells.times.days_a_year
    if is_tenor(text) and cells.times.today is None:
        return nominal_years(text)
    if name == "tenor" and not says_tenor(text) and not text[:1].isdigit():
        raise ValueError(f"{text!r} is not a tenor such as ON, 1W, 18M or 2Y")
    return cells.reader.years(text, cells.table.columns[name])


def _life(cells: Cells, row: int) -> Life:
    names = [name for name in TIMES if _text(cells, name, row)]
    if cells.times.today is None and "tenor" in names:
        names = [name for name in names if name != "expiry"]  # a date then tells nothing
    if not names:
        raise CellError(None, "has no tenor or expiry")
    try:
        years = _years(cells, names[0], row)
    except ValueError as error:
        option = error.option if isinstance(error, NeedsOptionError) else None
        raise CellError(names[0], str(error), option) from None
    tenor = _text(cells, "tenor", row)
    if is_tenor(tenor) and names[0] != "tenor":
        nominal = nominal_years(tenor)
        if abs(years - nominal) > _SLACK * nominal + _SLACK_IN_DAYS / 365:
            cause = f"is {years:.4g} years away, but the tenor is {tenor}"
            raise CellError(names[0], f"{cause}: check its unit, and the valuation date")
    if years > _MOST_YEARS:
        option = f"--column days={cells.table.columns[names[0]].heading}"
        cause = f"is over {_MOST_YEARS:g} years. If it counts days, pass {option}"
        raise CellError(names[0], cause, option)
    return Life(years, tenor or cells.times.days.get(years) or f"{years:.4g}y")


def lives_of(cells: Cells, rows: np.ndarray, today: datetime | None) -> dict[int, Life]:
    """By row, of those that have one, counted from `today`."""
    cells.times.today, cells.times.days, found = today, {}, {}
    for row in rows.tolist():
        try:
            found[row] = _life(cells, row)
        except CellError as error:
            cells.report(row, error.column, error.cause, error.option)
    return found


def tell_of_bare_tenors(cells: Cells) -> None:
    """Whole numbers under `Tenor` may as well be months or days."""
    column = cells.table.columns.get("years")
    if column and not column.unit.suffix and all(x.isdigit() for x in column.texts if x):
        text = f"{column.heading} is read as years. If not, write tenors such as 3M or 30D"
        cells.options.notify(f"{cells.origin}: {text}")
