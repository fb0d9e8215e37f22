"""Turns a book file into positions."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np

from jaxbarrier._checks import as_numbers, enforce, finite
from jaxbarrier.contracts.base import Contract
from jaxbarrier.contracts.batches import shape_of
from jaxbarrier.contracts.position import Book, Position
from jaxbarrier.files.alike import Values, build
from jaxbarrier.files.cells import Cells
from jaxbarrier.files.contracts import TRADE, contract_from, rebate_cuts, require_terms
from jaxbarrier.files.currencies import pair_of
from jaxbarrier.files.dated.book import settle_book_terms
from jaxbarrier.files.dated.columns import BY_DATE, DATED, HEADINGS, IDLE, NOTE, SCHEDULE
from jaxbarrier.files.dated.lookbacks import complete_windows, require_extremes
from jaxbarrier.files.dividends.columns import CASH, settle_dividends
from jaxbarrier.files.dividends.given import GivenDividends
from jaxbarrier.files.expiries import drop_past_dates, settle_expiries
from jaxbarrier.files.json_format import WrittenNumber, built
from jaxbarrier.files.markets import (
    MARKET,
    SECOND_ASSET,
    Markets,
    for_main_file,
    needed_columns,
    own_market,
    pair_market,
    read_markets,
    spots_by_row,
    tell_of_default_deltas,
)
from jaxbarrier.files.models import (
    HESTON,
    MODEL_HEADINGS,
    MODELS,
    WINGS,
    is_heston,
    with_greek_letters,
)
from jaxbarrier.files.options import BookKeywords, ReadOptions, Source, refuse_unused
from jaxbarrier.files.past import Events, apply_history, check_starts
from jaxbarrier.files.policies import POLICY, with_death_as_expiry
from jaxbarrier.files.problems import CellError, FileError, Origin, Problem, line_word
from jaxbarrier.files.reading import FROM_OPTION, read_table
from jaxbarrier.files.sheets import Document, opened
from jaxbarrier.files.sizes import SIZES, settle_sizes
from jaxbarrier.files.source import without_collections
from jaxbarrier.files.vocabulary import Kind, Layout
from jaxbarrier.markets.market import CURVED
from jaxbarrier.markets.pair import PairMarket
from jaxbarrier.pricers.price import checked_method

_LAYOUT = Layout(
    {
        **TRADE,
        **SIZES,
        **MARKET,
        **SECOND_ASSET,
        **MODELS,
        **CASH,
        **POLICY,
        "start": Kind.TIME,
        **DATED,
    },
    also={**MODEL_HEADINGS, **HEADINGS, "start": "| date"},
    idle=IDLE,
    by_date=(*BY_DATE, "cash_dividend"),
    optional=(*NOTE, *SCHEDULE, "coupon", "cash_dividend"),
    usual=("strike", "expiry"),
)
_KEYS = ("id", "contract", "market", "quantity", "underlying", "currency")
_EVENTS_LISTED = 50


class BookFile(NamedTuple):
    """`rows` has the index in `ids` and `lines` of each trade of the `positions`, in their order.

    A JSON file has no lines. Rows that have `problems` are in no position. With a history, `events`
    has columns by row.
    """

    path: Origin
    ids: list[str]
    lines: list[int | None]
    positions: list[Position]
    rows: np.ndarray
    problems: list[Problem]
    events: Events

    def problem(self, row: int, cause: str) -> Problem:
        line = self.lines[row]
        return Problem(cause, line) if line else Problem(cause, entry=row + 1)


def _checked(position: Position) -> Position:
    try:
        checked_method(position.contract, position.market)
    except TypeError as error:
        raise ValueError(str(error)) from None
    return position


def _last_date(contract: Contract) -> float:
    return float(np.max(contract._payment_dates()))


def _of_second_asset(values: Values) -> list[str]:
    found = [name for name in SECOND_ASSET if name in values]
    return [name for name in found if name != "correlation" or not is_heston(values)]


def _from_cells(
    markets: Markets | None, dividends: GivenDividends, options: ReadOptions, values: Values
) -> Position:
    values = with_death_as_expiry(values, options)
    contract, underlying = contract_from(values), values.get("underlying", "")
    market = markets.of(underlying) if markets else own_market(values)
    if np.any(market.time):
        raise CellError(None, "a table's times are years from now, so its market must have time 0")
    market = dividends.added_to(
        market, underlying, _last_date(contract), values.get("currency", "")
    )
    if values["contract"] == "exchange" and "expired" not in values:
        if dividends.of(values.get("underlying_2", "")):
            raise CellError("underlying_2", "pays cash dividends, but an exchange takes none")
        market = pair_market(values, market, markets)
        underlying = underlying, values.get("underlying_2", f"{underlying} (second asset)".strip())
    elif values["contract"] != "exchange" and (stray := _of_second_asset(values)):
        raise CellError(stray[0], f"does not apply to a {values['contract']}: leave it empty")
    return _checked(
        Position(contract, market, values["quantity"], underlying, values.get("currency"))
    )


def _notice_missing_history(cells: Cells) -> None:
    unknown = cells.has("dates") & ~cells.has("earned") & (cells.numbers("floor") > 0)
    lines = [
        cells.lines[row]
        for row in np.flatnonzero(unknown).tolist()
        if cells.values["contract"][row] != "kodi"
        and len(dates := cells.values["dates"][row]) > 1
        and dates[1] < 0 <= dates[-1]
    ]
    if lines:
        cells.options.notify(
            f"{cells.origin}: earned is empty, so past periods count as lost towards the floor, "
            f"in {len(lines)} of the notes, the first on {line_word(cells.origin)} {lines[0]}"
        )


def _check_market_columns(cells: Cells, markets: Markets | None) -> None:
    notify, names = cells.options.notify, set(cells.texts("underlying").tolist())
    if markets is None:
        tell_of_default_deltas(cells)
        if len(names) > 1 and cells.titles.get("spot", "").endswith(FROM_OPTION):
            notify(f"{cells.origin}: {len(names)} underlyings share one spot: see --market")
        if "rate" not in cells.values and any(x != title for x, title in cells.titles.items()):
            notify(
                f"{cells.origin}: there is no rate, so it is 0. To give one, pass --set rate=VALUE"
            )
        return
    if own := [name for name in CASH if name in cells.values]:
        cause = f"is not read beside {markets.origin}: give dividends there, or with --dividends"
        raise FileError(cells.origin, [Problem(cause, column=cells.titles[own[0]])])
    if replaced := [name for name in ("spot", *CURVED, *HESTON, *WINGS) if name in cells.values]:
        notify(f"{markets.origin} takes the place of the book's {', '.join(replaced)}")
    if "" in markets.by_name and len(names) > 1:
        raise FileError(markets.origin, "names no underlying, but the book has several: name them")


def _refuse_unknown_underlyings(cells: Cells, markets: Markets, has_no_spot: np.ndarray) -> None:
    """At once, since the reading of some terms depends on the spot."""
    names = cells.texts("underlying")
    for row in np.flatnonzero(has_no_spot & ~cells.bad).tolist():
        try:
            markets.of(names[row])
        except CellError as error:
            cells.report(row, error.column, error.cause)


def _tell_events(book: BookFile, options: ReadOptions) -> None:
    touches, ends = book.events["touched_on"], book.events["ended_on"]
    rows = np.flatnonzero((touches != "") | (ends != "")).tolist()
    for row in rows[:_EVENTS_LISTED]:
        told = [f"touched on {touches[row]}"] * bool(touches[row]) + [
            f"ended on {ends[row]}"
        ] * bool(ends[row])
        told += [f"has paid {paid:,.2f}"] if abs(paid := book.events["paid"][row]) > 0 else []
        options.notify(f"{book.ids[row]}: {', '.join(told)}")
    if len(rows) > _EVENTS_LISTED:
        options.notify(f"{len(rows) - _EVENTS_LISTED:,} more trades were touched or have ended")
    elif not rows:
        options.notify(f"{book.path}: no trade was touched or has ended")


def _table_book(cells: Cells, markets: Markets | None) -> BookFile:
    require_terms(cells, *(() if markets else needed_columns(cells)))
    _check_market_columns(cells, markets)
    spots = spots_by_row(cells, markets)
    if markets:
        _refuse_unknown_underlyings(cells, markets, np.isnan(spots))
    words = settle_book_terms(cells, spots)
    settle_sizes(cells, words["side"], markets.currencies if markets else {})
    settle_expiries(cells)
    if len(expired := np.flatnonzero(cells.has("expired"))):
        first = f"{line_word(cells.origin)} {cells.lines[expired[0]]}"
        cells.options.notify(
            f"{cells.origin}: {len(expired)} expired and worth 0, the first on {first}"
        )
    complete_windows(cells)
    check_starts(cells)
    settle_dividends(cells)
    events = apply_history(cells, spots) if cells.options.history else {}
    require_extremes(cells)
    drop_past_dates(cells)
    _notice_missing_history(cells)
    names = [*cells.texts("underlying").tolist(), *filter(None, cells.texts("underlying_2"))]
    dividends = GivenDividends(cells.options, dict.fromkeys(names))
    batches = build(
        cells, partial(_from_cells, markets, dividends, cells.options), rebate_cuts(cells)
    )
    rows = np.concatenate([np.zeros(0, int), *(rows for rows, _ in batches)])
    positions = [position for _, position in batches]
    return BookFile(
        cells.origin, cells.ids(), list(cells.lines), positions, rows, cells.problems, events
    )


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
    position = _checked(Position(parts["contract"], market, quantity, underlying, currency))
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
                market = dividends.added_to(market, name, _last_date(contract), currency)
            positions.append(_checked(position._replace(market=market)))
            rows.append(row)
        except (ValueError, CellError) as error:
            book.problems.append(book.problem(row, getattr(error, "cause", str(error))))
    return book._replace(positions=positions, rows=np.array(rows, int))


def _json_book(document: Document, markets: Markets | None, options: ReadOptions) -> BookFile:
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


@without_collections()
def read_book_file(
    source: Source,
    options: ReadOptions,
    *,
    keep_going: bool = False,
    markets: Markets | None = None,
) -> BookFile:
    """Unless it is to `keep_going`, bad rows raise, all at once. `markets` replace the option."""
    own = for_main_file(options)
    if isinstance(content := opened(source, _LAYOUT, own), Document):
        book = _json_book(content, markets or read_markets(options), own)
    else:
        own = with_greek_letters(content, _LAYOUT, own)
        cells = Cells(read_table(content, _LAYOUT, own), own)
        del content  # a large file's rows are no longer needed
        markets = markets or read_markets(replace(options, valuation_date=cells.times.today))
        book = _table_book(cells, markets)
    refuse_unused(book.path, options, book.problems)
    if book.problems and not (keep_going and book.positions):
        raise FileError(book.path, book.problems)
    if book.events:
        _tell_events(book, options)
    return book


def read_book(source: Source, *, keep_going: bool = False, **options: Unpack[BookKeywords]) -> Book:
    """The trades of a CSV, xlsx or JSON file, or of a pandas or Polars frame, with their ids.

    The `options` and the rules are those of `jaxbarrier risk`. A notice is an `InputWarning`. Bad
    rows raise a `ValueError` that lists them all; to `keep_going` is to warn, and leave them out.
    """
    reading = ReadOptions.of(options, BookKeywords)
    found = read_book_file(source, reading, keep_going=keep_going)
    if found.problems:
        reading.notify(f"these rows are left out:\n{FileError(found.path, found.problems)}")
    kept = np.sort(found.rows)
    ids = found.ids if len(kept) == len(found.ids) else [found.ids[row] for row in kept.tolist()]
    sizes = [np.size(position.quantity) for position in found.positions]
    rows = np.split(np.searchsorted(kept, found.rows), np.cumsum(sizes)[:-1])
    events = {name: column[kept] for name, column in found.events.items()}
    return Book(found.positions, rows, ids, events)
