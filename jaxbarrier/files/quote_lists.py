"""Reads a list of quotes on any contracts as it stands: every row is fitted, at the given rates."""

import shlex
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from jaxbarrier._checks import Rule, enforce, positive, volatility
from jaxbarrier.contracts.quote import Quote
from jaxbarrier.files.alike import Values, build
from jaxbarrier.files.cells import Cells
from jaxbarrier.files.contracts import TRADE, contract_from, rebate_cuts, require_terms
from jaxbarrier.files.desk import read_words, settle_terms
from jaxbarrier.files.dividends.given import GivenDividends
from jaxbarrier.files.exercise import Said
from jaxbarrier.files.expiries import drop_past_dates, settle_expiries
from jaxbarrier.files.markets import (
    MARKET,
    Markets,
    currency_for,
    for_main_file,
    read_markets,
    spots_by_row,
)
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.problems import CellError, FileError, Problem
from jaxbarrier.files.quoted import START_VOL, Quotes
from jaxbarrier.files.reading import read_table
from jaxbarrier.files.source import Sheet
from jaxbarrier.files.vocabulary import Kind, Layout
from jaxbarrier.markets.curve import Curve
from jaxbarrier.markets.market import Market

LIST = Layout(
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
    idle="quantity, qty, size, multiplier, contract size",
    usual=("strike", "expiry"),
)


def _quote(values: Values) -> Quote:
    if (
        "implied_vol" in values
        and values.get("contract") == "european"
        and "exercise" not in values
    ):
        values = {"payoff": "call"} | values
    if values.get("contract") == "exchange":
        raise CellError(None, "cannot be fitted: a quote must be on one asset")
    contract, terms = contract_from(values), {"weight": values.get("weight", 1.0)}
    if "bid" in values or "ask" in values:
        if not values.keys() >= {"bid", "ask"}:
            raise CellError("bid", "and ask go together: give both")
        bid, ask = values["bid"], values["ask"]
        enforce("quote", [Rule("ask", ask, ask > bid, "must exceed bid", bid)])
        return Quote(contract, values.get("price", (bid + ask) / 2), spread=ask - bid, **terms)
    if "price" not in values and "implied_vol" not in values:
        raise CellError("price", "or implied_vol is needed; vol is only the start of the fit")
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
        vol=START_VOL if np.isnan(starts).all() else max(np.nanmedian(starts), 1e-3),
        rate=_by_expiry(cells, "rate" if "rate" in cells.values else "zero_rate", rows, expiries),
        dividend=_by_expiry(cells, "dividend", rows, expiries),
    )


def _leave_out_idle_quotes(cells: Cells) -> None:
    """Those that say nothing of volatility, and a volatility that only repeats a price."""
    is_over = cells.has("expired") | (cells.values["expiry"] == 0)
    if is_over.all():
        raise FileError(cells.origin, "has no quote that expires after today")
    cells.tell(is_over, "left out, as it expires today or has expired")
    cells.bad |= is_over
    has_price = cells.has("price") | (cells.has("bid") & cells.has("ask"))
    if (has_both := has_price & cells.has("implied_vol")).any():
        cells.tell(has_both, "the price is fitted, and not the implied volatility beside it")
        cells.values["implied_vol"][has_both] = np.nan


def _make_american(cells: Cells) -> None:
    """All calls and puts with no barrier, but those that say that they are European."""
    is_plain = (cells.values["contract"] == "european") & np.isin(
        cells.values["payoff"], ("call", "put", "")
    )
    is_early = (is_plain & ~Said.of(cells).european) | cells.has("exercise")
    if not is_early.any():
        raise FileError(cells.origin, "has no call or put that may be American: drop --exercise")
    cells.values["exercise"] = np.where(is_early, "american", "").astype(object)


def _read_cells(sheet: Sheet, options: ReadOptions) -> tuple[Cells, Markets | None]:
    own = for_main_file(options)
    cells = Cells(read_table(sheet, LIST, own), own)
    if "vol" in cells.values and not cells.values.keys() & {"price", "implied_vol", "bid", "ask"}:
        option = f"--column implied_vol={shlex.quote(cells.table.columns['vol'].heading)}"
        cause = f"is only the start of the fit. If it holds the quotes, pass {option}"
        raise FileError(
            cells.origin, [Problem(cause, column="vol", option=option), *cells.table.refusals]
        )
    require_terms(cells, *["spot"] * (options.market is None))
    markets = read_markets(replace(options, valuation_date=cells.times.today))
    settle_terms(cells, read_words(cells), spots_by_row(cells, markets))
    if options.exercise == "american":
        _make_american(cells)
    settle_expiries(cells)
    drop_past_dates(cells)
    _leave_out_idle_quotes(cells)
    return cells, markets


def read_list(sheet: Sheet, options: ReadOptions) -> dict[str, Quotes]:
    """By underlying."""
    cells, markets = _read_cells(sheet, options)
    ids, by_name, found = cells.ids(), defaultdict(list), {}
    for rows, (name, quote) in build(cells, _checked_quote, rebate_cuts(cells)):
        by_name[name].append((rows, quote))
    dividends = GivenDividends(cells.options, dict.fromkeys(cells.texts("underlying").tolist()))
    for name, batches in by_name.items():
        rows = np.concatenate([rows for rows, _ in batches])
        expiries = np.concatenate(
            [np.atleast_1d(quote.contract._payment_dates()[..., -1]) for _, quote in batches]
        )
        for row in rows[expiries <= 0].tolist():
            cells.report(row, "expiry", "is today, so the quote says nothing of volatility")
        try:
            market = markets.single(name) if markets else _market(cells, rows, expiries)
            currency = currency_for(name, cells, rows, markets)
            market = dividends.added_to(market, name, expiries.max(), currency)
        except CellError as error:
            cells.report(int(rows[0]), error.column, error.cause)
            continue
        names, lines = [ids[row] for row in rows], [cells.lines[row] for row in rows]
        found[name] = Quotes(
            quotes=[quote for _, quote in batches],
            names=names,
            lines=lines,
            expiries=expiries,
            market=market,
            rows=rows,
            dates=cells.times.days,
            today=cells.times.today,
            currency=currency,
        )
    if cells.problems:
        raise FileError(cells.origin, cells.problems)
    return found
