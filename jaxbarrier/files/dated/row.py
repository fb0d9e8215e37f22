"""One row of a table, for terms that depend on each other too much to be read by column."""

import math
import re
import shlex
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np

from jaxbarrier.files.cells import Cells
from jaxbarrier.files.problems import CellError
from jaxbarrier.files.reading import FROM_OPTION
from jaxbarrier.files.spelling import says_none, words_of
from jaxbarrier.files.values import check_computed

_GROUPED = re.compile(r"\d+([, ]\d+)+")
_WIDEST_STEP = 2.0  # between the levels of one list
_words = lru_cache(maxsize=256)(words_of)  # every row asks for those of the same headings


class Row:
    """The row at that `index` of the `cells`. It keeps its `notices` until all rows are read."""

    def __init__(self, cells: Cells, index: int) -> None:
        self.cells, self.index, self.notices = cells, index, list[str]()

    def text(self, name: str) -> str:
        """As it was written, or `""` if it is empty or says that there is none."""
        column = self.cells.table.columns.get(name)
        text = column.texts[self.index] if column else ""
        return "" if says_none(text) else text

    def number(self, name: str) -> float:
        """NaN if there is none."""
        values = self.cells.values
        return float(values[name][self.index]) if name in values else math.nan

    def has(self, name: str) -> bool:
        """For a column of numbers."""
        return not math.isnan(self.number(name))

    def word(self, name: str) -> str:
        return self.cells.values[name][self.index] if name in self.cells.values else ""

    def times(self, name: str) -> tuple[float, ...]:
        return self.cells.values[name][self.index] if name in self.cells.values else ()

    def numbers(self, name: str) -> tuple[float, ...]:
        """The entries of a list, or the one number, or none. A blank entry is NaN."""
        listed = self.cells.lists.get(name, {}).get(self.text(name))
        return listed or (self.number(name),) * self.has(name)

    def by_date(self, name: str, *counts: int) -> tuple[float, ...]:
        """Its `numbers`, of which there must be one, or one of the `counts`."""
        found, text = self.numbers(name), self.text(name)
        if len(found) == 1 and _GROUPED.fullmatch(text):
            parts = [int(part) for part in re.split("[, ]", text)]
            if len(parts) in counts and max(parts) <= _WIDEST_STEP * min(parts):
                cause = f"{text!r} could be one number or a list: put ; between a list's entries"
                raise CellError(name, cause)
        if len(found) not in (0, 1, *counts) and text.endswith((";", "|")):
            found = found[:-1]
        if len(found) not in (0, 1, *counts):
            cause = f"has {len(found)} entries, but there are {counts[0]} dates"
            raise CellError(name, f"{cause}: give one number, or one for each")
        return found

    def is_percent(self, name: str) -> bool:
        marks = self.cells.percentages.get(name)
        return marks is not None and bool(marks[self.index])

    def heading(self, name: str) -> str:
        column = self.cells.table.columns.get(name)
        return column.heading.removesuffix(FROM_OPTION) if column else ""

    def heading_words(self, name: str) -> list[str]:
        return _words(self.heading(name))

    def column_option(self, wanted: str, name: str) -> str:
        """That which reads the column `name` as the one that is `wanted`."""
        return f"--column {wanted}={shlex.quote(self.heading(name))}"

    def start_option(self) -> str:
        """A term sheet's `Pricing Date` is its start, and not the day of a valuation."""
        if "pricing" in self.heading_words("as_of"):
            return self.column_option("start", "as_of")
        return "--set start=DATE"

    def tell(self, text: str) -> None:
        self.notices.append(text)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """A `CellError` within makes this a bad row."""
        try:
            yield
        except CellError as error:
            self.cells.report(self.index, error.column, error.cause, error.option)

    @contextmanager
    def reading(self, name: str) -> Iterator[None]:
        """A `ValueError` within is the fault of that cell."""
        try:
            check_computed(self.text(name))
            yield
        except (ValueError, OverflowError) as error:
            raise CellError(name, str(error), getattr(error, "option", None)) from None


def needs_option(column: str | None, cause: str, option: str) -> CellError:
    return CellError(column, f"{cause}: pass {option}", option)


def rows_of(cells: Cells, wanted: np.ndarray) -> list[Row]:
    return [Row(cells, index) for index in np.flatnonzero(wanted & ~cells.bad).tolist()]


def tell_all(cells: Cells, rows: list[Row]) -> None:
    """Each notice once, with the good rows that it is about."""
    lines = defaultdict(list)
    for row in rows:
        for text in () if cells.bad[row.index] else dict.fromkeys(row.notices):
            lines[text].append(cells.lines[row.index])
    for text, own in lines.items():
        cells.options.notify(cells.table.notice(own, text))
