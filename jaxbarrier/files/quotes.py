"""Turns a file of quotes into the quotes and the starting market of each underlying."""

import shlex
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from jaxbarrier._checks import Rule, enforce, positive, volatility
from jaxbarrier.contracts.position import one_of
from jaxbarrier.contracts.quote import Quote
from jaxbarrier.files.alike import Values, build
from jaxbarrier.files.cells import Cells
from jaxbarrier.files.contracts import TRADE, contract_from, rebate_cuts, require_terms
from jaxbarrier.files.currencies import key_of
from jaxbarrier.files.desk import read_words, settle_terms
from jaxbarrier.files.expiries import drop_past_dates, settle_expiries
from jaxbarrier.files.markets import MARKET, Markets, for_main_file, read_markets, spots_by_row
from jaxbarrier.files.options import QuoteKeywords, ReadOptions, Source, refuse_unused
from jaxbarrier.files.problems import CellError, FileError, Problem
from jaxbarrier.files.sheets import opened_table
from jaxbarrier.files.table import read_table
from jaxbarrier.files.vocabulary import Kind, Layout
from jaxbarrier.markets.curve import Curve
from jaxbarrier.markets.market import Market

_LAYOUT = Layout(
    {
        **TRADE,
        **MARKET,
        "currency": Kind.CURRENCY,
        "zero_rate": Kind.RATE,
        "implied_vol": Kind.VOL,
        "weight": Kind.NUMBER,
        **dict.fromkeys(("price", "bid", "ask"), Kind.MONEY),
    },
    also={"as_of": "| date"},
    usual=("strike", "expiry"),
)
_START = 0.2


class Quotes(NamedTuple):
    """Those of one underlying, with a name, a line and an expiry for each of their rows."""

    quotes: list[Quote]
    names: list[str]
    lines: list[int]
    expiries: np.ndarray
    market: Market


def _quote(values: Values) -> Quote:
    if "implied_vol" in values and values.get("contract") == "european":
        values = {"payoff": "call"} | values
    if "expired" in values or values.get("contract") == "exchange":
        raise CellError(None, "cannot be fitted: a quote must be on one asset, and not expired")
    contract, terms = contract_from(values), {"weight": values.get("weight", 1.0)}
    if "bid" in values or "ask" in values:
        if not values.keys() >= {"bid", "ask"} or "implied_vol" in values:
            raise CellError("bid", "and ask are prices: give both, and no implied_vol")
        bid, ask = values["bid"], values["ask"]
        enforce("quote", [Rule("ask", ask, ask > bid, "must exceed bid", bid)])
        return Quote(contract, values.get("price", (bid + ask) / 2), spread=ask - bid, **terms)
    if ("price" in values) == ("implied_vol" in values):
        raise CellError(
            "price", "or implied_vol is needed, but not both; vol is only the start of the fit"
        )
    if "price" in values:
        return Quote(contract, values["price"], **terms)
    enforce("quote", [volatility(values["implied_vol"])._replace(field="implied_vol")])
    return Quote(contract, vol=values["implied_vol"], **terms)


def _checked_quote(values: Values) -> tuple[str, Quote]:
    rules = [positive(name, values[name]) for name in ("spot", "vol") if name in values]
    enforce("quote", rules)
    return values.get("underlying", ""), _quote(values)


def _by_expiry(cells: Cells, name: str, rows: np.ndarray, expiries: np.ndarray) -> Any:
    """One number, or else the curve through the rows' zero rates."""
    rates = cells.values[name][rows] if name in cells.values else np.full(len(rows), np.nan)
    if np.isnan(rates).all():
        return 0.0
    times, first, index = np.unique(expiries, return_index=True, return_inverse=True)
    for row in rows[rates != rates[first][index]].tolist():
        cells.report(row, name, "is empty, or differs from that of another quote of this expiry")
    if cells.problems or not np.ptp(rates):
        return np.nan_to_num(rates[0])
    return Curve.from_zero_rates(times, rates[first])


