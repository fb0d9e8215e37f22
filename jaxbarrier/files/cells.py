"""The one reader of books, markets, quotes and histories: typed columns, and their problems."""

import math
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from datetime import datetime, time
from functools import partial
from typing import Any, TypeVar

import numpy as np

from jaxbarrier.files.currencies import currency_of, key_of, pair_of
from jaxbarrier.files.header import Column
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.problems import FileError, NeedsOptionError, Problem, line_word
from jaxbarrier.files.spelling import says_none, squeezed
from jaxbarrier.files.table import Table
from jaxbarrier.files.values import (
    CASH_ADVICE,
    LARGEST,
    SUSPECT,
    ValueReader,
    check_computed,
    chosen,
    is_percentage,
)
from jaxbarrier.files.vocabulary import MARKED, TIMED, Choices, Kind
from jaxbarrier.files.workbook import UNCOMPUTED

Key = TypeVar("Key", bound=Hashable)

_HIGH_RATE = 0.2
_STRUCK = ("strike", "barrier", "barrier_2", "out_level", "in_level", "lower", "upper")


def factorised(keys: Iterable[Key]) -> tuple[list[Key], np.ndarray]:
    """The distinct `keys` in the order in which they come, and each one's index among those."""
    keys = keys if isinstance(keys, list | tuple) else list(keys)
    indices = {key: index for index, key in enumerate(dict.fromkeys(keys))}
    return list(indices), np.fromiter(map(indices.__getitem__, keys), np.intp, len(keys))


def _spelt_alike(texts: Sequence[str]) -> Callable[[str], str]:
    """`ACME` beside `acme` would split one underlying's totals, or its fit, in two."""
    first: dict[str, str] = {}
    usual = {
        text: first.setdefault(key_of(unicodedata.normalize("NFKC", text)), text)
        for text, _ in Counter(texts).most_common()
    }

    def checked(text: str) -> str:
        if text != usual[text] and not pair_of(text):  # a pair is the same however it is spelt
            raise ValueError(
                f"{text!a} looks like {usual[text]!a}: spell them alike, or rename one"
            )
        return usual[text]

    return checked


