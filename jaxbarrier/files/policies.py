"""The rows of a book that end at a death: those with an `age`, on the option's life table."""

import math

import numpy as np

from jaxbarrier.files.alike import Values
from jaxbarrier.files.cells import Cells
from jaxbarrier.files.dated.notes import write
from jaxbarrier.files.dated.periods import HALF_A_DAY, checked_count
from jaxbarrier.files.dated.row import Row, rows_of, tell_all
from jaxbarrier.files.dated.schedule import period_of, start_of, today_of
from jaxbarrier.files.life_tables import read_life_table
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.phrases import LOOKBACKS, ByTopic
from jaxbarrier.files.problems import CellError, FileError
from jaxbarrier.files.vocabulary import Kind, Schema
from jaxbarrier.markets.mortality import LifeTable

POLICY: Schema = {"age": Kind.NUMBER, "sex": Kind.NAME, "table_year": Kind.NAME}

_OLDEST = 130
_OPTION = "--life-table FILE"


def _make_anniversaries(row: Row, last: float) -> None:
    """They count on from the start, which is the first of them, and not back from an expiry."""
    if row.has("observations"):
        raise CellError("observations", "does not apply beside an age: give a frequency")
    if row.times("fixings") or not (period := period_of(row, "frequency")):
        return
    start, times = start_of(row) or today_of(row), row.cells.times
    with row.reading("frequency"):
        count = checked_count(math.ceil((last - start.years) / period.years))
    dates = [period.counted_from(start, step, times) for step in range(1, count + 1)]
    dates = [min(date, last) for date in dates if date < last + HALF_A_DAY]
    write(row.cells, "fixings", row.index, (start.years, *dates))
    write(row.cells, "made_dates", row.index, 1.0)


def settle_policies(cells: Cells, words: ByTopic) -> None:
    """`expiry` ends the cover. Where it is empty, a date that nobody outlives stands in."""
    if not (is_policy := cells.has("age")).any():
        if cells.options.life_table is not None:
            raise FileError(cells.origin, "has no column age, so --life-table has no use")
        return
    if cells.options.life_table is None:
        cells.refuse(is_policy, "age", f"needs a life table: pass {_OPTION}", _OPTION)
    cells.refuse(is_policy & cells.has("days"), "days", "does not apply beside an age: give expiry")
    for_life = is_policy & ~cells.has("expiry")
    horizon = max(_OLDEST - math.floor(max(np.nanmin(cells.values["age"]), 0)), 1)
    cells.values["for_life"] = np.where(for_life, 1.0, np.nan)
    cells.values["expiry"] = np.where(for_life, horizon, cells.numbers("expiry"))
    rows = rows_of(cells, is_policy & np.isin(words["contract"], LOOKBACKS))
    for row in rows:
        with row.reporting():
            _make_anniversaries(row, row.number("expiry"))
    tell_all(cells, rows)


def with_death_as_expiry(values: Values, options: ReadOptions) -> Values:
    """For alike rows."""
    if "age" not in values or "expired" in values:
        return values
    if "dates" in values or values.get("contract") in ("scheduled_barrier", "corridor_option"):
        raise CellError("age", f"does not apply to a {values['contract']}: leave it empty")
    age, source = values["age"], options.life_table
    term = None if "for_life" in values else values["expiry"]
    if isinstance(source, LifeTable):
        if chosen := sorted(values.keys() & {"sex", "table_year"}):
            raise CellError(chosen[0], "chooses among a file's tables, but one LifeTable is given")
        return values | {"expiry": source.replace(age=age, term=term)}
    assert source is not None
    try:
        table = read_life_table(
            source, age, term=term, sex=values.get("sex"), year=values.get("table_year")
        )
    except FileError as error:
        advice = "A book chooses a table by its columns sex and table_year"
        raise CellError("age", f"{error}. {advice}", _OPTION) from None
    return values | {"expiry": table}
