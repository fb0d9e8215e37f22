"""Turns a file of quotes, a list, a chain or currency smiles, into quotes and markets."""

from dataclasses import replace

import numpy as np

from jaxbarrier.contracts.position import one_of
from jaxbarrier.contracts.quote import Quote
from jaxbarrier.contracts.smile_quote import SmileQuote
from jaxbarrier.files.cells import Cells
from jaxbarrier.files.chains.given import is_plain
from jaxbarrier.files.chains.layout import CHAIN
from jaxbarrier.files.chains.reading import read_chain
from jaxbarrier.files.chains.symbols import are_symbols
from jaxbarrier.files.chains.unfolding import Found, find_header
from jaxbarrier.files.currencies import key_of
from jaxbarrier.files.desk import read_words
from jaxbarrier.files.options import ReadOptions, Source, refuse_unused
from jaxbarrier.files.problems import FileError
from jaxbarrier.files.quote_lists import LIST, read_list
from jaxbarrier.files.quoted import Quotes, is_call_or_put, plain_terms
from jaxbarrier.files.reading import read_table
from jaxbarrier.files.sheets import Candidate, best_header, merit, opened_table
from jaxbarrier.files.smiles.reading import read_smiles
from jaxbarrier.files.smiles.shapes import find_shape
from jaxbarrier.files.source import Record, Sheet, without_collections
from jaxbarrier.files.spelling import says_none
from jaxbarrier.files.vocabulary import Kind
from jaxbarrier.markets.market import Market

# A chain's `High` and `Low` are the day's, so they do not make a lookback of it.
_OF_PLAIN_OPTIONS = {*CHAIN.schema, "zero_rate", "high", "low", "status", "delivery"}
_FEWEST_PAIRS = 3


def _has_other_contracts(sheet: Sheet, options: ReadOptions) -> bool:
    """Whether a column or a word tells of more than plain calls and puts."""
    quiet = replace(options, notify=lambda _: None, used=set())
    try:
        table = read_table(sheet, LIST, quiet)
    except FileError:
        return False
    words = {key: x for key, x in table.columns.items() if LIST.schema[x.name] is Kind.WORDS}
    for key, column in table.columns.items():
        is_filled = any(x not in ("", "0") and not says_none(x) for x in set(column.texts))
        if is_filled and key not in words and key not in _OF_PLAIN_OPTIONS:
            return True
    return not is_plain(read_words(Cells(table._replace(columns=words), quiet))).all()


def _tell_of_pairs(sheet: Sheet, found: Quotes, options: ReadOptions) -> None:
    """A list keeps its own rates, even if it has none and parity could give them."""
    sides: dict[str, set[tuple[float, float]]] = {"call": set(), "put": set()}
    for quote in found.quotes:
        if quote.price is not None and is_call_or_put(quote):
            right, strikes, expiries = plain_terms(quote)
            sides[right].update(zip(strikes.tolist(), expiries.tolist(), strict=True))
    has_dividend = found.market._model != "flat" or np.any(found.market.dividend)
    if len(sides["call"] & sides["put"]) >= _FEWEST_PAIRS and not has_dividend:
        options.notify(
            f"{sheet.origin}: every row is fitted as it stands, with no dividend. To take forwards "
            "from put-call parity, and only the usable quotes, pass --chain"
        )


def _as_it_stands(sheet: Sheet, options: ReadOptions) -> dict[str, Quotes] | None:
    """`None`, and no notice, if only a chain's reader can make sense of it."""
    notices: list[str] = []
    trial = replace(options, notify=notices.append, used=set())
    try:
        by_name = read_list(sheet, trial)
    except FileError:
        return None
    if are_symbols(list(by_name)):
        return None
    contracts = [quote.contract for found in by_name.values() for quote in found.quotes]
    if options.exercise != "american" and any(x._is_plain_american for x in contracts):
        return None  # a file of only calls and puts is American by that option alone
    options.used.update(trial.used)
    for notice in notices:
        options.notify(notice)
    for found in by_name.values() if options.market is None else ():
        _tell_of_pairs(sheet, found, options)
    return by_name


def _read(sheet: Sheet, found: Found, options: ReadOptions) -> dict[str, Quotes]:
    if not options.chain and (by_name := _as_it_stands(sheet, options)):
        return by_name
    if not found.is_folded and _has_other_contracts(sheet, options):
        return read_list(sheet, options)
    return read_chain(sheet, found, options)


@without_collections()
def read_all_quotes(
    source: Source, options: ReadOptions, *, is_last_file: bool = True
) -> dict[str, Quotes]:
    """By underlying. After the last file, an option that has met no column is refused."""

    def judge(records: list[Record]) -> Candidate:
        if shape := find_shape(records, options):
            return shape.header
        as_list = best_header(records, LIST, options)
        return max(as_list, find_header(records, options).header, key=merit)

    sheet = opened_table(source, LIST, options, "quotes", judge)
    if shape := find_shape(sheet.records, options):
        if options.dividends or options.exercise == "american":
            cause = "is a currency smile, which takes no --dividends and no --exercise american"
            raise FileError(sheet.origin, cause)
        by_name = read_smiles(sheet, shape, options)
    elif options.delta or options.strangle:
        cause = "has no columns atm, rr25 and bf25, so --delta and --strangle have nothing to say"
        raise FileError(sheet.origin, cause)
    else:
        by_name = _read(sheet, find_header(sheet.records, options), options)
    if is_last_file:
        refuse_unused(sheet.origin, options)
    return by_name


class QuoteList(list[Quote | SmileQuote]):
    """A quote for each row of a file, in its order, with their `ids`."""

    ids: list[str]


def quotes_on(
    underlying: str | None, source: Source, options: ReadOptions
) -> tuple[QuoteList, Market]:
    """Those of the file's only underlying, or of the one that is named."""
    by_name = read_all_quotes(source, options)
    named = [
        x for name, x in by_name.items() if underlying is None or key_of(name) == key_of(underlying)
    ]
    if len(named) != 1:
        raise ValueError(
            f"the quotes are on {', '.join(map(repr, by_name))}: pass one as underlying"
        )
    (found,), order = named, np.argsort(named[0].rows)
    single = [one_of(batch, row) for batch in found.quotes for row in range(np.size(batch._level))]
    quotes = QuoteList(found.to_fit if found.by_delta else (single[index] for index in order))
    quotes.ids = [found.names[index] for index in order]
    return quotes, found.market
