"""Turns a JSON list of trades into positions."""

from typing import Any

import numpy as np

from jaxbarrier._checks import as_numbers, enforce, finite
from jaxbarrier.contracts.batches import shape_of
from jaxbarrier.contracts.position import Position
from jaxbarrier.files.book_file import BookFile, checked, last_date
from jaxbarrier.files.currencies import pair_of
from jaxbarrier.files.dividends.given import GivenDividends
from jaxbarrier.files.json_format import WrittenNumber, built
from jaxbarrier.files.markets import (
    Markets,
)
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.problems import CellError, FileError
from jaxbarrier.files.sheets import Document
from jaxbarrier.markets.pair import PairMarket

_KEYS = ("id", "contract", "market", "quantity", "underlying", "currency")


def _from_entry(entry: Any, markets: Markets | None) -> Position:
    if not isinstance(entry, dict) or "contract" not in entry or entry.keys() - set(_KEYS):
        raise ValueError(f"must be an object with a contract, and no keys but {', '.join(_KEYS)}")
    parts = {key: built(part) for key, part in entry.items()}
    underlying, currency = entry.get("underlying", ""), entry.get("currency")
    names = underlying if isinstance(underlying, list) else [underlying]
    if not all(isinstance(name, str) for name in names) or len(names) not in (1, 2):
        raise ValueError("underlying must be a name, or a list of two")
    if not isinstance(currency, str | None):
        raise ValueError("currency must be a name")
    market = markets.of(names[0]) if markets and len(names) == 1 else parts.get("market")
    if market is None:
        raise ValueError("has no market: give it one, or pass --market")
    underlying = names[0]
    if isinstance(market, PairMarket):
        underlying = (*names, f"{names[0]} (second asset)".strip())[:2]
    elif len(names) > 1:
        raise ValueError("has two underlyings, so it needs a PairMarket of its own")
    quantity = as_numbers("trade", "quantity", parts.get("quantity", 1.0))
    enforce("trade", [finite("quantity", quantity)])
    currency = (
        currency
        or (pair_of(names[0]) or [None])[-1]
        or (markets.currencies.get(names[0]) if markets else None)
    )
    position = checked(Position(parts["contract"], market, quantity, underlying, currency))
    if shape_of((position.contract, market, quantity)):
        raise ValueError("holds arrays, but must be one trade")
    return position


def _with_dividends(book: BookFile, options: ReadOptions) -> BookFile:
    """For a JSON book, each of whose positions is one trade."""
    given = (position.underlying for position in book.positions)
    held = [list(map(str, x if isinstance(x, tuple) else [x])) for x in given]
    dividends = GivenDividends(options, dict.fromkeys(name for names in held for name in names))
    positions, rows = [], []
    for row, position, names in zip(book.rows.tolist(), book.positions, held, strict=True):
        contract, market, currency = position.contract, position.market, position.currency or ""
        try:
            for name in names:
                market = dividends.added_to(market, name, last_date(contract), currency)
            positions.append(checked(position._replace(market=market)))
            rows.append(row)
        except (ValueError, CellError) as error:
            book.problems.append(book.problem(row, getattr(error, "cause", str(error))))
    return book._replace(positions=positions, rows=np.array(rows, int))


def json_book(document: Document, markets: Markets | None, options: ReadOptions) -> BookFile:
    path, entries = document
    if options.history or options.set:
        raise FileError(path, "is JSON, but --history and --set need a table: CSV or xlsx")
    if options.life_table is not None:
        raise FileError(
            path, "is JSON, whose contracts hold their own life tables: drop --life-table"
        )
    if not isinstance(entries, list) or not entries:
        raise FileError(path, "must hold a list of trades, each with a contract")
    given = (entry.get("id") if isinstance(entry, dict) else None for entry in entries)
    ids = [
        f"trade {n}"
        if name is None
        else name.text.removesuffix(".0")
        if isinstance(name, WrittenNumber)
        else str(name)
        for n, name in enumerate(given, 1)
    ]
    book, rows = BookFile(path, ids, [None] * len(ids), [], np.zeros(0, int), [], {}), []
    for row, entry in enumerate(entries):
        try:
            book.positions.append(_from_entry(entry, markets))
            rows.append(row)
        except ValueError as error:
            book.problems.append(book.problem(row, str(error)))
        except CellError as error:
            book.problems.append(book.problem(row, f"{error.column} {error.cause}"))
    book = book._replace(rows=np.array(rows, int))
    return _with_dividends(book, options) if options.dividends and rows else book
