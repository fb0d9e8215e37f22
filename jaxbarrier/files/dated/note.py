"""The arguments of one row's `Autocallable`."""

import math
import re
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxbarrier.files.dated.columns import WATCH_WORDS
from jaxbarrier.files.dated.coupons import (
    basis_of,
    call_coupon,
    check_shares,
    coupons_by_date,
)
from jaxbarrier.files.dated.levels import Levels, source_of
from jaxbarrier.files.dated.periods import FEW_DAYS, trading_days
from jaxbarrier.files.dated.row import Row, needs_option
from jaxbarrier.files.dated.schedule import Schedule, span_text, today_of, whole_number
from jaxbarrier.files.dates import readings
from jaxbarrier.files.phrases import Facts
from jaxbarrier.files.problems import CellError
from jaxbarrier.files.spelling import squeezed
from jaxbarrier.files.times import is_tenor, nominal_years

Terms: TypeAlias = dict[str, float | str | tuple[float, ...]]

_ABOUT_A_BARRIER = re.compile(r"^(ki|knockin)|(ki|knockin|barrier|style)$")
_LONGEST_LAG = 0.25
_AS_THEY_STAND = ("unharmed", "gearing", "floor", "spread")


def watch_word(text: str) -> str | None:
    """That for `European`, `Daily Close` or `American KI`."""
    key = squeezed(text[:60])
    return WATCH_WORDS.get(key) or WATCH_WORDS.get(_ABOUT_A_BARRIER.sub("", key))


def _filled(numbers: tuple[float, ...], blank: float) -> tuple[float, ...]:
    return tuple(blank if math.isnan(number) else number for number in numbers)


def _length(row: Row, name: str) -> float:
    """In years. A bare number is years only under our own heading, or one that says so."""
    if is_tenor(text := span_text(row, name)):
        return nominal_years(text)
    with row.reading(name):
        number = row.cells.reader.plain_number(text)
    says_years = not {"y", "yr", "yrs", "year", "years"}.isdisjoint(row.heading_words(name))
    if number and row.heading(name) != name and not says_years:
        cause = f"{text!r} has no unit: write one, as in 6M or 5D, or put it in the heading"
        raise CellError(name, cause)
    if number < 0:
        raise CellError(name, "must not be negative")
    return number


