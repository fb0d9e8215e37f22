"""A row's dates: its own list, or those that a maturity makes with a frequency or a count."""

import math
from datetime import datetime, time, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxbarrier.files.dated.columns import TIMES_A_YEAR
from jaxbarrier.files.dated.periods import (
    DAILY,
    FEW_DAYS,
    HALF_A_DAY,
    Moment,
    Period,
    checked_count,
    counted_back,
    evenly,
    trading_days,
    whole_periods,
)
from jaxbarrier.files.dated.row import Row, needs_option
from jaxbarrier.files.dates import readings
from jaxbarrier.files.problems import CellError
from jaxbarrier.files.spelling import squeezed
from jaxbarrier.files.times import after, is_tenor, months_and_days, shifted
from jaxbarrier.files.values import SUSPECT
from jaxbarrier.files.vocabulary import Kind

_RAREST = 0.01  # dates a year
_SPANS = {"months": "m", "weeks": "w", "days": "d"}


class Schedule(NamedTuple):
    """The `dates` of a trade, in years from today, and the `last` of them again.

    `start` is `None` if nothing tells it. It may be today only because nothing says otherwise, and
    then `is_assumed`. The dates are `period` apart, if they are regular, but for a `stub` of so
    many years in front. Dates that the row does not list itself are `is_made`.
    """

    dates: tuple[float, ...]
    last: Moment
    start: Moment | None
    period: Period | None = None
    stub: float | None = None
    is_assumed: bool = False
    is_made: bool = True


def today_of(row: Row) -> Moment:
    today = row.cells.times.today
    return Moment(0.0, today and datetime.combine(today.date(), time()))


def _moment(row: Row, years: float, text: str) -> Moment:
    times = row.cells.times
    if text not in times.dated:
        return Moment(years)
    day = times.read_date(text) or datetime.fromisoformat(times.days[years])
    return Moment(years, datetime.combine(day.date(), time()))


def span_text(row: Row, name: str) -> str:
    """The text of a length of time, with the unit of its heading, so that 3 may become `3m`."""
    text, unit = row.text(name), row.cells.table.columns[name].unit.suffix
    return text + _SPANS[unit] if unit and text[-1:].isdigit() else text


def period_of(row: Row, name: str) -> Period | None:
    if not row.text(name):
        return None
    with row.reading(name):
        if is_tenor(text := span_text(row, name)):
            months, days = months_and_days(text)
            if months % 1 or days % 1 or bool(months) == bool(days):
                raise ValueError(f"{text!r} is not a whole number of months, or of days")
            return Period(months / 12 + days / (365 if days % 7 else 364), int(months), int(days))
        if text[:1].isalpha() and squeezed(text) not in TIMES_A_YEAR:
            usual = "a count a year, a tenor such as 3M, monthly, quarterly, semi-annual or annual"
            raise ValueError(f"{text!r} is no frequency: give {usual}")
        known = text[:1].isalpha() and TIMES_A_YEAR[squeezed(text)]
        count = float(known) if known else row.cells.reader.plain_number(text)
        if not _RAREST <= count < math.inf:
            raise ValueError(f"{text!r} is no frequency: give a positive count a year")
    if count in (3, 6):
        row.tell(f"a frequency of {count:g} is so many dates a year. For months, write {count:g}M")
    return Period.a_year(count)


def whole_number(row: Row, name: str) -> int | None:
    if not row.has(name):
        return None
    if (number := row.number(name)) < 1 or number % 1:
        raise CellError(name, f"is {number:g}, but must be a whole number from 1 on")
    with row.reading(name):
        return checked_count(int(number))


def _is_start_unplaced(row: Row) -> bool:
    """Whether the start is a day of the calendar, but today is not."""
    if row.cells.times.today or not (text := row.text("start")):
        return False
    return readings(text) is not None or (text.isdigit() and int(text) > SUSPECT[Kind.TIME])


def start_of(row: Row) -> Moment | None:
    if not (text := row.text("start")) or _is_start_unplaced(row):
        return None
    with row.reading("start"):
        years = row.cells.reader.years(text, row.cells.table.columns["start"])
    return _moment(row, years, text) if years else today_of(row)


