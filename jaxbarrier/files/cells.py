"""The one reader of books, markets and quotes: from a file to typed columns and problems."""

import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import Enum, auto
from itertools import repeat
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jaxbarrier._checks import InputError
from jaxbarrier.files.dates import DateReader, readings, years_between
from jaxbarrier.files.json_format import document_data
from jaxbarrier.files.numbers import NumberReader
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.problems import CellError, FileError, Problem
from jaxbarrier.files.source import decode, read_bytes
from jaxbarrier.files.table import Table, read_table, squeezed
from jaxbarrier.files.workbook import UNCOMPUTED

_LONGEST_LIFE = 200.0
Built = TypeVar("Built")


class Kind(Enum):
    """What a column holds, if not one of a few words."""

    LABEL = auto()  # text that tells a row from the others
    NAME = auto()  # text that rows share
    NUMBER = auto()
    LEVEL = auto()  # it may be infinite
    VOL = auto()
    RATE = auto()
    SHARE = auto()
    TIME = auto()
    TIMES = auto()


Schema = Mapping[str, Kind | Sequence[str]]
# These may be percentages. A bare number of this size is more likely one than meant as it stands.
_SUSPECT = {Kind.VOL: 5.0, Kind.RATE: 1.0, Kind.SHARE: 5.0}
_NUMERIC = (Kind.NUMBER, Kind.LEVEL, *_SUSPECT)


