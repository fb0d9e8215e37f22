"""Regular dates between a start and a maturity, on the calendar or in years."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxbarrier._terms import MOST_DATES
from jaxbarrier.contracts.term_sheet import TRADING_DAYS
from jaxbarrier.files.times import Times, shifted

FEW_DAYS = 10.5 / 365
"""By so much may weekends, holidays and the days to settle move a date of a term sheet."""

HALF_A_DAY = 0.5 / 365
_DAYS_A_MONTH = 365.25 / 12
SATURDAY = 5


class Moment(NamedTuple):
    """`years` from the valuation date, and the `day` if it is one of the calendar."""

    years: float
    day: datetime | None = None


class Period(NamedTuple):
    """Its length in `years`, and in `months` or `days` if it is a whole number of those."""

    years: float
    months: int = 0
    days: int = 0

    @classmethod
    def a_year(cls, count: float) -> "Period":
        months, weeks = 12 / count, 52 / count
        if math.isclose(months, round(months)):
            return cls(round(months) / 12, months=round(months))
        return cls(1 / count, days=7 * round(weeks) * math.isclose(weeks, round(weeks)))

    @property
    def slack(self) -> float:
        """Years by which a date may miss its place."""
        return min(FEW_DAYS, self.years / 4)

    def counted_from(self, origin: Moment, count: int, times: Times) -> float:
        if origin.day and (self.months or self.days):
            return times.of_day(shifted(origin.day, count * self.months, count * self.days))
        return origin.years + count * self.years

    def count_between(self, start: Moment, end: Moment) -> int:
        """The nearest whole number."""
        count = (end.years - start.years) / self.years
        if start.day and end.day and (self.months or self.days):
            count = (end.day - start.day).days / (self.months * _DAYS_A_MONTH + self.days)
        return checked_count(round(count))


DAILY = Period.a_year(TRADING_DAYS)


def checked_count(count: int) -> int:
    if count > MOST_DATES:
        raise ValueError(f"makes {count:,} dates, but there may be {MOST_DATES:,} at most")
    return count


def evenly(start: float, end: float, count: int) -> list[float]:
    """`count` dates after the `start`, of which the last is exactly the `end`."""
    return [start + (end - start) * step / count for step in range(1, count)] + [end]


def whole_periods(start: Moment, end: Moment, period: Period, times: Times) -> list[float] | None:
    """The dates that follow the `start`, unless they miss the `end` by more than a few days."""
    count, is_on_calendar = period.count_between(start, end), bool(start.day and end.day)
    origin = start if is_on_calendar else Moment(start.years)
    if count < 1 or abs(period.counted_from(origin, count, times) - end.years) > period.slack:
        return None
    if not is_on_calendar:
        return evenly(start.years, end.years, count)
    return [period.counted_from(start, step, times) for step in range(1, count)] + [end.years]


def counted_back(end: Moment, period: Period, after: float, times: Times) -> list[float]:
    """The `end`, and the dates that precede it but come `after` that time."""
    most = checked_count(math.ceil((end.years - after) / period.years))
    earlier = (period.counted_from(end, -step, times) for step in range(most + 1, 0, -1))
    return [*(date for date in earlier if date > after), end.years]


def trading_days(start: Moment, ends: Sequence[float], last: Moment, times: Times) -> list[float]:
    """Those after the `start`, with the `ends` of periods among them. `last` is the final one.

    On the calendar they are the weekdays. Else there are 252 a year, evenly within each period.
    """
    checked_count(round((last.years - start.years) * TRADING_DAYS))
    if start.day and last.day:
        days = (start.day + timedelta(n) for n in range(1, (last.day - start.day).days))
        weekdays = {times.of_day(day) for day in days if day.weekday() < SATURDAY}
        return [*sorted(date for date in weekdays if date < last.years - HALF_A_DAY), last.years]
    found: list[float] = []
    for first, end in pairwise([start.years, *(end for end in ends if end > start.years)]):
        found += evenly(first, end, max(round((end - first) * TRADING_DAYS), 1))
    return found or [last.years]


def in_whole_months(lengths: np.ndarray) -> np.ndarray | None:
    """The `lengths` of periods as whole months, in years, if their dates stay near to those."""
    rounded = np.round(lengths * 12) / 12
    is_near = rounded.all() and np.all(abs(np.cumsum(lengths - rounded)) <= FEW_DAYS)
    return rounded if is_near and np.all(abs(lengths - rounded) <= lengths / 5) else None
