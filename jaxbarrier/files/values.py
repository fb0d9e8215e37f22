"""Reads the text of one cell as a value, by the conventions that the rest of its file shows."""

import math
import re
from datetime import datetime, time, timedelta

from jaxbarrier.files.dates import readings
from jaxbarrier.files.header import Column
from jaxbarrier.files.numbers import FRACTION_SUFFIXES, SIZE_SUFFIXES, NumberReader
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.problems import NeedsOptionError
from jaxbarrier.files.spelling import narrow, says_none, squeezed
from jaxbarrier.files.table import Table
from jaxbarrier.files.times import Times, is_tenor, kept_apart
from jaxbarrier.files.vocabulary import FRACTIONS, MARKED, NUMERIC, Choices, Kind
from jaxbarrier.files.workbook import UNCOMPUTED
from jaxbarrier.markets.percent import SUSPECT_RATE, SUSPECT_VOL

# A bare number of this size is more likely a percentage, or a date, than meant as it stands.
SUSPECT = {Kind.VOL: SUSPECT_VOL, Kind.RATE: SUSPECT_RATE, Kind.SHARE: 5.0, Kind.TIME: 200.0}
CASH_ADVICE = "give cash with its ex-dates, as in --dividends FILE"
_LEAST_PERCENT = {Kind.VOL: 1.0, Kind.RATE: 0.1, Kind.SHARE: 0.0}
_BARE = r"0[.,]\d+"
SERIALS = range(20_000, 80_000)  # a spreadsheet's days from 1954 to 2119
A_YEAR = re.compile(r"(?<=%)\s*(p\.? ?a\.?|per (annum|year)|a year)$", re.IGNORECASE)
LARGEST = 1e150  # the product of two larger numbers would overflow
_MAY_BE_INFINITE = ("upper", "call_level", "coupon_level", "out_level")
_NO_ENTRY = ("", "nc", "nocall", "noncall", "no", "off", "x", "nan")
_SHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|SPILL!)")


def check_computed(text: str) -> None:
    if text.startswith(UNCOMPUTED):
        cell = text.removeprefix(UNCOMPUTED)
        raise ValueError(
            f"is a formula with no saved value ({cell}): open the workbook and save it"
        )
    if _SHEET_ERROR.fullmatch(text):
        raise ValueError(f"{text!r} is a spreadsheet's error: mend its formula")


def chosen(text: str, options: Choices) -> str:
    if (key := squeezed(text)) not in options:
        words = list(dict.fromkeys(options.values()))
        raise ValueError(f"{text!r} is not {'one of ' if words[1:] else ''}{', '.join(words)}")
    return options[key]


def is_percentage(text: str, column: Column) -> bool:
    """For a valid level, or a list of them."""
    if not text or says_none(text):
        return False
    text = narrow(text).lower()
    return bool(column.unit.suffix) or "%" in text or "bp" in text


def _unbracketed(text: str) -> str:
    """A data frame saves a list as `[0.5, 1.0]`."""
    return text[1:-1].replace("'", "").strip() if text[:1] + text[-1:] == "[]" else text


def _may_be_date(text: str) -> bool:
    """A quick look that spares most plain numbers the patterns."""
    return len(text) > 5 and not (text[:1].isdigit() and text[1] in ".," and text[2:].isdigit())


