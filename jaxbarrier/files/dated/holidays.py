"""Puts past dates that a frequency, or the word `daily`, made onto the days that have a close."""

from datetime import date

import numpy as np

from jaxbarrier.contracts.dates import SAME_DATE
from jaxbarrier.contracts.schedule import SHORTEST_GAP
from jaxbarrier.files.cells import Cells
from jaxbarrier.files.contracts import OF_NOTE
from jaxbarrier.files.dated.periods import SATURDAY
from jaxbarrier.files.dated.row import Row, rows_of, tell_all
from jaxbarrier.files.histories import History

_LONGEST_BREAK = 6.5 / 365
_WEEKEND = 2.5 / 365
_WATCHED = OF_NOTE + "watched"


def is_watched(cells: Cells, *ways: str) -> np.ndarray:
    """By row, whether it is an autocallable whose knock-in is watched in one of these `ways`."""
    if OF_NOTE + "watch" not in cells.values:
        return np.zeros(len(cells.lines), bool)
    return np.isin(cells.values[OF_NOTE + "watch"], ways)


def _next_close(row: Row, years: float, closes: np.ndarray) -> float:
    """That of the weekend just past is today's, although the history may not have it yet."""
    if (index := np.searchsorted(closes, years - SAME_DATE)) < len(closes):
        return float(closes[index]) if closes[index] - years < _LONGEST_BREAK else years
    day = row.cells.times.days.get(years)
    is_weekend = day is not None and date.fromisoformat(day).weekday() >= SATURDAY
    return 0.0 if is_weekend and -_WEEKEND < years < 0 else years


def _move_dates(row: Row, history: History) -> None:
    """The last date is the row's own maturity, and stays."""
    name = "dates" if row.word("contract") == "autocallable" else "fixings"
    *earlier, last = dates = row.times(name)
    moved = (*(min(_next_close(row, x, history.observed.times), last) for x in earlier), last)
    if len(set(moved)) < len(moved):  # days that fall together count once, if they are alike
        has_lists = name == "dates" or row.times("lower_by_date") or row.times("upper_by_date")
        moved = dates if has_lists else tuple(dict.fromkeys(moved))
    if moved != dates:
        row.tell(f"a date of the schedule with no close in {history.origin} takes the next")
    for same in name, _WATCHED:
        if row.times(same) == dates:
            row.cells.values[same][row.index] = moved


def onto_trading_days(cells: Cells, wanted: np.ndarray, history: History) -> None:
    """For the `wanted` rows, which are those of this `history`."""
    rows, closes = rows_of(cells, wanted & cells.has("made_dates")), history.observed.times
    for row in rows:
        _move_dates(row, history)
    tell_all(cells, rows)
    for row in rows_of(cells, wanted & is_watched(cells, "daily")):
        until = min(row.number("expiry"), 0) - SHORTEST_GAP
        past = closes[(closes > row.number("start")) & (closes < until)]
        cells.values[_WATCHED][row.index] = (*past.tolist(), *row.times(_WATCHED))
