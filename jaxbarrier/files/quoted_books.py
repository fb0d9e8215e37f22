"""Reads a book together with the quotes that its markets are to be fitted to."""

from dataclasses import replace
from pathlib import Path

from jaxbarrier.files.books import BookFile, read_book_file
from jaxbarrier.files.chains.layout import CHAIN
from jaxbarrier.files.markets import Markets
from jaxbarrier.files.options import ReadOptions, Source, Valuation
from jaxbarrier.files.quoted import START_VOL, Quotes
from jaxbarrier.files.quotes import read_all_quotes
from jaxbarrier.markets.local_vol import LocalVol

_OF_QUOTES = ("spot", "rate", "dividend", "forward", "discount", "expiry", "days", "underlying")


def read_quoted_book(
    book: Source, quotes: Path, options: ReadOptions, *, keep_going: bool
) -> tuple[BookFile, dict[str, Quotes]]:
    """Each position's market is the very object in its underlying's `Quotes`, a flat `LocalVol`.

    So a trade that has no method under one is refused before any fit. What `--set` says of a
    market or an expiry is for the quotes, and the rest is for the book.
    """
    own = {name: x for name, x in options.set.items() if CHAIN.name_of(name) in _OF_QUOTES}
    by_name = read_all_quotes(quotes, replace(options, set=own, chain=True), is_last_file=False)
    for name, found in by_name.items():
        flat = LocalVol(1, found.market.spot, START_VOL)
        by_name[name] = found._replace(market=found.market.replace(vol=flat))
    markets = Markets(
        quotes,
        {name: found.market for name, found in by_name.items()},
        {name: found.currency for name, found in by_name.items() if found.currency},
    )
    today = next(iter(by_name.values())).today
    for_book = replace(
        options,
        market=None,
        set={name: x for name, x in options.set.items() if name not in own},
        market_valuation=Valuation(quotes, today, options.day_count) if today else None,
    )
    return read_book_file(book, for_book, keep_going=keep_going, markets=markets), by_name