def _market(cells: Cells, rows: np.ndarray, expiries: np.ndarray) -> Market:
    if "spot" not in cells.values or np.isnan(spots := cells.values["spot"][rows]).all():
        raise FileError(
            cells.origin,
            "gives no spot: add that column, or pass --set spot=VALUE or --market FILE",
        )
    is_given = ~np.isnan(spots)
    spot = spots[is_given][0]
    for row in rows[is_given & (spots != spot)].tolist():
        cells.report(row, "spot", f"differs from the underlying's first quote, which has {spot:g}")
    if "rate" in cells.values and "zero_rate" in cells.values:
        raise FileError(cells.origin, "has both rate and zero_rate, which mean the same: keep one")
    starts = cells.values["vol"][rows] if "vol" in cells.values else np.full(1, np.nan)
    return Market(
        spot=spot,
        vol=_START if np.isnan(starts).all() else max(np.nanmedian(starts), 1e-3),
        rate=_by_expiry(cells, "rate" if "rate" in cells.values else "zero_rate", rows, expiries),
        dividend=_by_expiry(cells, "dividend", rows, expiries),
    )


def _read_cells(source: Source, options: ReadOptions) -> tuple[Cells, Markets | None]:
    own = for_main_file(options)
    cells = Cells(read_table(opened_table(source, _LAYOUT, own, "quotes"), _LAYOUT, own), own)
    if "vol" in cells.values and not cells.values.keys() & {"price", "implied_vol", "bid", "ask"}:
        option = f"--column implied_vol={shlex.quote(cells.table.columns['vol'].heading)}"
        cause = f"is only the start of the fit. If it holds the quotes, pass {option}"
        raise FileError(
            cells.origin, [Problem(cause, column="vol", option=option), *cells.table.refusals]
        )
    require_terms(cells, *["spot"] * (options.market is None))
    markets = read_markets(replace(options, valuation_date=cells.times.today))
    settle_terms(cells, read_words(cells), spots_by_row(cells, markets))
    settle_expiries(cells)
    drop_past_dates(cells)
    return cells, markets


def read_all_quotes(source: Source, options: ReadOptions) -> dict[str, Quotes]:
    """By underlying."""
    cells, markets = _read_cells(source, options)
    ids, by_name, found = cells.ids(), defaultdict(list), {}
    for rows, (name, quote) in build(cells, _checked_quote, rebate_cuts(cells)):
        by_name[name].append((rows, quote))
    for name, batches in by_name.items():
        rows = np.concatenate([rows for rows, _ in batches])
        expiries = np.concatenate(
            [np.atleast_1d(quote.contract._payment_dates()[..., -1]) for _, quote in batches]
        )
        for row in rows[expiries <= 0].tolist():
            cells.report(row, "expiry", "is today, so the quote says nothing of volatility")
        try:
            market = markets.of(name) if markets else _market(cells, rows, expiries)
        except CellError as error:
            cells.report(int(rows[0]), error.column, error.cause)
            continue
        if not isinstance(market, Market) or np.any(market.time):
            raise FileError((markets or cells).origin, "must hold markets of one asset, at time 0")
        names, lines = [ids[row] for row in rows], [cells.lines[row] for row in rows]
        found[name] = Quotes([quote for _, quote in batches], names, lines, expiries, market)
    refuse_unused(cells.origin, options, cells.problems)
    if cells.problems:
        raise FileError(cells.origin, cells.problems)
    return found


class QuoteList(list[Quote]):
    """A quote for each row of a file, in its order, with their `ids`."""

    ids: list[str]


def read_quotes(
    source: Source, *, underlying: str | None = None, **options: Unpack[QuoteKeywords]
) -> tuple[QuoteList, Market]:
    """What `fit` takes, from a CSV or xlsx file, or from a pandas or Polars frame.

    The `options` and the rules are those of `jaxbarrier calibrate`. If there are several
    underlyings, name one. The quotes are in the file's order, and have its `ids`.
    """
    by_name = read_all_quotes(source, ReadOptions.of(options, QuoteKeywords))
    named = [
        x for name, x in by_name.items() if underlying is None or key_of(name) == key_of(underlying)
    ]
    if len(named) != 1:
        raise ValueError(
            f"the quotes are on {', '.join(map(repr, by_name))}: pass one as underlying"
        )
    (found,), order = named, np.argsort(named[0].lines)
    single = [one_of(batch, row) for batch in found.quotes for row in range(np.size(batch._level))]
    quotes = QuoteList(single[index] for index in order)
    quotes.ids = [found.names[index] for index in order]
    return quotes, found.market
