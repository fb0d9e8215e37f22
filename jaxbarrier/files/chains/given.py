"""A chain's cells as options, and what its other columns say of the market."""

from dataclasses import replace

import numpy as np

from jaxbarrier.files.cells import Cells
from jaxbarrier.files.chains.carry import Given
from jaxbarrier.files.chains.layout import PRICES, RELATIVE_STRIKES, VOLS
from jaxbarrier.files.chains.listed import Options
from jaxbarrier.files.phrases import ByTopic
from jaxbarrier.files.problems import CellError
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.forwards import forwards_in

_MOST_YEARS = 50.0
_SAME_PRICE = 0.02  # the underlying moves this much at most while a chain is taken down
_FAR = 3.0  # a factor between the spot and the nearest strike
_QUOTES = (  # the bid's column and the ask's, from the worst kind to the best
    ("implied_vol", "implied_vol"),
    ("bid_vol", "ask_vol"),
    ("price", "price"),
    ("bid", "ask"),
)


def strike_column(cells: Cells) -> str:
    return next((name for name in RELATIVE_STRIKES if name in cells.values), "strike")


def _check(cells: Cells, words: ByTopic, is_quoted: np.ndarray, is_vol: np.ndarray) -> None:
    strike, expiries = strike_column(cells), cells.values["expiry"]
    for name in strike, "expiry":
        cells.refuse(is_quoted & ~cells.has(name), name, "is empty, but a quote needs it")
    for name in strike, "spot", "underlying_price", "forward", "discount":
        if name != "log_moneyness":
            cells.refuse(is_quoted & (cells.numbers(name) <= 0), name, "must be positive")
    for name in *PRICES, *VOLS, "weight":
        cells.refuse(cells.numbers(name) < 0, name, "must not be negative")
    cause = "is not said to be a call or a put: add that column, or pass --set payoff=call"
    cells.refuse(is_quoted & ~is_vol & (words["right"] == ""), None, cause, "--set payoff=call")
    cells.refuse(~is_plain(words), None, "is no plain call or put, as all of a chain must be")
    if "expiry" in cells.table.columns and not cells.times.dated:
        option = f"--column days={cells.table.columns['expiry'].heading}"
        cause = f"is over {_MOST_YEARS:g} years. If it counts days, pass {option}"
        cells.refuse(expiries > _MOST_YEARS, "expiry", cause, option)


def is_plain(words: ByTopic) -> np.ndarray:
    """By row, whether its words say nothing but a call or a put."""
    is_european = (words["contract"] == "") | (words["contract"] == "european")
    return is_european & (words["pays"] + words["knock"] + words["direction"] == "")


def options_of(cells: Cells, words: ByTopic) -> Options:
    """All that have a strike and an expiry. Strikes may still be relative."""
    count = len(cells.lines)
    bids, asks = np.zeros(count), np.zeros(count)
    is_vol, has_spread = np.zeros(count, bool), np.full(count, "bid" in cells.values)
    for bid, ask in _QUOTES:
        own = cells.has(bid) | cells.has(ask)
        bids[own], asks[own] = (np.nan_to_num(cells.numbers(name)[own]) for name in (bid, ask))
        is_vol[own], has_spread[own] = bid in VOLS, bid != ask
    _check(cells, words, (bids > 0) | (asks > 0), is_vol)
    options = Options(
        rows=np.arange(count),
        roots=cells.texts("root"),
        expiries=cells.values["expiry"],
        strikes=cells.numbers(strike_column(cells)),
        is_call=words["right"] != "put",
        is_vol=is_vol,
        has_spread=has_spread,
        bids=bids,
        asks=asks,
    )
    return options.only(~np.isnan(options.strikes + options.expiries))


def _by_expiry(cells: Cells, name: str, options: Options, tolerance: float) -> dict[float, float]:
    """The median of each expiry's cells, which may differ by a share of it."""
    values, found = cells.numbers(name)[options.rows], {}
    for expiry in np.unique(options.expiries[~np.isnan(values)]).tolist():
        own = (options.expiries == expiry) & ~np.isnan(values)
        found[expiry] = usual = float(np.median(values[own]))
        for row in options.rows[own & (abs(values - usual) > tolerance * abs(usual))].tolist():
            cells.report(row, name, "differs from that of another quote of this expiry")
    return found


def _spot(cells: Cells, options: Options) -> float | None:
    spots = cells.numbers("spot")[options.rows]
    if np.isnan(spots).all():
        return None
    spot = float(np.nanmedian(spots))
    for row in options.rows[abs(spots / spot - 1) > _SAME_PRICE].tolist():
        cells.report(
            row, "spot", f"differs from the underlying's other quotes, which have {spot:g}"
        )
    return spot


def given_for(cells: Cells, options: Options, *, has_parity: bool) -> Given:
    """An `underlying_price` that changes with the expiry is a forward, unless parity gives that."""
    spot, forwards = _spot(cells, options), _by_expiry(cells, "forward", options, _SAME_PRICE)
    prices = _by_expiry(cells, "underlying_price", options, _SAME_PRICE)
    if len(set(prices.values())) > 1 and not has_parity:
        forwards = forwards or prices
    elif len(set(prices.values())) == 1:
        spot = spot or prices[min(prices)]
    discounts = _by_expiry(cells, "discount", options, 1e-6)
    rates = {time: -np.log(discount) / time for time, discount in discounts.items()}
    return Given(
        spot=spot,
        forwards=forwards,
        rates=rates or _by_expiry(cells, "rate", options, 0.0),
        dividends=_by_expiry(cells, "dividend", options, 0.0),
    )


def has_relative_strikes(cells: Cells) -> bool:
    return strike_column(cells) != "strike" or bool(np.any(cells.percentages.get("strike", False)))


def with_strikes_as_prices(cells: Cells, options: Options, market: Market) -> Options:
    name, spot, strikes = strike_column(cells), float(market.spot), options.strikes
    if name == "strike":
        is_share = cells.percentages.get(name, np.zeros(len(cells.lines), bool))[options.rows]
        strikes = np.where(is_share, strikes * spot, strikes)
    elif name == "moneyness":
        strikes = strikes * spot
    else:
        shares = np.exp(strikes) if name == "log_moneyness" else strikes
        strikes = shares * forwards_in(market, options.expiries)
    if abs(np.log(strikes / spot)).min() > np.log(_FAR):
        raise CellError(
            name,
            f"is nowhere near the spot of {spot:g}. If it is relative to that, pass "
            f"--column moneyness={cells.table.columns[name].heading}",
        )
    # Rounded, or 115% of 100 would just miss 115.
    return replace(options, strikes=np.array([float(f"{x:.15g}") for x in strikes]))