def _maturity(row: Row) -> Moment | None:
    if row.has("days") and row.has("expiry"):
        raise CellError("days", "and expiry are both given: keep one")
    if row.has("days"):
        return Moment(row.number("days") / row.cells.times.days_a_year)
    return _moment(row, row.number("expiry"), row.text("expiry")) if row.has("expiry") else None


def _is_length(row: Row) -> bool:
    """Whether the maturity is a length of time, and not a day."""
    text = row.text("expiry")
    return row.has("expiry") and (is_tenor(text) or text not in row.cells.times.dated)


def _is_time_left(row: Row) -> bool:
    """Whether the row says that its maturity counts from today."""
    if said := row.word("maturity_from"):
        return said == "today"
    return not {"to", "ttm"}.isdisjoint(row.heading_words("expiry")) or row.has("days")


def note_maturity(row: Row, start: Moment | None) -> Moment | None:
    """A term sheet counts `2Y` from the start, but a book of options counts it from today."""
    end, text, said = _maturity(row), row.text("expiry"), row.word("maturity_from")
    if not end or not _is_length(row) or _is_time_left(row):
        return end
    if said and not start:
        raise needs_option("start", "is empty, but the maturity counts from it", row.start_option())
    if not start or not start.years or not (start.day or said):
        return end
    if not said and {"tenor", "term"}.isdisjoint(row.heading_words("expiry")):
        cause = f"{text!r} could count from the note's start or from today"
        raise needs_option("expiry", cause, "--set maturity_from=start|today")
    if not said:
        row.tell("a note's tenor counts from its start. If not, pass --set maturity_from=today")
    if not start.day:
        return Moment(start.years + end.years)
    if is_tenor(text):
        day = after(start.day, text)
    elif math.isclose(months := end.years * 12, round(months)):
        day = shifted(start.day, round(months), 0)
    else:
        day = start.day + timedelta(round(end.years * 365))
    return Moment(row.cells.times.of_day(day), day)


def _without_start(row: Row, end: Moment, period: Period | None, count: int | None) -> Schedule:
    times, today = row.cells.times, today_of(row)
    if period and count:
        earlier = [period.counted_from(end, -step, times) for step in range(count, 0, -1)]
        first = earlier[0] if abs(earlier[0]) > HALF_A_DAY else 0.0
        if first > period.slack:
            cause = "leaves the first period to begin after today"
            raise needs_option("observations", cause, row.start_option())
        start = _moment(row, first, times.days.get(first, "") if end.day else "")
        return Schedule((*earlier[1:], end.years), end, start, period)
    if row.cells.options.history or (count and not _is_length(row) and not row.has("days")):
        raise needs_option("start", "is empty, but the past dates depend on it", row.start_option())
    if not period or period == DAILY:
        if count:
            row.tell("there is no start, so all the observations are taken to be after today")
        return _from_start(row, today, end, period, count)._replace(is_assumed=True)
    dates = counted_back(end, period, HALF_A_DAY, times)
    is_new = abs(period.counted_from(end, -len(dates), times)) <= HALF_A_DAY
    if not (is_new and _is_length(row)):
        row.tell("there is no start, so dates are counted back from maturity, to after today")
    return Schedule(tuple(dates), end, today if is_new else None, period, is_assumed=is_new)


def _from_start(
    row: Row, start: Moment, end: Moment, period: Period | None, count: int | None
) -> Schedule:
    times, life = row.cells.times, end.years - start.years
    if life <= 0:
        raise CellError("expiry", "must be after the start, or after today if there is none")
    if period == DAILY:
        return Schedule(tuple(trading_days(start, [end.years], end, times)), end, start, period)
    if period is None:
        count = count or 1
        months = Period.a_year(12 / max(round(life * 12 / count), 1))
        if (dates := whole_periods(start, end, months, times)) and len(dates) == count:
            return Schedule(tuple(dates), end, start, months)
        return Schedule(tuple(evenly(start.years, end.years, count)), end, start)
    if dates := whole_periods(start, end, period, times):
        return Schedule(tuple(dates), end, start, period)
    dates = counted_back(end, period, start.years + period.slack, times)
    row.tell("the life is no whole number of periods, so dates are counted back from maturity")
    return Schedule(tuple(dates), end, start, period, stub=dates[0] - start.years)


