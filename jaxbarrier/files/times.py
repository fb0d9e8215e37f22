"""Turns the dates and tenors of one file into years from the valuation date."""

import calendar
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, time, timedelta
from itertools import pairwise

import numpy as np

from jaxbarrier.contracts.schedule import SHORTEST_GAP
from jaxbarrier.files.dates import DateReader, years_between
from jaxbarrier.files.problems import NeedsOptionError
from jaxbarrier.files.spelling import narrow

_SPAN = r"(\d{1,5}(?:[.,]\d+)?)\s*(d|w|m|y)(?:ays?|eeks?|ks?|onths?|ths?|os?|ears?|rs?)?\s*"
_TENOR = re.compile(f"(?:{_SPAN})+")
_DAY = timedelta(days=1)
_ROUNDED = 1e-4  # years by which a date in a message may be off
_APART = 10 * SHORTEST_GAP  # years between two days that 30/360 would make one


def is_tenor(text: str) -> bool:
    text = narrow(text[:40]).lower()
    return text in ("on", "o/n") or bool(_TENOR.fullmatch(text))


def months_and_days(tenor: str) -> tuple[float, float]:
    counts = dict.fromkeys("dwmy", 0.0)
    for count, unit in re.findall(_SPAN, narrow(tenor).lower()) or [("1", "d")]:
        counts[unit] += float(count.replace(",", "."))
    return counts["m"] + 12 * counts["y"], counts["d"] + 7 * counts["w"]


def nominal_years(tenor: str) -> float:
    """Its length where there is no date to count from."""
    months, days = months_and_days(tenor)
    return months / 12 + days / 365


def shifted(start: datetime, months: int, days: int) -> datetime:
    """Months go first, and end on the month's last day if it has no such day as `start`."""
    year, month = divmod(12 * start.year + start.month - 1 + months, 12)
    day = min(start.day, calendar.monthrange(year, month + 1)[1])
    return datetime(year, month + 1, day) + days * _DAY


def after(start: datetime, tenor: str) -> datetime:
    months, days = months_and_days(tenor)
    if months % 1 or days % 1 or months > 2400:
        raise ValueError(f"{tenor!r} is not a tenor of whole months or days: give years or a date")
    return shifted(start, int(months), int(days))


def kept_apart(years: Sequence[float], days: Sequence[str]) -> tuple[float, ...]:
    """The `years` of a list, of which 30/360 may have made two different `days` equal."""
    found = list(years)
    for index, (first, second) in enumerate(pairwise(days)):
        if first != second and found[index] == found[index + 1]:
            found[index + (found[index] == 0)] += _APART if found[index] == 0 else -_APART
    return tuple(found)


class Times:
    """`days` has the date of each count of years that it gave, and `dated` each text of one."""

    def __init__(self, texts: Iterable[str], order: str | None, day_count: str) -> None:
        self.read_date, self.day_count = DateReader(texts, order), day_count
        self.today: datetime | None = None
        self.days: dict[float, str] = {}
        self.dated: set[str] = set()
        self.tenors: set[str] = set()
        self.dropped_clock: str | None = None
        self._of_days: dict[datetime, float] = {}

    @property
    def days_a_year(self) -> int:
        return 365 if self.day_count == "act/365" else 360

    def _today_for(self, text: str, kind: str) -> datetime:
        if self.today is None:
            cause = f"{text!r} is a {kind}: pass --valuation-date, or give years"
            raise NeedsOptionError(cause, "--valuation-date YYYY-MM-DD")
        return self.today

    def of_tenor(self, text: str) -> float:
        self.tenors.add(text)
        return self.of_moment(after(self._today_for(text, "tenor"), text), text)

    def of_day(self, day: datetime) -> float:
        """For one that was worked out, and not read."""
        if day not in self._of_days:
            self._of_days[day] = self.of_moment(day, day.date().isoformat())
        return self._of_days[day]

    def of_moment(self, moment: datetime, text: str) -> float:
        """The calendar decides what has passed, whatever the day count makes of it."""
        today = self._today_for(text, "date")
        has_clock = moment.time() != time()
        uses_clock = has_clock and today.time() != time()
        if uses_clock and moment.tzinfo and today.tzinfo:
            moment = moment.astimezone(today.tzinfo)
        day = moment.date()
        years = years_between(today.date(), day, self.day_count)
        if day < today.date():
            years -= _APART * (years == years_between(today.date(), day + _DAY, self.day_count))
        elif uses_clock:
            later = datetime.combine(day, moment.time()) - datetime.combine(day, today.time())
            years += later / _DAY / self.days_a_year
            years = years if day == today.date() else max(years, 0.0)
        elif has_clock:
            self.dropped_clock = text
        self.dated.add(text)
        self.days[years] = day.isoformat()
        return years

    def day_at(self, years: float, others: Mapping[float, str] | None = None) -> str:
        """The date, if it is one that was read, or among the `others`."""
        days = self.days | dict(others or {})
        known = np.fromiter(days, float, len(days))
        if not len(near := known[abs(known - years) < SHORTEST_GAP]):
            return f"time {years:.6g}"
        return days[near[0]]

    def with_days(self, problem: str, now: float) -> str:
        """A contract's error, with its date as a day. Today is at `now` on the contract's clock."""

        def day(found: re.Match[str]) -> str:
            years = float(found[1]) - now
            near = (day for known, day in self.days.items() if abs(known - years) < _ROUNDED)
            return f"on the date {next(near, f'{years:.6g}')}"

        return re.sub(r"on the date (-?[\d.]+(?:e[-+]\d+)?)", day, problem)
