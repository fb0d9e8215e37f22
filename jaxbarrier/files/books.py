"""Turns a book file into positions."""

from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from jaxbarrier.contracts.position import Book, Position
from jaxbarrier.files.alike import Values, build
from jaxbarrier.files.book_file import BookFile, checked, last_date
from jaxbarrier.files.cells import Cells
from jaxbarrier.files.contracts import TRADE, contract_from, rebate_cuts, require_terms
from jaxbarrier.files.dated.book import settle_book_terms
from jaxbarrier.files.dated.columns import BY_DATE, DATED, HEADINGS, IDLE, NOTE, SCHEDULE
from jaxbarrier.files.dated.lookbacks import complete_windows, require_extremes
from jaxbarrier.files.dividends.columns import CASH, settle_dividends
from jaxbarrier.files.dividends.given import GivenDividends
from jaxbarrier.files.expiries import drop_past_dates, settle_expiries
from jaxbarrier.files.json_books import json_book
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
from jaxbarrier.files.past import apply_history, check_starts
from jaxbarrier.files.policies import POLICY, with_death_as_expiry
from jaxbarrier.files.problems import CellError, FileError, Problem, line_word
from jaxbarrier.files.reading import FROM_OPTION, read_table
from jaxbarrier.files.sheets import Document, opened
from jaxbarrier.files.sizes import SIZES, settle_sizes
from jaxbarrier.files.source import without_collections
from jaxbarrier.files.vocabulary import Kind, Layout
from jaxbarrier.markets.market import CURVED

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
_EVENTS_LISTED = 50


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
    market = dividends.added_to(market, underlying, last_date(contract), values.get("currency", ""))
    if values["contract"] == "exchange" and "expired" not in values:
        if dividends.of(values.get("underlying_2", "")):
            raise CellError("underlying_2", "pays cash dividends, but an exchange takes none")
        market = pair_market(values, market, markets)
        underlying = underlying, values.get("underlying_2", f"{underlying} (second asset)".strip())
    elif values["contract"] != "exchange" and (stray := _of_second_asset(values)):
        raise CellError(stray[0], f"does not apply to a {values['contract']}: leave it empty")
    return checked(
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
        book = json_book(content, markets or read_markets(options), own)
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
