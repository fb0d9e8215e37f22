"""Reads a book together with the quotes that its markets are to be fitted to."""

from dataclasses import replace
from pathlib import Path

from jaxbarrier.files.book_file import BookFile
from jaxbarrier.files.books import read_book_file
from jaxbarrier.files.chains.layout import CHAIN
from jaxbarrier.files.markets import Markets
from jaxbarrier.files.options import ReadOptions, Source, Valuation
from jaxbarrier.files.quoted import HESTON_STAND_IN, START_VOL, Quotes
from jaxbarrier.files.quotes import read_all_quotes
from jaxbarrier.files.smiles.layout import RATES, SMILES
from jaxbarrier.markets.heston import Heston
from jaxbarrier.markets.local_vol import LocalVol

_OF_QUOTES = ("spot", "rate", "dividend", "forward", "discount", "expiry", "days", "underlying")
_OF_SMILES = ("df_domestic", "df_foreign", "forward_points", "pip", *RATES)
_CONVENTIONS = ("delta_type", "premium_adjusted", "butterfly_type", "atm_type")


def _is_of_quotes(name: str) -> bool:
    return CHAIN.name_of(name) in _OF_QUOTES or SMILES.name_of(name) in _OF_SMILES + _CONVENTIONS


def read_quoted_book(
    book: Source, quotes: Path, options: ReadOptions, *, keep_going: bool, model: str = "local"
) -> tuple[BookFile, dict[str, Quotes]]:
    """Each position's market is the very object in its underlying's `Quotes`, whose volatility
    is a stand-in of that `model`: `local` or `heston`.

    So a trade that has no method under it is refused before any fit. What `--set` says of a
    market or an expiry is for the quotes, and the rest is for the book.
    """
    own = {name: x for name, x in options.set.items() if _is_of_quotes(name)}
    by_name = read_all_quotes(quotes, replace(options, set=own, chain=True), is_last_file=False)
    for name, found in by_name.items():
        market = found.market
        if model == "local":
            market = market.replace(vol=LocalVol(1, market.spot, START_VOL))
        else:
            market = (
                market if isinstance(market.vol, Heston) else market.replace(vol=HESTON_STAND_IN)
            )
        by_name[name] = found._replace(market=market)
    markets = Markets(
        quotes,
        {name: found.market for name, found in by_name.items()},
        {name: found.currency for name, found in by_name.items() if found.currency},
    )
    today = next(iter(by_name.values())).today
    for_book = replace(
        options,
        market=None,
        dividends=(),
        set={name: x for name, x in options.set.items() if name not in own},
        market_valuation=Valuation(quotes, today, options.day_count) if today else None,
    )
    return read_book_file(book, for_book, keep_going=keep_going, markets=markets), by_name
