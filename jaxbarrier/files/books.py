"""Turns a book file into positions."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxbarrier._checks import as_numbers, enforce, finite
from jaxbarrier.contracts.batches import shape_of
from jaxbarrier.contracts.position import Position
from jaxbarrier.files.cells import Cells, Kind, Schema, read_file
from jaxbarrier.files.contracts import TERMS, contract_from, prepare
from jaxbarrier.files.json_format import built
from jaxbarrier.files.markets import (
    MARKET,
    SECOND_ASSET,
    Markets,
    looked_up,
    own_market,
    pair_market,
    read_markets,
)
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.problems import CellError, FileError, Problem
from jaxbarrier.markets.pair import PairMarket
from jaxbarrier.pricers.price import checked_method

_COLUMNS: Schema = {"id": Kind.LABEL, **TERMS, "quantity": Kind.NUMBER, **MARKET, **SECOND_ASSET}
_MARKED: Schema = {**_COLUMNS, "expired": Kind.NUMBER}
_KEYS = ("id", "contract", "market", "quantity", "underlying")


class BookFile(NamedTuple):
    """`rows` has the index in `ids` and `lines` of each trade of the `positions`, in their order.

    A JSON file has no lines. Rows that have `problems` are in no position.
    """

    path: Path
    ids: list[str]
    lines: list[int | None]
    positions: list[Position]
    rows: np.ndarray
    problems: list[Problem]

    def problem(self, row: int, cause: str) -> Problem:
        line = self.lines[row]
        return Problem(cause, line) if line else Problem(cause, entry=row + 1)


def _checked(position: Position) -> Position:
    try:
        checked_method(position.contract, position.market)
    except TypeError as error:
        raise ValueError(str(error)) from None
    return position


def _from_cells(markets: Markets | None, values: dict[str, Any]) -> Position:
    contract, underlying = contract_from(values), values.get("underlying", "")
    market = looked_up(markets, underlying) if markets else own_market(values)
    if np.any(market.time):
        raise CellError(None, "a table's times are years from now, so its market must have time 0")
    if values["contract"] == "exchange" and "expired" not in values:
        market = pair_market(values, market, markets)
        underlying = underlying, values.get("underlying_2", f"{underlying} (second asset)".strip())
    elif values["contract"] != "exchange" and (stray := [n for n in SECOND_ASSET if n in values]):
        raise CellError(stray[0], f"does not apply to a {values['contract']}: leave it empty")
    return _checked(Position(contract, market, values.get("quantity", 1.0), underlying))


def _notice_missing_history(cells: Cells, options: ReadOptions) -> None:
    values = cells.values
    if "dates" not in values or "floor" not in values:
        return
    unknown = np.isnan(values.get("earned", np.nan)) & (values["floor"] > 0)
    lines = [
        cells.lines[row]
        for row in np.flatnonzero(unknown).tolist()
        if values["contract"][row] != "kodi"
        and len(dates := list(values["dates"][row] or ())) > 1
        and dates[1] < 0 <= dates[-1]
    ]
    if lines:
        options.notify(
            f"{cells.path}: earned is empty, so past periods count as lost towards the floor, "
            f"in {len(lines)} of the notes, the first on line {lines[0]}"
        )


def _table_book(cells: Cells, markets: Markets | None, options: ReadOptions) -> BookFile:
    needed = ["contract"] if markets else ["contract", "spot", "vol"]
    if missing := [name for name in needed if name not in cells.values]:
        cause = "is missing from the header, but every row needs it"
        raise FileError(cells.path, [Problem(cause, None, name) for name in missing])
    if markets and options.market:
        if replaced := [
            name for name in ("spot", "vol", "rate", "dividend") if name in cells.values
        ]:
            options.notify(f"{options.market} takes the place of the book's {', '.join(replaced)}")
        if "" in markets and len(set(cells.values.get("underlying", ()))) > 1:
            cause = "names no underlying, but the book has several: name them"
            raise FileError(options.market, cause)
    batches = cells.build(_MARKED, partial(_from_cells, markets), prepare(cells, options.day_count))
    if len(expired := np.flatnonzero(cells.values["expired"] == 1)):
        first = cells.lines[expired[0]]
        options.notify(
            f"{cells.path}: {len(expired)} expired and worth 0, the first on line {first}"
        )
    _notice_missing_history(cells, options)
    given = cells.values.get("id", [""] * len(cells.lines))
    ids = [name or f"line {line}" for name, line in zip(given, cells.lines, strict=True)]
    rows = np.concatenate([np.zeros(0, int), *(rows for rows, _ in batches)])
    return BookFile(
        cells.path, ids, list(cells.lines), [p for _, p in batches], rows, cells.problems
    )


def _from_entry(entry: Any, markets: Markets | None) -> Position:
    if not isinstance(entry, dict) or "contract" not in entry or entry.keys() - set(_KEYS):
        raise ValueError(f"must be an object with a contract, and no keys but {', '.join(_KEYS)}")
    parts = {key: built(part) for key, part in entry.items()}
    underlying = entry.get("underlying", "")
    names = underlying if isinstance(underlying, list) else [underlying]
    if not all(isinstance(name, str) for name in names) or len(names) not in (1, 2):
        raise ValueError("underlying must be a name, or a list of two")
    market = looked_up(markets, names[0]) if markets and len(names) == 1 else parts.get("market")
    if market is None:
        raise ValueError("has no market: give it one, or pass --market")
    underlying = names[0]
    if isinstance(market, PairMarket):
        underlying = (*names, f"{names[0]} (second asset)".strip())[:2]
    elif len(names) > 1:
        raise ValueError("has two underlyings, so it needs a PairMarket of its own")
    quantity = as_numbers("trade", "quantity", parts.get("quantity", 1.0))
    enforce("trade", [finite("quantity", quantity)])
    position = _checked(Position(parts["contract"], market, quantity, underlying))
    if shape_of((position.contract, market, quantity)):
        raise ValueError("holds arrays, but must be one trade")
    return position


def _json_book(path: Path, entries: Any, markets: Markets | None) -> BookFile:
    if not isinstance(entries, list) or not entries:
        raise FileError(path, "must hold a list of trades, each with a contract")
    given = (entry.get("id") if isinstance(entry, dict) else None for entry in entries)
    ids = [
        f"trade {n}" if name is None else f"{name:.15g}" if isinstance(name, float) else str(name)
        for n, name in enumerate(given, 1)
    ]
    book, rows = BookFile(path, ids, [None] * len(ids), [], np.zeros(0, int), []), []
    for row, entry in enumerate(entries):
        try:
            book.positions.append(_from_entry(entry, markets))
            rows.append(row)
        except ValueError as error:
            book.problems.append(book.problem(row, str(error)))
        except CellError as error:
            book.problems.append(book.problem(row, f"{error.column} {error.cause}"))
    return book._replace(rows=np.array(rows, int))


def read_book(path: Path, options: ReadOptions, *, keep_going: bool = False) -> BookFile:
    """Unless it is to `keep_going`, bad rows raise, all at once."""
    markets = read_markets(options.market, options) if options.market else None
    content = read_file(path, _COLUMNS, options)
    if isinstance(content, Cells):
        book = _table_book(content, markets, options)
    else:
        book = _json_book(path, content, markets)
    if book.problems and not (keep_going and book.positions):
        raise FileError(book.path, book.problems)
    return book
