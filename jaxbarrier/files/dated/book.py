"""Settles all that a book gives by date, around the rules for a desk's other terms."""

import math

import numpy as np

from jaxbarrier.files.cells import Cells
from jaxbarrier.files.dated.columns import BY_DATE, NOTE, SCHEDULE
from jaxbarrier.files.dated.notes import filled, find_notes, settle_notes, write
from jaxbarrier.files.dated.row import Row, rows_of, tell_all
from jaxbarrier.files.dated.schedule import barrier_schedule
from jaxbarrier.files.desk import read_words, settle_terms
from jaxbarrier.files.phrases import LOOKBACKS, ByTopic
from jaxbarrier.files.policies import settle_policies
from jaxbarrier.files.problems import CellError

_LEVELS = ("lower", "upper", "barrier", "in_level", "out_level")
_SWITCHED_OFF = {"lower": 0.0, "upper": math.inf}


def _set_for_notes(cells: Cells, is_note: np.ndarray) -> set[str | None]:
    """The columns that `--set` has filled in every row, although it was meant for the notes."""
    return {cells.table.layout.name_of(name) for name in cells.options.set if is_note.any()}


def _refuse_strays(cells: Cells, words: ByTopic, is_note: np.ndarray) -> None:
    """Terms on rows that have no use for them."""
    table, supplied = cells.table, _set_for_notes(cells, is_note)
    for name in (table.columns.keys() & NOTE.keys()) - supplied:
        cause = "applies only to an autocallable: leave it empty"
        cells.refuse(filled(cells, name) & ~is_note, name, cause)
    if "coupon" in cells.percentages:
        cause = "is a percentage, but only an autocallable's may be: give a plain number"
        cells.refuse(cells.percentages["coupon"] & ~is_note, "coupon", cause)
        is_dash = ~cells.has("coupon") & np.fromiter(map(bool, table.columns["coupon"].texts), bool)
        cause = "is not a number: give one, or leave it empty for 1"
        cells.refuse(is_dash & (words["contract"] == "coupon_note"), "coupon", cause)
    for name in (table.columns.keys() & SCHEDULE.keys()) - supplied:
        cause = "applies only to an autocallable or a scheduled_barrier, or a lookback: clear it"
        cells.refuse(filled(cells, name) & ~is_note & ~_may_have_fixings(cells, words), name, cause)


def _may_have_fixings(cells: Cells, words: ByTopic) -> np.ndarray:
    has_level = np.any([cells.has(name) for name in _LEVELS], axis=0)
    is_named = np.isin(words["contract"], ("scheduled_barrier", *LOOKBACKS))
    return is_named | ((words["contract"] == "") & has_level)


def _make_fixings(cells: Cells, words: ByTopic, is_note: np.ndarray) -> None:
    if not (names := cells.table.columns.keys() & SCHEDULE.keys()):
        return
    wanted = np.any([filled(cells, name) for name in names], axis=0)
    if names & _set_for_notes(cells, is_note):
        wanted &= (words["contract"] == "scheduled_barrier") & ~cells.has("fixings")
        wanted &= ~cells.has("window_starts")
    rows = rows_of(cells, wanted & _may_have_fixings(cells, words) & ~cells.has("age"))
    for row in rows:
        with row.reporting():
            if (schedule := barrier_schedule(row)).is_made:
                # A lookback starts from the price on its first day, which a barrier need not see.
                has_start = words["contract"][row.index] in LOOKBACKS
                first = (schedule.start.years,) if has_start and schedule.start else ()
                write(cells, "fixings", row.index, first + schedule.dates)
                write(cells, "made_dates", row.index, 1.0)
                if not words["contract"][row.index]:
                    row.tell("has a frequency or a count, so its barrier is watched only on dates")
    tell_all(cells, rows)


def _rows_with_lists(cells: Cells, name: str) -> np.ndarray:
    """Also those whose one number, such as `100,105`, may have been meant as a list."""
    texts, known = cells.table.columns[name].texts, set(cells.lists.get(name, ()))
    if "fixings" in cells.values and name in cells.percentages:
        known |= {text for text in set(texts) if "," in text or " " in text}
    return (
        np.fromiter(map(known.__contains__, texts), bool) if known else np.zeros(len(texts), bool)
    )


def _settle_list(row: Row, name: str) -> None:
    """The desk's rules have seen the first level of the list, and have put that on its side."""
    fixings, windows = row.times("fixings"), row.times("window_starts")
    is_scheduled = row.word("contract") == "scheduled_barrier" and name in _LEVELS
    if row.text(name) not in row.cells.lists.get(name, ()):
        if is_scheduled and name in row.cells.values:
            row.by_date(name, len(fixings))
        return
    if not is_scheduled:
        raise CellError(name, f"is a list, but a {row.word('contract')} takes one number")
    if bool(fixings) == bool(windows):
        raise CellError(name, "is a list, so the row must have fixings or windows, but not both")
    sides = [name] if name in _SWITCHED_OFF else list(filter(row.has, _SWITCHED_OFF))
    if len(sides) != 1:
        raise CellError(name, "is a list, so two barriers must be given as lower and upper")
    levels, off = row.by_date(name, len(fixings or windows)), _SWITCHED_OFF[sides[0]]
    if row.is_percent(name):
        levels = tuple(float(f"{level * row.number('initial'):.15g}") for level in levels)
    levels = tuple(off if math.isnan(level) else level for level in levels)
    write(row.cells, f"{sides[0]}_by_date", row.index, levels)


def _check_order(row: Row) -> None:
    """The contract would name an entry of the list, and not its date."""
    dates = row.times("fixings") or row.times("window_starts")
    lower, upper = (row.times(f"{side}_by_date") or row.number(side) for side in _SWITCHED_OFF)
    if (is_crossed := np.greater_equal(lower, upper)).any() and is_crossed.ndim:
        day = row.cells.times.day_at(dates[is_crossed.argmax()])
        raise CellError("lower", f"must be less than upper, but is not on {day}")


def settle_book_terms(cells: Cells, spots: np.ndarray) -> ByTopic:
    """Gives the rows' words. A book with nothing by date costs no more than `settle_terms`."""
    notes, is_note = find_notes(cells), np.zeros(len(cells.lines), bool)
    words = read_words(cells)
    is_note[list(notes)] = True
    _refuse_strays(cells, words, is_note)
    if notes:
        settle_notes(cells, notes, words, spots)
    settle_policies(cells, words)
    _make_fixings(cells, words, is_note)
    for name in NOTE.keys() - {"owed"} | SCHEDULE.keys():
        cells.values.pop(name, None)
    settle_terms(cells, words, spots)
    for name in filter(cells.table.columns.__contains__, BY_DATE):
        for row in rows_of(cells, _rows_with_lists(cells, name) & ~is_note):
            with row.reporting():
                _settle_list(row, name)
    for row in rows_of(cells, cells.has("lower_by_date") | cells.has("upper_by_date")):
        with row.reporting():
            _check_order(row)
    return words