class Cells:
    """`values` has an array of numbers or of texts, or a list of tuples, for each column.

    An empty cell is NaN, `""` or `()`. `percentages` marks the levels that were written as such.
    `lists` has the numbers of each text that lists some, and `values` only the first of those.
    Rows with a problem are `bad`. Columns of a desk's words are left in the `table`.
    """

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table, self.origin, self.lines = table, table.sheet.origin, table.lines
        self.problems, self.bad = (
            [problem for _, problem in table.flawed],
            np.zeros(len(table.lines), bool),
        )
        self.titles = {
            key: column.name
            if squeezed(column.heading) == squeezed(column.name)
            else column.heading
            for key, column in table.columns.items()
        }
        self.percentages: dict[str, np.ndarray] = {}
        self.lists: dict[str, dict[str, tuple[float, ...]]] = {}
        self.now = 0.0  # today, on the clock of the `values`
        self.reader, self.options = ValueReader(table, options), options
        self.times = self.reader.times
        self._settle_today()
        self._follow_market()
        self.values: dict[str, Any] = {
            name: self._column(column, kind)
            for name, column in table.columns.items()
            if (kind := table.layout.schema[column.name]) not in (Kind.LABEL, Kind.WORDS, Kind.SPAN)
            and name != "as_of"
            and (name != "start" or self.times.today or options.history)
        }
        self._tell_of_times()

    def _settle_today(self) -> None:
        """A column of valuation dates stands in for the option."""
        self.times.today = given = self.options.valuation_date
        if (column := self.table.columns.get("as_of")) is None:
            return
        stated = set(self.each(column, self.times.read_date, None)) - {None}
        days = sorted({moment.date() for moment in stated})
        if given is None and len(days) == 1:
            self.times.today = (
                stated.pop() if len(stated) == 1 else datetime.combine(days[0], time())
            )
            self.options = replace(self.options, valuation_date=self.times.today)
            self.options.notify(f"{self.origin}: valued on {days[0]}, as {column.heading} says")
        elif given is not None and days != [given.date()]:
            self.options.notify(f"{self.origin}: valued on {given.date()}, not by {column.heading}")

    def _follow_market(self) -> None:
        """A fitted market's date stands in for any other, and should agree with it."""
        if (fitted := self.options.market_valuation) is None:
            return
        day, notify = fitted.today.date(), self.options.notify
        if self.times.today is None:
            self.times.today = fitted.today
            self.options = replace(self.options, valuation_date=fitted.today)
            notify(f"{self.origin}: valued on {day}, as is {fitted.origin}")
        elif (today := self.times.today.date()) != day:
            notify(
                f"{self.origin}: valued on {today}, but {fitted.origin} is of {day}. Its spot is "
                f"kept, and its times now count from {today}"
            )
        if fitted.day_count != self.times.day_count:
            notify(f"{fitted.origin} was fitted with --day-count {fitted.day_count}: pass that too")

    def _tell_of_times(self) -> None:
        if self.times.dropped_clock:
            self.options.notify(
                f"{self.origin}: times of day, as in {self.times.dropped_clock!r}, are dropped. "
                "To use them, give --valuation-date one"
            )
        if self.reader.serials:
            serial = min(self.reader.serials)
            self.options.notify(f"{self.origin}: numbers such as {serial} are read as dates")

    def ids(self) -> list[str]:
        """A row that has none is called by its line."""
        column, word = self.table.columns.get("id"), line_word(self.origin)
        given = column.texts if column else ("",) * len(self.lines)
        if not self.table.sheet.delimiter:
            given = ["" if name.startswith(UNCOMPUTED) else name for name in given]
        return [name or f"{word} {line}" for name, line in zip(given, self.lines, strict=True)]

    def numbers(self, name: str) -> np.ndarray:
        """That column, or else an empty one."""
        return self.values[name] if name in self.values else np.full(len(self.lines), np.nan)

    def texts(self, name: str) -> np.ndarray:
        return self.values[name] if name in self.values else np.full(len(self.lines), "", object)

    def has(self, name: str) -> np.ndarray:
        """By row, whether that cell is filled."""
        if name not in self.values:
            return np.zeros(len(self.lines), bool)
        column = self.values[name]
        if isinstance(column, np.ndarray):
            return ~np.isnan(column) if column.dtype == float else column != ""
        return np.fromiter(map(bool, column), bool, len(column))

    def report(self, row: int, column: str | None, cause: str, option: str | None = None) -> None:
        self.bad[row] = True
        title = column and self.titles.get(column, column)
        self.problems.append(Problem(cause, self.lines[row], title, option=option))

    def refuse(
        self, rows: np.ndarray, column: str | None, cause: str, option: str | None = None
    ) -> None:
        """Report the `rows` that are marked, unless a cause is already known."""
        for row in np.flatnonzero(rows & ~self.bad).tolist():
            self.report(row, column, cause, option)

    def tell(self, rows: np.ndarray, text: str) -> None:
        """One notice about the good `rows` that are marked, if there are any."""
        if found := np.flatnonzero(rows & ~self.bad).tolist():
            self.options.notify(self.table.notice([self.lines[row] for row in found], text))

    def require(self, *names: str) -> None:
        """Refuse a table that lacks one of these columns, or whose header is refused."""
        refusals = list(self.table.refusals)
        for name in names:
            if name not in (*self.table.columns, *self.table.guessed):
                option = f"--set {name}=VALUE"
                cause = f"is missing from the header: pass {option}"
                cause += ", or --market FILE" * (name in ("spot", "vol"))
                refusals.append(Problem(cause, None, name, option=option))
        if refusals:
            raise FileError(self.origin, refusals + [x for x in self.problems if x.option])

    def each(self, column: Column, read: Callable[[str], Any], empty: object) -> list[Any]:
        """Each distinct text is read once. A bad one is reported, and counts as `empty`."""
        found, errors = {"": empty}, {}
        for text in set(column.texts) - {""}:
            try:
                check_computed(text)
                found[text] = read(text)
            except ValueError as error:
                found[text], errors[text] = empty, error
        for row, text in enumerate(column.texts if errors else ()):
            if (cause := errors.get(text)) is not None:
                option = cause.option if isinstance(cause, NeedsOptionError) else None
                self.report(row, column.name, str(cause), option)
        return list(map(found.__getitem__, column.texts))

    def _column(self, column: Column, kind: Kind | Choices) -> Any:
        def unless_none(read: Callable[[str], Any], empty: object) -> list[Any]:
            return self.each(column, lambda text: empty if says_none(text) else read(text), empty)

        if not isinstance(kind, Kind):
            return np.array(unless_none(partial(chosen, options=kind), ""), object)
        if kind in (Kind.NAME, Kind.CURRENCY):
            read_text = _spelt_alike(column.texts) if kind is Kind.NAME else currency_of
            return np.array(self.each(column, read_text, ""), object)
        if kind is Kind.TIMES:
            return unless_none(partial(self.reader.list_of_times, column=column), ())
        values = None if column.unit.suffix else self.reader.numbers.plain(column.texts)
        if values is None or np.any(abs(values) >= SUSPECT.get(kind, LARGEST)):
            read = (
                partial(self.reader.years, column=column)
                if kind in TIMED
                else partial(self._number, column=column, kind=kind)
            )
            # A dash for a size or a rate may be a 0 or an unknown, so it is no empty cell.
            is_optional = (
                kind in (Kind.LEVEL, Kind.TIME) or column.name in self.table.layout.optional
            )
            values = np.array(
                unless_none(read, math.nan) if is_optional else self.each(column, read, math.nan)
            )
            if kind in MARKED:
                marks = {x: is_percentage(x, column) for x in set(column.texts)}
                self.percentages[column.name] = np.array([marks[x] for x in column.texts])
        self._doubt_scale(column, kind, values)
        return values

    def _number(self, text: str, column: Column, kind: Kind) -> float:
        """For a list, the first entry that is switched on."""
        try:
            return self.reader.number(text, column, kind)
        except ValueError:
            may_be_list = column.name in self.table.layout.by_date
            if not (may_be_list and (found := self.reader.list_of_numbers(text, column, kind))):
                raise
        self.lists.setdefault(column.name, {})[text] = found
        given = [number for number in found if not math.isnan(number)]
        if not given:
            raise ValueError(f"{text!r} lists no number: leave it empty")
        return next((number for number in given if 0 < number < math.inf), given[0])

    def _doubt_scale(self, column: Column, kind: Kind, values: np.ndarray) -> None:
        """Fractions under a heading in percent, and rates in percent under a plain one."""
        least = 0.01 if kind is Kind.VOL else 0.03 if column.name in _STRUCK else None
        if least and column.unit.suffix == "%" and not column.is_unit_sure:
            if not np.any(values >= least):
                option = f"--percent {column.name}"
                cause = f"is under {least:.0%} by its heading: write 20 for 20%, or pass {option}"
                self.refuse(self._is_bare(column) & (values > 0), column.name, cause, option)
        elif kind is Kind.RATE and not column.unit.suffix:
            has_percent = any(x.unit.suffix == "%" for x in self.table.columns.values())
            if np.any(high := abs(values) >= _HIGH_RATE / (2 if has_percent else 1)):
                text = (
                    f"{column.heading} is high. If it is in percent, pass --percent {column.name}"
                )
                text += f". It is a yield: {CASH_ADVICE}" * (column.name == "dividend")
                self.tell(high & self._is_bare(column), text)

    @staticmethod
    def _is_bare(column: Column) -> np.ndarray:
        return np.array([text[-1:].isdigit() for text in column.texts])

    def is_date(self, name: str, row: int) -> bool:
        """Whether that cell holds days of the calendar, and not years."""
        if name not in self.table.columns:
            return False
        text = self.table.columns[name].texts[row]
        return text in self.times.dated or self.times.dated.issuperset(self.reader.entries(text))