class Cells:
    """`values` has a list of texts or of tuples, or an array of numbers, for each column.

    An empty cell is `""`, `()` or NaN. Rows with a problem are in `bad`.
    """

    def __init__(self, table: Table, schema: Schema, options: ReadOptions) -> None:
        self.path, self.lines, self.problems = table.path, table.lines, list(table.flawed)
        self.bad: set[int] = set()
        self._table, self._options = table, options
        kinds = {name: schema[name] for name in table.columns}
        times = self._time_entries(kinds)
        dates = {text for text in times if _may_be_date(text) and readings(text) is not None}
        numeric = [table.columns[name] for name, kind in kinds.items() if kind in _NUMERIC]
        self._numbers = NumberReader([*numeric, list(times - dates)], table.delimiter, table.exact)
        self._dates = DateReader(dates, options.date_order)
        self.values = {name: self._column(name, kind) for name, kind in kinds.items()}

    def _time_entries(self, kinds: Schema) -> set[str]:
        """Every text that stands for one time, alone in its cell or in a list."""
        entries: set[str] = set()
        for name, kind in kinds.items():
            if kind is Kind.TIME:
                entries.update(self._table.columns[name])
            elif kind is Kind.TIMES:
                entries.update(*map(self._entries, set(self._table.columns[name])))
        return entries

    def report(self, row: int, column: str | None, cause: str) -> None:
        self.bad.add(row)
        self.problems.append(Problem(cause, self.lines[row], column))

    def _entries(self, text: str) -> list[str]:
        if not text or readings(text) is not None:
            return [text] * bool(text)
        comma = "," if self._table.delimiter == "," else r",\s"
        for separator in "[;|\n]", comma:
            if len(entries := re.split(separator, text)) > 1:
                return [entry.strip() for entry in entries if entry.strip()]
        return text.split()

    def _column(self, name: str, kind: Kind | Sequence[str]) -> Any:
        texts = self._table.columns[name]
        if kind is Kind.NAME:
            self._refuse_second_spellings(name, texts)
        if kind in (Kind.LABEL, Kind.NAME):
            return texts
        if not isinstance(kind, Kind):
            return self._cell_by_cell(name, kind, empty="")
        if kind is Kind.TIMES:
            return self._cell_by_cell(name, kind, empty=())
        most = _LONGEST_LIFE if kind is Kind.TIME else _SUSPECT.get(kind, math.inf)
        values = self._numbers.plain(texts)
        if values is None or np.any(abs(values) >= most):
            return np.array(self._cell_by_cell(name, kind, empty=math.nan), float)
        return values

    def _cell_by_cell(self, name: str, kind: Kind | Sequence[str], *, empty: object) -> list[Any]:
        """Each distinct text is read once. A bad one is reported, and counts as `empty`."""
        texts, read, causes = self._table.columns[name], {"": empty}, {}
        for text in set(texts) - {""}:
            try:
                read[text] = self._cell(text, kind)
            except ValueError as error:
                read[text], causes[text] = empty, str(error)
        for row, text in enumerate(texts if causes else ()):
            if text in causes:
                self.report(row, name, causes[text])
        return list(map(read.__getitem__, texts))

    def _refuse_second_spellings(self, name: str, texts: Sequence[str]) -> None:
        """`ACME` beside `acme` would split one underlying's totals, or its fit, in two."""
        first: dict[str, str] = {}
        usual = {
            text: first.setdefault(unicodedata.normalize("NFKC", text).casefold(), text)
            for text, _ in Counter(texts).most_common()
        }
        for row, text in enumerate(texts):
            if text != usual[text]:
                cause = f"{text!a} looks like {usual[text]!a}: spell them alike, or rename one"
                self.report(row, name, cause)

    def _cell(self, text: str, kind: Kind | Sequence[str]) -> Any:
        if text == UNCOMPUTED:
            raise ValueError("is a formula with no saved value: open the workbook and save it")
        if not isinstance(kind, Kind):
            if found := [word for word in kind if squeezed(word) == squeezed(text)]:
                return found[0]
            raise ValueError(f"{text!r} is not one of {', '.join(kind)}")
        if kind is Kind.TIMES:
            return tuple(self._cell(entry, Kind.TIME) for entry in self._entries(text))
        if kind is Kind.TIME and _may_be_date(text) and (day := self._dates(text)) is not None:
            if self._options.valuation_date is None:
                raise ValueError(f"{text!r} is a date: pass --valuation-date, or give years")
            return years_between(self._options.valuation_date, day, self._options.day_count)
        value, percent = self._numbers(text), "%" in text
        if math.isinf(value) and kind is not Kind.LEVEL:
            raise ValueError(f"{text!r} is not a finite number")
        if percent and kind not in _SUSPECT:
            raise ValueError(f"{text!r} is a percentage, but this column takes a plain number")
        if not percent and abs(value) >= _SUSPECT.get(kind, math.nan):
            raise ValueError(
                f"{text!r} would be {value * 100:g}%: write {value:g}% or {value / 100:g}, "
                f"or {value * 100:g}% if that is meant"
            )
        if kind is Kind.TIME and abs(value) > _LONGEST_LIFE:
            raise ValueError(
                f"{text!r} looks like a date or a count of days: give years, or YYYY-MM-DD"
            )
        return value

    def is_date(self, name: str, row: int) -> bool:
        return all(readings(entry) for entry in self._entries(self._table.columns[name][row]))

    def _groups(self, schema: Schema, cuts: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
        """The good rows with equal words, names, empty cells, lengths of lists and `cuts`."""
        flags, keys = np.zeros(len(self.lines), np.int64), []
        for name, column in self.values.items():
            if isinstance(column, np.ndarray):
                flags = 2 * flags + np.isnan(column)
            elif schema[name] is not Kind.LABEL:
                keys.append(map(len, column) if schema[name] is Kind.TIMES else column)
        for cut in cuts:
            flags = 2 * flags + cut
        groups = defaultdict(list)
        for row, key in enumerate(zip(flags.tolist(), *keys, repeat(None), strict=False)):
            if row not in self.bad:
                groups[key].append(row)
        return map(np.array, groups.values())

    def _of(self, rows: np.ndarray, schema: Schema) -> dict[str, Any]:
        """The filled cells of alike `rows`. A single row gives scalars, for plain messages."""
        found: dict[str, Any] = {}
        index = rows[0] if len(rows) == 1 else rows
        for name, column in self.values.items():
            if isinstance(column, np.ndarray):
                found |= {} if np.isnan(column[rows[0]]) else {name: column[index]}
            elif schema[name] is Kind.TIMES and column[rows[0]]:
                lists = np.array([column[row] for row in rows])
                found[name] = lists[0] if len(rows) == 1 else lists
            elif schema[name] is not Kind.LABEL and column[rows[0]]:
                found[name] = column[rows[0]]
        return found

    def build(
        self,
        schema: Schema,
        make: Callable[[dict[str, Any]], Built],
        cuts: Sequence[np.ndarray] = (),
    ) -> list[tuple[np.ndarray, Built]]:
        """`make` of each batch of alike rows. One that fails is split, to find its bad rows."""
        built, waiting = [], list(self._groups(schema, cuts))[::-1]
        while waiting:
            rows = waiting.pop()
            try:
                built.append((rows, make(self._of(rows, schema))))
            except CellError as error:
                for row in rows.tolist():
                    self.report(row, error.column, error.cause)
            except ValueError as error:
                if len(rows) > 1:
                    waiting += np.array_split(rows, min(len(rows), 8))[::-1]
                elif isinstance(error, InputError):
                    column = _column_of(error, self.values)
                    self.report(int(rows[0]), column, f"{column or error.field} {error.problem}")
                else:
                    self.report(int(rows[0]), None, str(error))
        return built


def _may_be_date(text: str) -> bool:
    """A quick look that spares most plain numbers the patterns."""
    return len(text) > 5 and not (text[:1].isdigit() and text[1] in ".," and text[2:].isdigit())


def _column_of(error: InputError, columns: Mapping[str, Any]) -> str | None:
    field = error.field.removeprefix("market.").removesuffix("[0]")
    field = re.sub(r"^(spot|vol|dividend)s(\[1\])?$", lambda m: m[1] + "_2" * bool(m[2]), field)
    others = {"above": "strike", "below": "strike", "times": "fixings", "fixings.times": "fixings"}
    others |= {"starts": "window_starts", "ends": "window_ends", "windows.ends": "window_ends"}
    if error.owner == "Rebate":
        field = f"rebate_{field}"
    return field if field in (*columns, "lower") else others.get(field)


def read_file(path: Path, schema: Schema, options: ReadOptions) -> Any:
    """The `Cells` of a CSV file or a workbook, or else the data of a JSON document."""
    data = read_bytes(path)
    content = data if data.startswith(b"PK\x03\x04") else decode(path, data, options)
    is_named_json = path.suffix.lower() == ".json"
    if isinstance(content, str) and (is_named_json or content[:999].lstrip().startswith("{")):
        try:
            return document_data(content)
        except ValueError as error:
            raise FileError(path, str(error)) from None
    return Cells(read_table(path, content, list(schema), options), schema, options)
