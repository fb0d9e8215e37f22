"""The dates and windows over which a book's lookbacks watch the price."""

import numpy as np

from jaxbarrier.files.cells import Cells
from jaxbarrier.files.dated.notes import write
from jaxbarrier.files.dated.row import Row, rows_of
from jaxbarrier.files.dated.schedule import start_of
from jaxbarrier.files.phrases import LOOKBACKS
from jaxbarrier.files.problems import CellError


def are_dated_lookbacks(cells: Cells) -> np.ndarray:
    """By row."""
    is_dated = cells.has("fixings") | cells.has("window_starts") | cells.has("window_ends")
    return is_dated & np.isin(cells.values["contract"], LOOKBACKS)


def _complete_window(row: Row) -> None:
    if row.times("fixings"):
        raise CellError("fixings", "stands beside a window, but a lookback takes one or the other")
    if not row.times("window_starts"):
        start = start_of(row)
        write(row.cells, "window_starts", row.index, (start.years if start else 0.0,))
    if not row.times("window_ends"):
        write(row.cells, "window_ends", row.index, (row.number("expiry"),))


def complete_windows(cells: Cells) -> None:
    """One with no start opens with the trade, and one with no end closes at its expiry."""
    has_window = cells.has("window_starts") | cells.has("window_ends")
    for row in rows_of(cells, are_dated_lookbacks(cells) & has_window & cells.has("expiry")):
        with row.reporting():
            _complete_window(row)


def require_extremes(cells: Cells) -> None:
    """Once a lookback has begun to watch, today's spot cannot stand for what it has seen."""
    for row in rows_of(cells, are_dated_lookbacks(cells) & ~cells.has("expired")):
        first = min(row.times("fixings") + row.times("window_starts"), default=0)
        for name in ("high", "low") if row.word("contract") == "high_low" else ("extreme",):
            if first < 0 and not row.has(name):
                since = cells.times.day_at(first)
                cause = f"is empty, but the price is watched from {since}: give it, or --history"
                cells.report(row.index, name, cause, "--history PRICES.csv")
