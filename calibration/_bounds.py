"""Why a fit misses a quote, if no volatility could meet it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calibration import _black
from calibration._implied import price_range
from calibration._quotes import flat_markets
from calibration._surface.options import is_option
from calibration._unknown import VOL_BOUNDS
from jaxbarrier import European, Market
from jaxbarrier._internal import (
    SAME_DATE,
    Batch,
    Program,
    Quote,
    discounts_in,
    joined,
    least_values,
    log_ratio,
    plain_terms,
)

Broken = Iterator[tuple[int, str]]
"""The rows of quotes, and what is wrong with each."""

SAME_MONEYNESS = 0.03  # in the logarithm of strike over forward


class _Plain(NamedTuple):
    """By call or put: its bounds, and the total variances that its bid and its ask imply."""

    life: Array
    moneyness: Array
    lowest: Array
    highest: Array
    bid_variance: Array
    ask_variance: Array


def _bid_and_ask(quotes: Quote) -> tuple[Array, Array]:
    half = 0.0 if quotes.spread is None else quotes.spread / 2
    return quotes._level - half, quotes._level + half


@Program
def _plain(quotes: Quote, market: Market) -> _Plain:
    option, flat = cast(European, quotes.contract), flat_markets(quotes, market)
    parts, vols = _black.Parts.of(option, flat), list(_bid_and_ask(quotes))
    if quotes.price is not None:
        vols = [_black.implied(option, flat, price) for price in vols]
    bid, ask = (jnp.maximum(vol, 0) ** 2 * parts.life for vol in vols)
    highest = parts.intrinsic + parts.most_time_value
    return _Plain(
        parts.life, log_ratio(parts.cash, parts.share), parts.intrinsic, highest, bid, ask
    )


def below_intrinsic(price: Array, lowest: Array) -> str:
    bound = f"{lowest:.8g}, the option's intrinsic value on the forward, discounted"
    return f"the price {price:.8g} is below {bound}"


def above_all(price: Array, highest: Array, *, is_call: bool) -> str:
    limit = "forward" if is_call else "strike"
    bound = f"{highest:.8g}, the discounted {limit}, which is the most it can be worth"
    return f"the price {price:.8g} is not below {bound}"


def _beyond_plain_bounds(batch: Batch, plain: _Plain, missed: np.ndarray) -> Broken:
    rows, quotes = batch
    bid, ask = _bid_and_ask(quotes)
    is_call = quotes.contract.payoff._right == "call"
    for i in np.flatnonzero(missed[rows] & (ask < plain.lowest)):
        yield rows[i], below_intrinsic(quotes.price[i], plain.lowest[i])
    for i in np.flatnonzero(missed[rows] & (bid >= plain.highest)):
        yield rows[i], above_all(quotes.price[i], plain.highest[i], is_call=is_call)


def _falling_variances(
    rows: np.ndarray, plain: _Plain, missed: np.ndarray, titles: Sequence[str], reach: float
) -> Broken:
    """Against the quote of each earlier expiry that is nearest in moneyness, if within `reach`."""
    usable = np.isfinite(plain.bid_variance)
    for life in np.unique(plain.life[usable]):
        own = np.flatnonzero(usable & (plain.life == life))
        own = own[np.argsort(plain.moneyness[own])]
        middles = (plain.moneyness[own][1:] + plain.moneyness[own][:-1]) / 2
        earlier = own[np.searchsorted(middles, plain.moneyness)]
        falls = (plain.life > life + SAME_DATE) & (plain.ask_variance < plain.bid_variance[earlier])
        is_near = abs(plain.moneyness - plain.moneyness[earlier]) <= reach
        for i in np.flatnonzero(falls & is_near & (missed[rows] | missed[rows[earlier]])):
            yield (
                rows[i],
                f"its total variance, vol**2 * time, is {plain.ask_variance[i]:.6g}, below the "
                f"{plain.bid_variance[earlier[i]]:.6g} of {titles[rows[earlier[i]]]}, which "
                "expires earlier: total variance cannot fall",
            )


def of_calls_and_puts(
    batches: Sequence[Batch],
    market: Market,
    missed: np.ndarray,
    titles: Sequence[str],
    reach: float,
) -> Broken:
    """The `missed` quotes outside their static bounds, and those whose total variance falls."""
    found = []
    for rows, quotes in batches:
        if is_option(quotes) and market.cash_dividends is None:
            plain = jax.tree.map(np.asarray, _plain(quotes, market))
            counts = (quotes.weight > 0) & (plain.life > SAME_DATE)
            found.append(jax.tree.map(lambda x, kept=counts: x[kept], Batch(rows, plain)))
            if quotes.price is not None:
                yield from _beyond_plain_bounds(Batch(rows, quotes), plain, missed)
    if found:
        rows, plain = joined(found)
        yield from _falling_variances(rows, plain, missed, titles, reach)


def beyond_static_bounds(batches: Sequence[Batch], market: Market, missed: np.ndarray) -> Broken:
    """The `missed` prices of plain Americans, and of calls and puts under cash dividends."""
    for rows, quotes in batches:
        is_american = quotes.contract._is_plain_american
        is_meant = is_american or (is_option(quotes) and market.cash_dividends is not None)
        if not is_meant or quotes.price is None:
            continue
        right, strikes, expiries = plain_terms(quotes)
        is_call, (bid, ask) = np.full(len(rows), right == "call"), _bid_and_ask(quotes)
        lowest = least_values(market, is_call, strikes, expiries, is_american=is_american)
        # The most is the share itself, or the strike, as if either could be had for nothing.
        highest = least_values(market, is_call, 0 * strikes, expiries, is_american=is_american)
        discounts = discounts_in(market, expiries)
        highest = np.where(is_call, highest, strikes * np.maximum(discounts, is_american))
        for i in np.flatnonzero(missed[rows] & (ask < lowest)):
            bound = f"{lowest[i]:.8g}, what exercise on the best date is worth on the forward"
            yield rows[i], f"the price {quotes.price[i]:.8g} is below {bound}"
        for i in np.flatnonzero(missed[rows] & (bid >= highest)):
            bound = f"{highest[i]:.8g}, the value of the {'share' if is_call[i] else 'strike'}"
            yield rows[i], f"the price {quotes.price[i]:.8g} is not below {bound}"


def of_other_kinds(batches: Sequence[Batch], market: Market, suspects: np.ndarray) -> Broken:
    """The `suspects` whose prices no flat volatility gives. Each takes hundreds of prices."""
    reach = f"that any flat volatility from {VOL_BOUNDS[0]:g} to {VOL_BOUNDS[1]:g} gives"
    for batch in batches:
        contract, chosen = batch.terms.contract, np.isin(batch.rows, suspects)
        is_plain = is_option(batch.terms) or contract._is_plain_american
        if is_plain or batch.terms.price is None or not chosen.any():
            continue
        rows, quotes = jax.tree.map(lambda x, kept=chosen: x[kept], batch)
        lowest, highest, _, _ = map(np.asarray, price_range(quotes.contract, market))
        for i, (bid, ask) in enumerate(zip(*_bid_and_ask(quotes), strict=True)):
            price = f"the price {quotes.price[i]:.8g}"
            if lowest[i] == highest[i]:
                yield rows[i], f"{price} is not {lowest[i]:.8g}, its value at every volatility"
            elif ask < lowest[i]:
                yield rows[i], f"{price} is below {lowest[i]:.8g}, the least {reach}"
            elif bid > highest[i]:
                yield rows[i], f"{price} is above {highest[i]:.8g}, the most {reach}"
