"""The forwards and discount factors of one concrete market, in NumPy, for readers and fits.

With `g(t)` the growth at the rate less the yield, and cash dividends `D` on the dates `t`, the
forward to the date `T` is

    g(T) (spot - paid),    paid = sum of D / g(t) over the dividends up to T.

That leaves out that a dividend cannot take the price below 0.
"""

import numpy as np
from jax import Array

from jaxbarrier.contracts.dates import SAME_DATE
from jaxbarrier.markets.curve import Curve
from jaxbarrier.markets.market import Market


def integral(curve: Curve | Array | float, start: float, ends: np.ndarray) -> np.ndarray:
    """Of a concrete rate, from `start` to each of `ends`."""
    if not isinstance(curve, Curve):
        return float(curve) * (ends - start)
    knots = np.asarray(curve.times)[:-1]
    last = np.max(ends, initial=start)
    dates = np.concatenate([[start], knots.clip(start, last), [last]])
    totals = np.append(0, np.cumsum(np.asarray(curve.values) * np.diff(dates)))
    return np.interp(ends, dates, totals)


def discounts_in(market: Market, dates: np.ndarray) -> np.ndarray:
    return np.exp(-integral(market.rate, float(market.time), dates))


def growth_in(market: Market, dates: np.ndarray) -> np.ndarray:
    """`g`: the forward over the spot, but for cash dividends."""
    now = float(market.time)
    return np.exp(integral(market.rate, now, dates) - integral(market.dividend, now, dates))


def dividends_to_come(market: Market) -> tuple[np.ndarray, np.ndarray]:
    """The ex-dates after `market.time`, in order, and the amounts."""
    if (dividends := market.cash_dividends) is None:
        return np.zeros(0), np.zeros(0)
    dates, amounts = np.broadcast_arrays(dividends.times, dividends.amounts)
    kept = np.flatnonzero((dates > float(market.time) + SAME_DATE) & (amounts > 0))
    kept = kept[np.argsort(dates[kept])]
    return dates[kept], amounts[kept]


def paid_in(market: Market, dates: np.ndarray) -> np.ndarray:
    """`paid`: the part of the spot that goes out as cash by each of the `dates`."""
    ex_dates, amounts = dividends_to_come(market)
    totals = np.append(0, np.cumsum(amounts / growth_in(market, ex_dates)))
    return totals[np.searchsorted(ex_dates, dates + SAME_DATE, side="right")]


def forwards_in(market: Market, dates: np.ndarray) -> np.ndarray:
    return growth_in(market, dates) * (float(market.spot) - paid_in(market, dates))


def least_values(
    market: Market,
    is_call: np.ndarray,
    strikes: np.ndarray,
    expiries: np.ndarray,
    *,
    is_american: bool,
) -> np.ndarray:
    """What calls and puts are worth at least, whatever the volatility.

    That is their payoff on the forward, discounted. An American may take it at the best of its
    expiry, today, and either side of an ex-date.
    """
    dates = expiries[:, None]
    if is_american:
        ex_dates, _ = dividends_to_come(market)
        others = np.concatenate([[market.time, np.inf], ex_dates, ex_dates - 2 * SAME_DATE])
        dates = np.minimum(others, dates)
    gains = discounts_in(market, dates) * (forwards_in(market, dates) - strikes[:, None])
    return np.max(np.where(is_call[:, None], gains, -gains), axis=1, initial=0)