def _made(row: Row, start: Moment | None, end: Moment | None, frequency: str) -> Schedule:
    period, count = period_of(row, frequency), whole_number(row, "observations")
    if not period and not count:
        cause = "is empty, and there is no frequency or count of observations"
        raise needs_option("dates", cause, "--set frequency=VALUE")
    if not end:
        raise CellError("expiry", "is empty, but the dates are made from it")
    with row.reading(frequency if period else "observations"):
        if start:
            found = _from_start(row, start, end, period, count)
        else:
            found = _without_start(row, end, period, count)
    _check_count(count, found.dates)
    return found


def _check_count(count: int | None, dates: tuple[float, ...]) -> None:
    if count and count != len(dates):
        cause = f"is {count}, but the row's other terms make {len(dates)} dates"
        raise CellError("observations", cause)


def _listed(row: Row, name: str, start: Moment | None, frequency: str) -> Schedule:
    dates, period = row.times(name), period_of(row, frequency)
    _check_count(whole_number(row, "observations"), dates)
    for earlier, date in pairwise(dates):
        if date <= earlier:
            raise CellError(name, f"must rise, but do not at {row.cells.times.day_at(date)}")
    if period and dates[1:] and not 0.75 < np.median(np.diff(dates)) / period.years < 1.5:
        raise CellError(frequency, "does not fit the gaps between the row's dates: keep one")
    last = _moment(row, dates[-1], row.cells.reader.entries(row.text(name))[-1])
    if is_new := start is None and dates[0] > 0:
        start = today_of(row)
    return Schedule(dates, last, start, period, is_assumed=is_new, is_made=False)


def barrier_schedule(row: Row) -> Schedule:
    if row.times("fixings"):
        return _listed(row, "fixings", None, "frequency")
    return _made(row, start_of(row), _maturity(row), "frequency")


def _note_start(row: Row, spot: float) -> Moment | None:
    """With no valuation date, a list of notes as they were issued is valued as they were then."""
    if not _is_start_unplaced(row) or _is_time_left(row):
        return start_of(row)
    if row.has("initial") and not math.isclose(row.number("initial"), spot):
        cause = "is a date, and the spot has moved from the initial level"
        raise needs_option("start", cause, "--valuation-date YYYY-MM-DD")
    if min(row.times("dates") + row.times("fixings"), default=1) <= 0:
        return None
    row.tell("there is no valuation date, so each note is valued on the day of its own start")
    return Moment(0.0)


def _check_first_date(row: Row, schedule: Schedule, spot: float) -> None:
    """Counted back, a new note whose life is a few days over whole periods gains a date."""
    if schedule.start or not schedule.period or not 0 < schedule.dates[0] <= schedule.period.slack:
        return
    if not abs(row.number("initial" if row.has("initial") else "strike") / spot - 1) > 1e-9:
        cause = "is empty, so the note may be new, or a few days from one of its dates"
        raise needs_option("start", cause, row.start_option())


def note_schedule(row: Row, spot: float, frequency: str) -> tuple[Schedule, float]:
    """With the years from the last date to a later maturity. `frequency` names that column."""
    start = _note_start(row, spot)
    maturity = final = note_maturity(row, start)
    if row.has("final_date"):
        final = _moment(row, row.number("final_date"), row.text("final_date"))
    if row.times("dates") and row.times("fixings"):
        raise CellError("fixings", "stands beside dates. Those of the knock-in go in watched")
    if name := next(filter(row.times, ("dates", "fixings")), None):
        found = _listed(row, name, start, frequency)
    else:
        found = _made(row, start, final, frequency)
        _check_first_date(row, found, spot)
    last = found.last.years
    for name, end, longest in ("final_date", final, 0.0), ("expiry", maturity, FEW_DAYS):
        if row.has(name) and end and not -HALF_A_DAY <= end.years - last <= longest + HALF_A_DAY:
            cause = f"does not fit the last of the dates, which is {row.cells.times.day_at(last)}"
            raise CellError(name, cause)
    wait = maturity.years - last if maturity else 0.0
    return found, wait if wait > HALF_A_DAY else 0.0
