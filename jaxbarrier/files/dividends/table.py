"""Reads a table of ex-dates and amounts, as a data vendor or an exchange gives it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxbarrier.files.cells import Cells
from jaxbarrier.files.currencies import CURRENCIES
from jaxbarrier.files.dates import readings
from jaxbarrier.files.dividends.columns import refuse_lookalikes
from jaxbarrier.files.header import Column
from jaxbarrier.files.options import ReadOptions, Source
from jaxbarrier.files.problems import FileError, Origin, Problem
from jaxbarrier.files.reading import read_table
from jaxbarrier.files.sheets import opened_table
from jaxbarrier.files.spelling import listed, says_none, squeezed, words_of
from jaxbarrier.files.table import Table
from jaxbarrier.files.vocabulary import Kind, Layout
from jaxbarrier.markets.dividends import Dividends

_LAYOUT = Layout(
    {
        "ex_date": Kind.TIME,
        "date": Kind.TIME,
        "cash_dividend": Kind.MONEY,
        "underlying": Kind.NAME,
        "currency": Kind.CURRENCY,
        "dividend_type": Kind.LABEL,
    },
    usual=("ex_date", "cash_dividend"),
    also={
        "ex_date": "ex, ex day | effective date",
        "date": "times, t, years, year fraction",
        "cash_dividend": """dividend, div, cash amount, amount, amounts, cash, gross dividend,
            gross amount, amount per share | value, payment, distribution, adj dividend""",
        "underlying": "| code, name",
        "dividend_type": "type, kind, distribution type, event, action",
    },
    index="date",
    skips_others=True,
    ignores_clocks=True,
    optional=("cash_dividend",),
)
_NOT_CASH = frozenset(listed("stock, split, scrip, spin, spinoff, rights, bonus, shares"))
_OF_A_YEAR = re.compile(r"annual|year|pa$")
_CODE = "|".join(sorted(CURRENCIES))
_BESIDE_AN_AMOUNT = re.compile(rf"^({_CODE})\s*|\s*(dividend|{_CODE})$", re.IGNORECASE)


class Listed(NamedTuple):
    """What a source lists for one underlying: the `dividends` to come, if there are any.

    `currency` is theirs, if it is said. `usual_gap` is the years between ex-dates, past ones too.
    """

    origin: Origin
    dividends: Dividends | None
    currency: str = ""
    usual_gap: float = np.inf


def _currency_in(text: str) -> str:
    """A sign does not tell, since many currencies are dollars."""
    return next((word for word in re.findall("[a-z]+", text.lower()) if word in CURRENCIES), "")


def _with_needed_columns(table: Table) -> Table:
    """A plain `Date` is the ex-date, unless a column says that it is."""
    columns = table.columns
    if (dates := columns.pop("date", None)) and "ex_date" not in columns:
        columns["ex_date"] = dates._replace(name="ex_date")
    causes = {
        "ex_date": "the price drops on the ex-date, and not when the dividend is paid",
        "cash_dividend": "it must be cash for one share, and no yield",
    }
    if problems := [
        Problem(f"has no column {name}: {cause}. Name it as with --column {name}=HEADING")
        for name, cause in causes.items()
        if name not in columns
    ]:
        raise FileError(table.sheet.origin, problems)
    amounts = columns["cash_dividend"]
    if _OF_A_YEAR.search(squeezed(amounts.heading)):
        cause = (
            "is a year's total: name the amount of each date with --column cash_dividend=HEADING"
        )
        raise FileError(table.sheet.origin, [Problem(cause, column=amounts.heading)])
    texts = [_BESIDE_AN_AMOUNT.sub("", text) or text for text in amounts.texts]
    columns["cash_dividend"] = amounts._replace(texts=texts)
    codes = [_currency_in(f"{text} {amounts.heading}") for text in amounts.texts]
    columns.setdefault("currency", Column(amounts.heading, "currency", codes))
    return table


def _date_order(table: Table) -> str | None:
    """That which the dates of all columns show: a pay date may settle an ex-date's."""
    texts = {text for x in (*table.columns.values(), *table.skipped) for text in x.texts}
    orders = {order for text in texts if len(found := readings(text) or {}) == 1 for order in found}
    orders -= {""}
    return orders.pop() if len(orders) == 1 else None


def _check(cells: Cells, is_due: np.ndarray) -> None:
    """Past rows are not used, so only those that are due must be sound."""
    amounts, names = cells.values["cash_dividend"], cells.texts("underlying")
    cells.refuse(~cells.has("ex_date") & (amounts != 0), "ex_date", "is empty: give it a date")
    if kinds := cells.table.columns.get("dividend_type"):
        is_other = np.array([not _NOT_CASH.isdisjoint(words_of(text)) for text in kinds.texts])
        cause = "is not paid in cash, and only cash is priced: remove the row"
        cells.refuse(is_due & is_other, "dividend_type", cause)
    cells.refuse(is_due & np.isnan(amounts), "cash_dividend", "is empty: give the expected amount")
    cells.refuse(is_due & (amounts < 0), "cash_dividend", "must not be negative")
    cells.refuse(is_due & (names == "") & (names != "").any(), "underlying", "is empty")
    seen = set()
    for row in np.flatnonzero(is_due & ~cells.bad).tolist():
        kind = "" if kinds is None or says_none(kinds.texts[row]) else kinds.texts[row]
        if (key := (names[row], cells.values["ex_date"][row], amounts[row], kind)) in seen:
            cells.report(row, "ex_date", "appears again with this amount: keep one, or add them")
        seen.add(key)


def _listed(cells: Cells, rows: np.ndarray, name: str) -> Listed:
    """From the `rows` of one underlying that have an amount."""
    dates, amounts = cells.values["ex_date"], cells.values["cash_dividend"]
    due = np.flatnonzero(rows & (dates > 0))
    due = due[np.argsort(dates[due], kind="stable")]
    currencies = sorted(set(cells.texts("currency")[due].tolist()) - {""})
    if len(currencies) > 1:
        cause = f"has dividends in {' and '.join(currencies)}: give all in the spot's currency"
        raise FileError(cells.origin, f"{name} {cause}".strip())
    gaps = np.diff(np.unique(dates[rows]))
    return Listed(
        origin=cells.origin,
        dividends=Dividends(dates[due], amounts[due]) if len(due) else None,
        currency="".join(currencies),
        usual_gap=float(np.median(gaps[-8:])) if len(gaps) else np.inf,
    )


def read_dividend_table(source: Source, options: ReadOptions) -> Iterator[tuple[str, Listed]]:
    """For each underlying that it names, or for `""`."""
    # These options are for the other files, whose `dividend` is a yield.
    options = replace(options, set={}, ignore_column=(), market_valuation=None)
    sheet = opened_table(source, _LAYOUT, options, "a list of dividends")
    table = _with_needed_columns(read_table(sheet, _LAYOUT, options))
    cells = Cells(table, replace(options, date_order=options.date_order or _date_order(table)))
    cells.require()
    refuse_lookalikes(cells)
    dates, is_paid = cells.values["ex_date"], cells.values["cash_dividend"] != 0
    _check(cells, is_paid & (dates > 0))
    if cells.problems:
        raise FileError(cells.origin, cells.problems)
    cells.tell(is_paid & (dates <= 0), "of today or earlier, and so already in the spot")
    names = cells.texts("underlying")
    for name in dict.fromkeys(names.tolist()):
        if name or not (names != "").any():
            yield name, _listed(cells, is_paid & (names == name), name)
