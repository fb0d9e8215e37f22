"""Reads past prices: a row a day, for one underlying or for several."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxbarrier.contracts.history import Observed
from jaxbarrier.files.cells import Cells, factorised
from jaxbarrier.files.currencies import key_of
from jaxbarrier.files.header import parsed_heading
from jaxbarrier.files.numbers import is_number
from jaxbarrier.files.options import ReadOptions, Source
from jaxbarrier.files.owners import by_underlying, owner_of
from jaxbarrier.files.problems import FileError, Origin
from jaxbarrier.files.reading import read_table
from jaxbarrier.files.sheets import opened_table
from jaxbarrier.files.source import Record, Sheet
from jaxbarrier.files.spelling import says_none, squeezed
from jaxbarrier.files.table import Table
from jaxbarrier.files.times import Times
from jaxbarrier.files.vocabulary import Kind, Layout

_PRICES = ("close", "high", "low")
_LAYOUT = Layout(
    {"date": Kind.TIME, **dict.fromkeys(_PRICES, Kind.MONEY), "underlying": Kind.NAME},
    usual=("date", "close"),
    also={"underlying": "| name"},
    index="date",
    skips_others=True,
    ignores_clocks=True,
)
_TITLE_ROWS = 10
_OUTSIDE_RANGE = 0.02  # vendors' closes stray a little beyond their highs and lows


class History(NamedTuple):
    """One underlying's prices up to today, with the `times` that tell their dates."""

    origin: Origin
    observed: Observed
    has_ranges: bool
    times: Times


def _by_ticker(found: list[Record]) -> list[Record]:
    """A row for each ticker and day, from a header of fields over a row of tickers."""
    (line, fields), (_, tickers), *body = found
    names = list(dict.fromkeys(filter(None, tickers[1:])))
    places = [
        [i for i, ticker in enumerate(tickers[: len(fields)]) if i and ticker == name]
        for name in names
    ]
    records = [(line, ["date", "ticker", *(fields[i] for i in places[0])])]
    for name, own in zip(names, places, strict=True):
        by_field = {fields[i]: i for i in own}
        order = [by_field.get(field) for field in records[0][1][2:]]
        for line, cells in body:
            picked = [cells[i] if i is not None and i < len(cells) else "" for i in order]
            records += [(line, [cells[0], name, *picked])] * any(picked)
    return records


def _in_long_form(sheet: Sheet, underlyings: Collection[str]) -> Sheet:
    """Tickers may stand under the headings, or be the headings of columns of closes."""
    found, keys = sheet.records, set(map(key_of, underlyings))
    if (
        len(found) > 2
        and squeezed(found[1][1][0]) in ("ticker", "symbol", "symbols", "")
        and any(found[1][1][1:])
        and not any(map(is_number, found[1][1]))
    ):
        return sheet._replace(records=_by_ticker(found))
    for top, (line, cells) in enumerate(found[:_TITLE_ROWS]):
        is_dated = _LAYOUT.name_of(cells[0]) == "date"
        if is_dated and any(
            key_of(x) in keys and not parsed_heading(x, _LAYOUT) for x in cells[1:] if x
        ):
            return sheet._replace(
                records=_by_ticker([(line, ["close"] * len(cells)), *found[top:]])
            )
    return sheet


def _priced_rows(table: Table, options: ReadOptions) -> Table:
    """A download may have a row with no price for a holiday."""
    if "close" not in table.columns:
        return table
    priced = [
        x not in ("", ".", "NaN", "nan") and not says_none(x) for x in table.columns["close"].texts
    ]
    if all(priced):
        return table
    if not any(priced):
        raise FileError(table.sheet.origin, "has no prices")
    lines = [line for line, is_priced in zip(table.lines, priced, strict=True) if not is_priced]
    options.notify(table.notice(lines, "skipped, as there is no close"))
    return table.only(priced)


def _checked_prices(cells: Cells) -> np.ndarray:
    """By row: the time, and the close, high and low. An empty high or low is the close."""
    close, high, low = map(cells.numbers, _PRICES)
    cells.refuse(~cells.has("date"), "date", "is empty")
    for name in _PRICES:
        cells.refuse(cells.numbers(name) <= 0, name, "must be positive")
    cells.refuse(high < low, "high", "is below the low")
    strays = (close > high * (1 + _OUTSIDE_RANGE)) | (close < low * (1 - _OUTSIDE_RANGE))
    cells.refuse(
        strays, "close", "is outside the day's high and low: give prices that are not adjusted"
    )
    if "adj" in squeezed(cells.titles["close"]):
        cells.options.notify(
            f"{cells.origin}: its closes are adjusted, but barriers watch traded prices"
        )
    return np.stack([cells.numbers("date"), close, np.fmax(high, close), np.fmin(low, close)], 1)


def _observed(cells: Cells, prices: np.ndarray, rows: np.ndarray) -> Observed:
    """In order of time. A row that repeats another counts once."""
    rows = rows[np.argsort(prices[rows, 0], kind="stable")]
    steps = np.diff(prices[rows], axis=0, prepend=np.nan)
    for row in rows[(steps[:, 0] == 0) & steps.any(axis=1)].tolist():
        cells.report(row, "date", "appears again with other prices: give one row a day")
    return Observed(*prices[rows[steps[:, 0] != 0]].T)


def _with_close(table: Table) -> Table:
    """A single series may be headed by its own name."""
    if list(table.columns) == ["date"] and len(table.skipped) == 1:
        table.columns["close"] = table.skipped[0]._replace(name="close")
    return table


def _histories(
    source: Source, underlyings: Collection[str], options: ReadOptions
) -> Iterator[tuple[str, History]]:
    sheet = _in_long_form(opened_table(source, _LAYOUT, options, "a history"), underlyings)
    cells = Cells(_priced_rows(_with_close(read_table(sheet, _LAYOUT, options)), options), options)
    for name in _LAYOUT.usual:
        if name not in cells.values:
            raise FileError(cells.origin, f"has no column {name}: pass --column {name}=HEADING")
    cells.require()
    prices, names = _checked_prices(cells), cells.texts("underlying")
    cells.tell(is_later := prices[:, 0] > 0, "not used, as it is after the valuation date")
    cells.refuse((names == "") & (names != "").any(), "underlying", "is empty")
    labels, indices = factorised(names.tolist())
    for index, name in enumerate(labels):
        if len(rows := np.flatnonzero((indices == index) & ~is_later & ~cells.bad)):
            has_ranges = "high" in cells.values and "low" in cells.values
            history = History(cells.origin, _observed(cells, prices, rows), has_ranges, cells.times)
            yield name or owner_of(source, cells.origin, underlyings), history
    if cells.problems:
        raise FileError(cells.origin, cells.problems)


def read_histories(underlyings: Collection[str], options: ReadOptions) -> dict[str, History]:
    """For those of the book's `underlyings` that `options.history` has prices of."""
    found: dict[str, History] = {}
    for given, source in options.history:
        owners = underlyings if given is None else [given]
        for name, history in _histories(source, owners, replace(options, set={})):
            if found.setdefault(given or name, history) is not history:
                raise FileError(
                    history.origin, f"is a second history of {given or name!r}: join the two"
                )
    return by_underlying(found, underlyings)