class Note(NamedTuple):
    """A `row`, and the `facts` that its words state. It pays a `wait` after its last date."""

    row: Row
    facts: Facts
    schedule: Schedule
    wait: float
    levels: Levels

    def _start(self, what: str) -> float:
        if (start := self.schedule.start) is None:
            raise needs_option(
                "start", f"is empty, but {what} counts from it", self.row.start_option()
            )
        if self.schedule.is_assumed:
            self.row.tell(f"there is no start, so {what} counts from today")
        return start.years

    def _idle_by_period(self) -> int | None:
        row, dates = self.row, np.array(self.schedule.dates)
        if not (text := row.text("no_call")):
            return None
        if readings(text) is not None or (text.isdigit() and len(text) == 5):  # or a serial
            with row.reading("no_call"):
                first = row.cells.reader.years(text, row.cells.table.columns["no_call"])
        elif length := _length(row, "no_call"):
            first = self._start("the period with no call") + length
        else:
            return 0
        slack = min(FEW_DAYS, np.diff(dates).min(initial=math.inf) / 3)
        if first - slack > dates[-1]:
            last = row.cells.times.day_at(dates[-1])
            raise CellError("no_call", f"ends after the last of the dates, which is {last}")
        return int(np.sum(dates < first - slack))

    def _idle_count(self) -> int:
        """That of the dates before the first call."""
        row, dates = self.row, self.schedule.dates
        idle, first = self._idle_by_period(), whole_number(row, "first_call")
        if first is None:
            return idle or 0
        if first > len(dates):
            raise CellError("first_call", f"is {first}, but there are {len(dates)} dates")
        if idle is not None and idle != first - 1:
            own, other = (row.cells.times.day_at(dates[x]) for x in (first - 1, idle))
            raise CellError("first_call", f"is on {own}, but no_call makes it {other}: keep one")
        if first > 1 and self.schedule.is_made:
            self._start("the first call")
        return first - 1

    def _call_levels(self) -> tuple[float, ...]:
        row, count = self.row, len(self.schedule.dates)
        if (name := source_of(row, "upper")) is None:
            style = self.facts.get("note", "")
            has_calls = row.text("no_call") or row.has("first_call") or row.number("step_down") > 0
            if has_calls or style not in ("", "convertible"):
                cause = "is empty, but the row tells of calls"
                raise needs_option("call_level", cause, "--set call_level=100%")
            if not style:
                row.tell("there is no call level, so the note is never called")
            return (math.inf,)
        idle, step = self._idle_count(), self.levels.step_down(name)
        levels = _filled(self.levels.prices(name, count, count - idle), math.inf)
        if step and levels[1:]:
            raise CellError("step_down", "stands beside a list of call levels: keep one")
        if step and self.schedule.is_made:
            self._start("the step-down")
        if len(levels) == 1 and (idle or step):
            levels = tuple(float(f"{levels[0] - n * step:.15g}") for n in range(count - idle))
        return (math.inf,) * idle + levels[idle - count :]

    def _coupon_terms(self, calls: tuple[float, ...]) -> Terms:
        """An Athena and a snowball pay their coupons at the end, unless they have a level."""
        row, style, count = self.row, self.facts.get("note"), len(self.schedule.dates)
        memory = {row.word("memory"), self.facts.get("memory", "")} - {""}
        if len(memory) > 1:
            raise CellError("memory", "contradicts the row's words")
        terms: Terms = {"memory": "yes"} if "yes" in memory else {}
        if has_level := row.has("coupon_level"):
            terms["coupon_level"] = levels = self.levels.prices("coupon_level", count)
            if any(map(math.isnan, levels)):
                cause = "has a blank entry: write 0 if that coupon is sure, or inf if there is none"
                raise CellError("coupon_level", cause)
        if not any(coupons := _filled(row.by_date("coupon", count), 0.0)):
            if not (row.has("coupon") or row.has("call_coupon") or row.has("redemption")):
                row.tell("the note has no coupon")
            return terms
        if style == "snowball" and not has_level:
            is_yearly = basis_of(row, self.schedule, coupons) == "year"
            if not is_yearly or coupons[1:] or row.number("call_coupon") > 0:
                cause = "of a snowball must be one rate a year, unless it has a coupon_level"
                raise needs_option("coupon", cause, "--set coupon_per=year")
            row.tell("a snowball's coupon accrues until a call, or an end with no knock-in")
            return {"call_coupon": coupons[0]}
        terms["coupon"] = coupons_by_date(row, self.schedule, coupons)
        if style == "athena" and not has_level:
            row.tell("an Athena's coupons are all paid with its call, and else not at all")
            return terms | {"coupon_level": calls, "memory": "yes"}
        if not has_level and (style == "phoenix" or "yes" in memory):
            cause = "is empty, but the row tells of coupons that may be missed"
            raise needs_option("coupon_level", cause, "--set coupon_level=VALUE")
        if not has_level and not style and not row.heading("coupon_level"):
            row.tell("there is no coupon_level, so the coupon is paid at any price")
        if has_level and row.number("coupon_level") and not (memory or row.heading("memory")):
            row.tell("a missed coupon is lost. If it is made up later, pass --set memory=yes")
        return terms

    def _watch(self) -> str | tuple[float, ...]:
        """A word of `WATCH_WORDS`, or dates."""
        row, text = self.row, self.row.text("watched")
        said = {watch_word(text) or text, self.facts.get("watched", "")} - {""}
        if len(said) > 1:
            raise CellError("watched", "contradicts another of the row's columns")
        if not text or watch_word(text):
            return said.pop() if said else ""
        if is_tenor(text) or not any(map(str.isdigit, text)):
            cause = f"{text!r} is not one of expiry, always, daily, dates, or a list of dates"
            raise CellError("watched", cause)
        with row.reading("watched"):
            dates = row.cells.reader.list_of_times(text, row.cells.table.columns["watched"])
        if len(dates) == 1 and text not in row.cells.times.dated:
            row.tell("a single number in watched is one date, in years from today")
        return dates

    def _knock_in_terms(self, strike: float) -> Terms:
        row, schedule, watch = self.row, self.schedule, self._watch()
        if (name := source_of(row, "lower")) is None:
            if self.facts.get("note") == "convertible" and not self.facts.get("knock"):
                row.tell("a reverse convertible with no barrier loses below its strike")
                return {"lower": strike}
            if self.facts.get("knock") or row.has("gearing") or row.word("touched") == "yes":
                raise CellError("lower", "is empty, but the row tells of a knock-in")
            if not any(map(row.heading, ("lower", "in_level", "barrier"))):
                row.tell("there is no knock-in level, so the note pays back par at any price")
            return {}
        lower, *others = set(self.levels.prices(name, len(schedule.dates)))
        if others:
            raise CellError(name, "is a list, but a note has one knock-in level")
        if name == "barrier" and lower >= np.fmax(strike, row.number("initial")):
            option = row.column_option("call_level|lower", name)
            raise needs_option(name, "could be a note's call level or its knock-in", option)
        if not watch and self.facts.get("note") == "snowball":
            cause = "is empty, and snowballs differ in it"
            raise needs_option("watched", cause, "--set watched=daily|always|expiry")
        if not watch:
            row.tell("the knock-in is watched at expiry. If not, pass --set watched=daily|always")
        if isinstance(watch, tuple) or watch == "dates":
            return {"lower": lower, "watched": schedule.dates if watch == "dates" else watch}
        if watch != "daily":
            return {"lower": lower, "watch": watch or "expiry"}
        start = schedule.start or today_of(row)
        with row.reading("watched"):
            days = trading_days(start, schedule.dates, schedule.last, row.cells.times)
        coming = tuple(day for day in days if day >= 0) or schedule.dates[-1:]
        return {"lower": lower, "watch": "daily", "watched": coming}

    def _lag(self) -> float:
        row = self.row
        if not (text := row.text("lag")):
            if self.wait:
                row.tell("each payment is as long after its date as maturity is after the last")
            return self.wait
        days = re.fullmatch(r"[Tt] ?\+ ?(\d\d?)", text)
        if (lag := int(days[1]) / 365 if days else _length(row, "lag")) > _LONGEST_LAG:
            raise CellError("lag", f"{text!r} is over three months: write days as 5D")
        return lag

    def _check_start(self, terms: Terms) -> None:
        """Of a note that has not begun, and of one whose past the row does not tell."""
        row, schedule = self.row, self.schedule
        start = schedule.start.years if schedule.start else -math.inf
        if start > FEW_DAYS and (terms.get("watch") == "always" or not row.has("strike")):
            cause = "is after the valuation date, but a note that is struck later is not priced"
            raise CellError("start", cause)
        if row.cells.options.history or schedule.dates[-1] < 0:
            return
        has_missed = schedule.dates[0] < 0 or not schedule.start
        was_watched = start < 0 and "lower" in terms and terms.get("watch", "") != "expiry"
        unknown = ["not called"] * (schedule.dates[0] < 0 and not row.heading("status"))
        unknown += ["owed nothing"] * (has_missed and "memory" in terms and not row.has("owed"))
        unknown += ["not knocked in"] * (was_watched and not row.heading("touched"))
        if unknown:
            row.tell(f"began before today, and is taken as {', '.join(unknown)}: see --history")

    def terms(self) -> Terms:
        """By argument. `watch` is the word for how it is watched, if it has one."""
        row, count = self.row, len(self.schedule.dates)
        check_shares(row)
        self.levels.check_signs()
        if row.number("par") <= 0:
            raise CellError("par", "must be positive: a sale has a negative quantity")
        strike, calls = self.levels.strike(), self._call_levels()
        terms: Terms = {name: row.number(name) for name in _AS_THEY_STAND if row.has(name)}
        terms |= {"strike": strike, "upper": calls, "lag": self._lag()}
        terms |= {"notional": row.number("par"), "call_coupon": call_coupon(row)}
        terms["redemption"] = _filled(row.by_date("redemption", count), 1.0)
        terms |= self._coupon_terms(calls) | self._knock_in_terms(strike)
        if terms["call_coupon"]:
            terms["start"] = self._start("the call coupon")
        elif self.schedule.start:
            terms["start"] = self.schedule.start.years
        self._check_start(terms)
        return terms