class ValueReader:
    """`serials` gathers the spreadsheet's counts of days that it took for dates."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._sheet, numeric, entries = table.sheet, [], set[str]()
        for column in table.columns.values():
            if (kind := table.layout.schema[column.name]) in NUMERIC:
                numeric.append(column.texts)
            elif kind is Kind.TIME:
                entries.update(column.texts)
            elif kind in (Kind.TIMES, Kind.SPAN):
                entries.update(*map(self.entries, set(column.texts)))
        dates = {text for text in entries if _may_be_date(text) and readings(text) is not None}
        years = list(entries - dates)
        self.numbers = NumberReader([*numeric, years], table.sheet.delimiter, table.sheet.exact)
        orders = (column.unit.date_order for column in table.columns.values())
        self.times = Times(
            dates, options.date_order or max(orders, default="") or None, options.day_count
        )
        self._fractional: dict[str, bool] = {}
        self._ignores_clocks = table.layout.ignores_clocks
        self._dates, self.serials = dates, set[str]()

    def entries(self, text: str) -> list[str]:
        """The times in a list."""
        text = _unbracketed(text)
        if (
            not text
            or readings(text) is not None
            or (is_tenor(text) and text.count(" ") == 1 == len(re.findall(r"\d+", text)))
        ):
            return [text] * bool(text)
        comma = "," if self._sheet.delimiter == "," else r",\s"
        for separator in "[;|\n]", comma:
            if len(entries := re.split(separator, text)) > 1:
                return [entry.strip() for entry in entries if entry.strip()]
        return text.split()

    def years(self, text: str, column: Column) -> float:
        if text in self._dates and (moment := self.times.read_date(text)) is not None:
            whole_day = datetime.combine(moment.date(), time())
            return self.times.of_moment(
                whole_day if self._ignores_clocks or column.name == "start" else moment, text
            )
        if is_tenor(text):
            return self.times.of_tenor(text)
        days = self.times.days_a_year
        a_year = {"days": days, "weeks": days / 7, "months": 12}.get(column.unit.suffix, 1)
        years = (
            self.number(text, column._replace(unit=column.unit._replace(suffix="")), Kind.NUMBER)
            / a_year
        )
        if abs(years) <= SUSPECT[Kind.TIME]:
            return years
        if (self._dates or self.times.today) and int(years) in SERIALS:
            self.serials.add(text)
            moment = self._sheet.epoch + timedelta(minutes=round(years * 24 * 60))
            return self.times.of_moment(moment, text)
        raise ValueError(
            f"{text!r} looks like a date or a count of days: give years, or YYYY-MM-DD"
        )

    def list_of_times(self, text: str, column: Column) -> tuple[float, ...]:
        entries = self.entries(text)
        years = [self.years(entry, column) for entry in entries]
        if self.times.day_count == "30/360" and self._dates.issuperset(entries):
            return kept_apart(years, entries)
        return tuple(years)

    def list_of_numbers(self, text: str, column: Column, kind: Kind) -> tuple[float, ...] | None:
        """`None` if it is no list. An entry that is blank, or says that there is none, is NaN."""
        inner, comma = _unbracketed(text), "," if self._sheet.delimiter == "," else r",\s"
        separators = "[;|\n]", comma, r"(?<=[\d%]) ?[-/] ?(?=\d)", r"(?<=[\d%f])\s+(?=[\di])"
        splits = (re.split(separator, inner) for separator in separators)
        entries = next((found for found in splits if found[1:]), [inner] * (inner != text))
        if not entries or readings(text) is not None:
            return None
        numbers, marks = [], set()
        for entry in map(str.strip, entries):
            is_blank = says_none(entry) or squeezed(entry) in _NO_ENTRY
            numbers.append(math.nan if is_blank else self.number(entry, column, kind))
            marks |= {is_percentage(entry, column)} if 0 < abs(numbers[-1]) < math.inf else set()
        if len(marks) > 1:
            raise ValueError(f"{text!r} mixes percentages and plain numbers: write all alike")
        return tuple(numbers)

    def plain_number(self, text: str) -> float:
        return self.number(text, Column("", "", ()), Kind.NUMBER)

    def number(self, text: str, column: Column, kind: Kind) -> float:
        bare = A_YEAR.sub("", text) if column.name in ("coupon", "call_coupon") else text
        value, suffix, is_money = self.numbers(bare, column.unit.suffix)
        if abs(value) > LARGEST and column.name not in _MAY_BE_INFINITE:
            cause = "is not a finite number" if math.isinf(value) else "is too large to be meant"
            raise ValueError(f"{text!r} {cause}")
        if suffix in FRACTION_SUFFIXES and kind not in (*FRACTIONS, *MARKED):
            raise ValueError(f"{text!r} is a percentage, but this column takes a plain number")
        if is_money and column.name == "dividend":
            raise ValueError(f"{text!r} is cash, but this column is a yield: {CASH_ADVICE}")
        if (suffix in SIZE_SUFFIXES and kind is not Kind.SIZE) or (
            is_money and kind not in (Kind.MONEY, Kind.LEVEL)
        ):
            raise ValueError(f"{text!r} has a unit, but this column takes a plain number")
        if not suffix and kind in FRACTIONS and abs(value) >= SUSPECT[kind]:
            cause = f"{text!r} would be {value * 100:g}%: write {value:g}% or {value / 100:g}"
            cause += f", or {value * 100:g}% if that is meant"
            cause += f" (or {CASH_ADVICE})" * (column.name == "dividend")
            if self._has_fractions(column, kind):
                raise ValueError(cause)
            option = f"--percent {column.name}"
            raise NeedsOptionError(f"{cause}; or pass {option}", option)
        return value

    def _has_fractions(self, column: Column, kind: Kind) -> bool:
        """Whether some of its numbers are too small to be percentages, so that it is not all so."""
        if column.name not in self._fractional:
            bare = (self.numbers(text) for text in set(column.texts) if re.fullmatch(_BARE, text))
            self._fractional[column.name] = any(0 < x.value < _LEAST_PERCENT[kind] for x in bare)
        return self._fractional[column.name]
