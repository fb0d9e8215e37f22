"""Finds a book's autocallables, and moves their terms to columns of their own.

A note reads `upper`, `coupon` or `floor` in its own way. So its cells there are emptied, and the
rules for other trades pass it by.
"""

import math
import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from jaxbarrier.files.cells import Cells, factorised
from jaxbarrier.files.contracts import OF_NOTE
from jaxbarrier.files.dated.columns import MARKS, NOTE, TIMES_A_YEAR
from jaxbarrier.files.dated.levels import Levels, possible_units
from jaxbarrier.files.dated.note import Note, Terms, watch_word
from jaxbarrier.files.dated.row import Row, rows_of, tell_all
from jaxbarrier.files.dated.schedule import Schedule, note_schedule
from jaxbarrier.files.phrases import ByTopic, Facts, facts_of
from jaxbarrier.files.problems import CellError
from jaxbarrier.files.spelling import says_none, squeezed
from jaxbarrier.files.vocabulary import Kind

_SHARED = (
    *("strike", "lower", "upper", "barrier", "in_level", "out_level", "initial"),
    *("coupon", "floor", "days", "fixings", "monitoring"),
)
_NEEDS_ONE = ("dates", "fixings", "frequency", "observations", "monitoring", "coupon", *NOTE)
_NOTHING = re.compile(r"0*%?|no?|false")
_OF_ITS_PUT = {"knock": "in", "direction": "down", "right": "put"}


def _facts(text: str, name: str) -> Facts:
    if name == "knock" and (word := watch_word(text)):
        return {"watched": word}
    with suppress(ValueError):  # it is reported with the other words
        return facts_of(text, name) if text else {}
    return {}


def find_notes(cells: Cells) -> dict[int, Facts]:
    """By row, what the words of each note say. It takes those on how a barrier is watched."""
    table = cells.table
    if table.columns.keys().isdisjoint(_NEEDS_ONE):
        return {}
    columns = {k: x for k, x in table.columns.items() if table.layout.schema[x.name] is Kind.WORDS}
    facts = {k: {text: _facts(text, x.name) for text in set(x.texts)} for k, x in columns.items()}

    def rows_that(topic: str, *words: str) -> np.ndarray:
        """Those that say one of the `words`, or else anything, on that `topic`."""
        found = np.zeros(len(cells.lines), bool)
        for key, known in facts.items():
            texts = {x for x, said in known.items() if topic in said}
            if texts := {x for x in texts if not words or known[x][topic] in words}:
                found |= np.fromiter(map(texts.__contains__, columns[key].texts), bool)
        return found

    is_note = rows_that("contract", "autocallable")
    if marks := [filled(cells, name) for name in MARKS if name in table.columns]:
        is_note |= np.any(marks, axis=0) & ~rows_that("contract") & ~rows_that("right")
    notes: dict[int, Facts] = {row: {} for row in np.flatnonzero(is_note).tolist()}
    for key, column in columns.items() if notes else ():
        texts = list(column.texts)
        for row, own in notes.items():
            own |= (said := facts[key][texts[row]])
            texts[row] = "" if "watched" in said else texts[row]
        table.columns[key] = column._replace(texts=texts)
    return notes


def filled(cells: Cells, name: str) -> np.ndarray:
    """By row, whether that cell says something. Systems write 0 or no for what a trade lacks."""
    texts, indices = factorised(cells.table.columns[name].texts)
    return np.array([not (says_none(x) or _NOTHING.fullmatch(squeezed(x))) for x in texts])[indices]


def _frequency_column(row: Row, facts: Facts) -> str:
    """`Observation` may say how often a note is looked at, or else how its barrier is."""
    if not (text := row.text("monitoring")):
        return "frequency"
    if word := watch_word(text):
        if facts.setdefault("watched", word) != word:
            raise CellError("monitoring", "contradicts another of the row's columns")
        return "frequency"
    is_frequency = squeezed(text) in TIMES_A_YEAR and not row.text("frequency")
    if not is_frequency or row.heading_words("monitoring")[0] != "observation":
        raise CellError("monitoring", "of a note's knock-in must be expiry, always or daily")
    return "monitoring"


def write(cells: Cells, name: str, row: int, value: float | str | tuple[float, ...]) -> None:
    """Into a column that may be new."""
    if name not in cells.values and isinstance(value, tuple):
        cells.values[name] = [()] * len(cells.lines)
    elif name not in cells.values:
        cells.values[name] = cells.texts(name) if isinstance(value, str) else cells.numbers(name)
    cells.values[name][row] = value


def _write_note(row: Row, schedule: Schedule, terms: Terms) -> None:
    own: Terms = {"dates": schedule.dates, "expiry": schedule.dates[-1]}
    own |= {"expired": 1.0} if schedule.dates[-1] < 0 else {}
    own |= {"made_dates": 1.0} if schedule.is_made else {}
    own |= {"touched": "lower"} if row.word("touched") == "yes" else {}
    is_known = schedule.start and not schedule.is_assumed
    own["start"] = schedule.start.years if schedule.start and is_known else math.nan
    for name, value in (own | {OF_NOTE + name: x for name, x in terms.items()}).items():
        write(row.cells, name, row.index, value)


def _empty(cells: Cells, names: Iterable[str], rows: list[int]) -> None:
    for name in cells.values.keys() & names:
        if isinstance(column := cells.values[name], list):
            for row in rows:
                column[row] = ()
        else:
            column[rows] = math.nan if column.dtype == float else ""
        if name in cells.percentages:
            cells.percentages[name][rows] = False


def settle_notes(cells: Cells, notes: dict[int, Facts], words: ByTopic, spots: np.ndarray) -> None:
    is_note = np.zeros(len(cells.lines), bool)
    is_note[list(notes)] = True
    words["contract"][is_note] = "autocallable"
    for topic, word in _OF_ITS_PUT.items():
        words[topic][is_note & (words[topic] == word)] = ""
    cells.refuse(is_note & ~(spots > 0), "spot", "must be given, and be positive")
    rows, begun = rows_of(cells, is_note), []
    for row in rows:
        with row.reporting():
            spot, frequency = spots[row.index], _frequency_column(row, notes[row.index])
            begun.append((row, *note_schedule(row, spot, frequency), possible_units(row, spot)))
    shown = {units[0] for *_, units in begun if units and len(units) == 1}
    for row, schedule, wait, units in begun:
        with row.reporting():
            levels = Levels.of(row, spots[row.index], schedule, units, shown)
            _write_note(row, schedule, Note(row, notes[row.index], schedule, wait, levels).terms())
    tell_all(cells, rows)
    _empty(cells, _SHARED, list(notes))
    for argument, names in (
        ("upper", ("call_level", "out_level")),
        ("lower", ("in_level", "barrier")),
    ):
        for name in cells.titles.keys() & names:
            cells.titles.setdefault(argument, cells.titles[name])
