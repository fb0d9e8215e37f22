"""The columns in which a row of a book, or of a table of markets, lists its cash dividends."""

import math

import numpy as np

from jaxbarrier.files.cells import Cells
from jaxbarrier.files.dated.row import Row, rows_of, tell_all
from jaxbarrier.files.problems import CellError
from jaxbarrier.files.spelling import squeezed
from jaxbarrier.files.vocabulary import Kind, Schema
from jaxbarrier.markets.dividends import Dividends

CASH: Schema = {"ex_date": Kind.TIMES, "cash_dividend": Kind.MONEY}


def _refuse_halves(row: Row) -> None:
    if not row.times("ex_date"):
        cause = "has no ex_date: add that column"
        if row.heading_words("cash_dividend") == ["dividends"]:
            cause += f". If it is a yield, pass {row.column_option('dividend', 'cash_dividend')}"
        raise CellError("cash_dividend", cause)
    if not row.has("cash_dividend"):
        cause = "has no cash_dividend beside it: add the amounts"
        if row.has("dividend"):
            option = row.column_option("cash_dividend", "dividend")
            cause += f". If {row.heading('dividend')} is cash, and no yield, pass {option}"
        raise CellError("ex_date", cause)


def _to_come(row: Row) -> list[tuple[float, float]]:
    """Each ex-date after today, with its amount."""
    _refuse_halves(row)
    dates = row.times("ex_date")
    amounts = np.broadcast_to(row.by_date("cash_dividend", len(dates)), len(dates)).tolist()
    if any(math.isnan(amount) or amount < 0 for amount in amounts):
        raise CellError("cash_dividend", "must have an amount of 0 or more for each ex_date")
    if len(set(dates)) < len(dates):
        raise CellError("ex_date", "lists a date twice: give it once, with the sum of its amounts")
    if min(dates) <= 0:
        row.tell("a dividend of today or earlier is already in the spot, and is left out")
    found = [(date, amount) for date, amount in zip(dates, amounts, strict=True) if date > 0]
    if any(amount >= row.number("spot") for _, amount in found):
        raise CellError("cash_dividend", "is not below the spot: give it in the spot's unit")
    return found


def refuse_lookalikes(cells: Cells) -> None:
    """Where a dividend has a row of its own, `ACME.` beside `ACME` would lose it."""
    names, first = cells.texts("underlying"), dict[str, str]()
    for name in dict.fromkeys(names.tolist()):
        if (usual := first.setdefault(squeezed(name), name)) != name:
            cause = f"{name!a} looks like {usual!a}: spell them alike, or rename one"
            cells.refuse(names == name, "underlying", cause)


def settle_dividends(cells: Cells) -> None:
    """Both columns become lists of one length, with only the dividends that are to come."""
    if CASH.keys().isdisjoint(cells.values):
        return
    rows = rows_of(cells, cells.has("ex_date") | (abs(cells.numbers("cash_dividend")) > 0))
    dates: list[tuple[float, ...]] = [()] * len(cells.lines)
    amounts = dates.copy()
    for row in rows:
        with row.reporting():
            if found := _to_come(row):
                dates[row.index], amounts[row.index] = zip(*found, strict=True)
    tell_all(cells, rows)
    cells.values |= {"ex_date": dates, "cash_dividend": amounts}


def of_rows(cells: Cells, rows: list[int]) -> Dividends | None:
    """Those of one underlying in a table of markets. One that several rows repeat counts once."""
    if "ex_date" not in cells.values:
        return None
    dates, amounts = cells.values["ex_date"], cells.values["cash_dividend"]
    found = {pair for row in rows for pair in zip(dates[row], amounts[row], strict=True)}
    return Dividends(*np.transpose(sorted(found))) if found else None
