"""Turns a file of quotes into the quotes and the starting market of each underlying."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxbarrier._checks import Rule, enforce, positive, volatility
from jaxbarrier.contracts.quote import Quote
from jaxbarrier.files.cells import Cells, Kind, Schema, read_file
from jaxbarrier.files.contracts import TERMS, contract_from, prepare
from jaxbarrier.files.markets import MARKET, looked_up, read_markets
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.problems import CellError, FileError
from jaxbarrier.markets.curve import Curve
from jaxbarrier.markets.market import Market

_COLUMNS: Schema = {
    "id": Kind.LABEL,
    **TERMS,
    **MARKET,
    "zero_rate": Kind.RATE,
    "implied_vol": Kind.VOL,
    **dict.fromkeys(("price", "bid", "ask", "weight"), Kind.NUMBER),
}
_MARKED: Schema = {**_COLUMNS, "expired": Kind.NUMBER}
_START = 0.2


class Quotes(NamedTuple):
    """Those of one underlying, with a name, a line and an expiry for each of their rows."""

    quotes: list[Quote]
    names: list[str]
    lines: list[int]
    expiries: np.ndarray
    market: Market


def _quote(values: dict[str, Any]) -> Quote:
    if "implied_vol" in values and not values.keys() & {"contract", "lower", "upper"}:
        values = {"contract": "european", "payoff": "call"} | values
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


def _checked_quote(values: dict[str, Any]) -> tuple[str, Quote]:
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
        raise FileError(cells.path, "gives no spot: add that column, or pass --market")
    is_given = ~np.isnan(spots)
    spot = spots[is_given][0]
    for row in rows[is_given & (spots != spot)].tolist():
        cells.report(row, "spot", f"differs from the underlying's first quote, which has {spot:g}")
    if "rate" in cells.values and "zero_rate" in cells.values:
        raise FileError(cells.path, "has both rate and zero_rate, which mean the same: keep one")
    starts = cells.values["vol"][rows] if "vol" in cells.values else np.full(1, np.nan)
    return Market(
        spot=spot,
        vol=_START if np.isnan(starts).all() else max(np.nanmedian(starts), 1e-3),
        rate=_by_expiry(cells, "rate" if "rate" in cells.values else "zero_rate", rows, expiries),
        dividend=_by_expiry(cells, "dividend", rows, expiries),
    )


def read_quotes(path: Path, options: ReadOptions) -> dict[str, Quotes]:
    markets = read_markets(options.market, options) if options.market else None
    if not isinstance(cells := read_file(path, _COLUMNS, options), Cells):
        raise FileError(path, "is JSON, but quotes must be a table: CSV or xlsx")
    cuts, by_name, found = prepare(cells, options.day_count), defaultdict(list), {}
    for rows, (name, quote) in cells.build(_MARKED, _checked_quote, cuts):
        by_name[name].append((rows, quote))
    given = cells.values.get("id", [""] * len(cells.lines))
    for name, batches in by_name.items():
        rows = np.concatenate([rows for rows, _ in batches])
        expiries = np.concatenate(
            [np.atleast_1d(quote.contract._payment_dates()[..., -1]) for _, quote in batches]
        )
        for row in rows[expiries <= 0].tolist():
            cells.report(row, "expiry", "is today, so the quote says nothing of volatility")
        try:
            market = looked_up(markets, name) if markets else _market(cells, rows, expiries)
        except CellError as error:
            cells.report(int(rows[0]), error.column, error.cause)
            continue
        if not isinstance(market, Market) or np.any(market.time):
            raise FileError(options.market or path, "must hold markets of one asset, at time 0")
        names = [given[row] or f"line {cells.lines[row]}" for row in rows]
        lines = [cells.lines[row] for row in rows]
        found[name] = Quotes([quote for _, quote in batches], names, lines, expiries, market)
    if cells.problems:
        raise FileError(cells.path, cells.problems)
    return found
