"""Settles a chain's columns while they are still text: which are read, and what others supply."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from statistics import median

import numpy as np

from jaxbarrier.files.chains.layout import PRICES, RELATIVE_STRIKES, VOLS
from jaxbarrier.files.chains.symbols import Symbol, are_symbols, symbol_of
from jaxbarrier.files.dates import DateReader
from jaxbarrier.files.header import Column
from jaxbarrier.files.numbers import NumberReader, Reading
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.problems import Problem
from jaxbarrier.files.spelling import says_none, squeezed
from jaxbarrier.files.table import Table
from jaxbarrier.files.times import is_tenor, nominal_years
from jaxbarrier.files.units import Unit
from jaxbarrier.markets.percent import SUSPECT_VOL

_SYMBOL_HOLDERS = ("symbol", "underlying", "id", "contract")
_STAMP_DIGITS = {10: 1, 13: 1000}  # seconds or milliseconds since 1970


def _put(table: Table, name: str, heading: str, texts: Sequence[str]) -> None:
    table.columns[name] = Column(heading, name, texts)


def take_symbols(table: Table) -> Column | None:
    """The column of option symbols, whatever its heading. It is no longer read as anything else."""
    for key, column in table.columns.items():
        if column.name in _SYMBOL_HOLDERS and are_symbols(column.sample()):
            return table.columns.pop(key)
    return next((column for column in table.skipped if are_symbols(column.sample())), None)


def _fill_from_symbols(table: Table, exact: set[str]) -> None:
    """A symbol supplies what has no column of its own."""
    columns = table.columns
    if (column := take_symbols(table)) is None:
        tickers = columns.pop("symbol", None)
        if tickers and squeezed(tickers.heading) == "symbol" and "underlying" not in columns:
            columns["underlying"] = tickers._replace(name="underlying")
        return
    symbols = [symbol_of(text) for text in column.texts]
    lacking = [name for name in Symbol._fields if name not in columns]
    if "days" in columns and "expiry" in lacking:
        del columns["days"]
    for line, text, symbol in zip(table.lines, column.texts, symbols, strict=True):
        if text and symbol is None and not says_none(text):
            cause = f"{text!r} is not an option symbol like the others"
            table.refusals.append(Problem(cause, line, column.heading))
    for name in Symbol._fields:
        texts = [getattr(symbol, name, "") for symbol in symbols]
        if name in lacking:
            _put(table, name, column.heading, texts)
        elif name == "payoff":  # words must agree with each other
            columns["symbol's payoff"] = Column(column.heading, name, texts)
    if "id" not in columns:
        _put(table, "id", column.heading, column.texts)
    if "strike" in lacking:
        exact.update(columns["strike"].texts)


def _choose_quotes(table: Table) -> list[Column]:
    """Keeps the best kind of quote. Gives the columns that only repeat it in another form."""
    columns, spare = table.columns, list[Column]()
    is_filled = [False] * len(table.lines)
    for names in ("bid", "ask"), ("price",), ("bid_vol", "ask_vol"), ("implied_vol",), ("vol",):
        own = [columns[name] for name in names if name in columns]
        flags = [any(texts) for texts in zip(*(column.texts for column in own), strict=True)]
        if any(a and b for a, b in zip(flags, is_filled, strict=False)) or not any(flags):
            spare += [columns.pop(column.name) for column in own]
        elif len(own) < len(names):
            cause = f"is read only with both of {' and '.join(names)}: give both"
            table.refusals.append(Problem(cause, column=own[0].heading))
        else:
            is_filled = [a or b for a, b in zip(flags, is_filled, strict=True)]
    if "vol" in columns and (column := columns.pop("vol")) and "implied_vol" not in columns:
        columns["implied_vol"] = column._replace(name="implied_vol")
    for name in columns.keys() & {*PRICES, *VOLS}:
        texts = ["" if says_none(x) or x.lower() == "nan" else x for x in columns[name].texts]
        columns[name] = columns[name]._replace(texts=texts)
    return spare


def _numbers(table: Table, column: Column) -> dict[str, Reading]:
    """By text, those that are positive numbers."""
    read, found = NumberReader([column.texts], table.sheet.delimiter, table.sheet.exact), {}
    for text in set(column.texts):
        with suppress(ValueError):
            found[text] = read(text)
    return {text: number for text, number in found.items() if number.value > 0}


def _is_in_percent(numbers: Mapping[str, Reading], least: float = SUSPECT_VOL) -> bool:
    """No market has most of its volatilities over 500%, or its strikes at five times the spot."""
    bare = [number.value for number in numbers.values() if not number.suffix]
    return bool(bare) and median(bare) >= least


def spare_vols(table: Table, column: Column) -> np.ndarray:
    """Those of a column that is not fitted, and so is never refused. NaN where there is none."""
    numbers = _numbers(table, column)
    scale = 0.01 if _is_in_percent(numbers) else 1.0
    values = {text: x.value * (1 if x.suffix else scale) for text, x in numbers.items()}
    return np.array([values.get(text, np.nan) for text in column.texts])


def _settle_percent(table: Table, options: ReadOptions) -> None:
    for name, column in table.columns.items():
        may_be = name in (*VOLS, "moneyness", "forward_moneyness") and not column.unit.suffix
        # A matrix has no heading to name, so `--percent vol` may mean its quotes.
        if (
            may_be
            and name in VOLS
            and "vol" in options.percent
            and _is_in_percent(_numbers(table, column), 1)
        ):
            table.columns[name] = column._replace(unit=Unit("%"), is_unit_sure=True)
            options.used.add("--percent vol")
        elif may_be and _is_in_percent(_numbers(table, column)):
            table.columns[name] = column._replace(unit=Unit("%"))
            options.notify(f"{table.sheet.origin}: {column.heading} is read as in percent")


def _as_moment(text: str) -> str:
    """A count of seconds since 1970 as a date and a time. Other texts stay."""
    if not (text.isascii() and text.isdigit() and len(text) in _STAMP_DIGITS):
        return text
    return datetime.fromtimestamp(int(text) // _STAMP_DIGITS[len(text)], UTC).isoformat()


def _latest_trade(column: Column, options: ReadOptions) -> str | None:
    read, days = DateReader(set(column.texts), options.date_order), []
    for text in set(column.texts):
        with suppress(ValueError):
            days += [moment.date()] if (moment := read(_as_moment(text))) else []
    return max(days).isoformat() if days else None


def _settle_times(table: Table, options: ReadOptions, exact: set[str]) -> None:
    columns = table.columns
    for name in columns.keys() & {"expiry", "as_of"}:
        moments = {text: _as_moment(text) for text in set(columns[name].texts)}
        columns[name] = columns[name]._replace(texts=[moments[x] for x in columns[name].texts])
    if "expiry" in columns and "days" in columns and all(columns["expiry"].texts):
        del columns["days"]
    trades = columns.pop("last_trade", None)
    if "as_of" in columns or options.valuation_date or "expiry" not in columns:
        return
    expiries = columns["expiry"]
    if trades and (day := _latest_trade(trades, options)):
        _put(table, "as_of", f"the latest {trades.heading}", [day] * len(table.lines))
    elif tenors := {x: repr(nominal_years(x)) for x in set(expiries.texts) if is_tenor(x)}:
        _put(table, "expiry", expiries.heading, [tenors.get(x, x) for x in expiries.texts])
        exact.update(tenors.values())
        options.notify(
            f"{table.sheet.origin}: with no --valuation-date, a month is a twelfth of a year"
        )


def _fill_from_title(table: Table, facts: Mapping[str, str], options: ReadOptions) -> None:
    """A column, or an option, outranks the title."""
    for name, text in facts.items():
        rivals = {"expiry": ("days",), "spot": ("underlying_price",)}.get(name, ())
        is_market = name not in ("expiry", "as_of")
        if table.columns.keys() & {name, *rivals} or (is_market and options.market is not None):
            continue
        _put(table, name, "the title", [text] * len(table.lines))
        if name != "as_of":
            options.notify(f"{table.sheet.origin}: the {name} is {text}, as the title says")


def settled(table: Table, facts: Mapping[str, str], options: ReadOptions) -> Table:
    """With the title's `facts`, and no column that a better one makes spare."""
    exact = set(table.sheet.exact)  # numbers that are written here have a decimal point
    _fill_from_symbols(table, exact)
    _fill_from_title(table, facts, options)
    _settle_times(table, options, exact)
    table.skipped.extend(_choose_quotes(table))
    if "strike" in table.columns:
        for name in RELATIVE_STRIKES:
            table.columns.pop(name, None)
    _settle_percent(table, options)
    return table._replace(sheet=table.sheet._replace(exact=frozenset(exact)))
