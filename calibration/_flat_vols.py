"""The implied volatilities of a concrete chain of calls or puts that has no closed form.

Their prices rise with volatility, so Newton's method needs a few prices where a search needs many.
The host steers: each option stops on its own, and the length of a chain is no part of a program.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calibration import _black
from jaxbarrier import Contract, Market
from jaxbarrier._internal import (
    SAME_DATE,
    ByTrade,
    Program,
    Quote,
    Resolution,
    discounts_in,
    forwards_in,
    least_values,
    method_for,
    one_of,
    padded_size,
    plain_terms,
    resolution_for,
    shifted,
    traced_prices,
    with_fields,
    with_last_repeated,
)

# A time value below this share of the spot is lost in the pricer's error.
_FAINT, _FAINT_IN_THE_MONEY = 1e-6, 1e-5
_LOWEST, _HIGHEST = 0.005, 10.0
_LAST_STEP = 1e-3  # relatively: Newton's error after it is about its square
_MOST_STEPS = 12


class FlatVols(NamedTuple):
    """By option: its flat `vol` and the `vega` there, or NaN if its price tells of none."""

    vol: np.ndarray
    vega: np.ndarray


def _price_and_vega(
    contract: Contract, market: Market, resolution: Resolution
) -> tuple[Array, Array]:
    def price(shift: Array) -> Array:
        return traced_prices(*shifted(contract, market, {"vol": shift}), resolution)

    return jax.jvp(price, (jnp.zeros(()),), (jnp.ones(()),))


_by_trade = ByTrade(_price_and_vega, "prices and vegas by trade")


def prices_and_vegas(
    contract: Contract, market: Market, vols: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """At those flat `vols`. They are NaN where the pricer cannot resolve an option."""
    market = with_fields(market, {"vol": vols})
    method, resolution = method_for(contract, market), resolution_for(reversible=False)
    prices, vegas = _by_trade(method, contract, market, resolution, may_share=True)
    return np.array(prices), np.array(vegas)


def least_values_of(quotes: Quote, market: Market) -> np.ndarray:
    right, strikes, expiries = plain_terms(quotes)
    is_call, is_american = np.full(len(strikes), right == "call"), not quotes.contract._is_plain
    return least_values(market, is_call, strikes, expiries, is_american=is_american)


def has_time_value(quotes: Quote, market: Market, prices: np.ndarray) -> np.ndarray:
    least, is_live = (
        least_values_of(quotes, market),
        plain_terms(quotes)[2] > market.time + SAME_DATE,
    )
    return is_live & (prices - least > market.spot * np.where(least, _FAINT_IN_THE_MONEY, _FAINT))


@Program
def _black_terms(distances: Array, values: Array) -> tuple[Array, Array]:
    deviations = _black.deviation(distances, values)
    return deviations, _black.scaled_vega(distances, deviations)


def _by_black(quotes: Quote, market: Market, prices: np.ndarray) -> FlatVols:
    """Those at which Black's formula has the same time value."""
    _, strikes, expiries = plain_terms(quotes)
    forwards = np.maximum(forwards_in(market, expiries), market.spot / 100)
    distances, roots = abs(np.log(forwards / strikes)), np.sqrt(expiries - market.time)
    units = discounts_in(market, expiries) * np.sqrt(forwards * strikes)
    values = (prices - least_values_of(quotes, market)) / units
    values = np.nan_to_num(values).clip(1e-12, 0.9 * np.exp(-distances / 2))
    size = padded_size(len(strikes), 256)
    found = _black_terms(with_last_repeated(distances, size), with_last_repeated(values, size))
    deviations, vegas = (np.asarray(column)[: len(strikes)] for column in found)
    return FlatVols(deviations / roots, vegas * units * roots)


def nearby_vols(quotes: Quote, market: Market, known: FlatVols, prices: np.ndarray) -> np.ndarray:
    """Roughly, for `prices` near the quotes' own, at which they are `known`. It prices nothing."""
    here, there = (_by_black(quotes, market, x) for x in (quotes._level, prices))
    vols = known.vol + (there.vol - here.vol) * here.vega / known.vega
    vols = np.where(has_time_value(quotes, market, prices), vols.clip(0), 0.0)
    return np.where(np.isnan(prices + known.vol), np.nan, vols)


def flat_vols(
    quotes: Quote, market: Market, prices: np.ndarray, start: np.ndarray | None = None
) -> FlatVols:
    """At which a batch of plain options, European or American, has those `prices`."""
    found = FlatVols(*np.full((2, len(prices)), np.nan))
    if not len(rows := np.flatnonzero(has_time_value(quotes, market, prices))):
        return found
    least = least_values_of(quotes, market)
    vols = _by_black(one_of(quotes, rows), market, prices[rows]).vol
    if start is not None:
        vols = np.where(start[rows] > 0, start[rows], vols)
    vols = vols.clip(_LOWEST, _HIGHEST)
    low, high = np.full(len(rows), _LOWEST), np.full(len(rows), _HIGHEST)
    for _ in range(_MOST_STEPS):
        reached, vegas = prices_and_vegas(one_of(quotes.contract, rows), market, vols)
        has, wanted = reached - least[rows], (prices - least)[rows]
        low, high = np.where(has < wanted, vols, low), np.where(has < wanted, high, vols)
        with np.errstate(all="ignore"):  # in the tails, the time value's logarithm is straighter
            steps = np.log(wanted / has) * has / vegas
        is_done = abs(steps) < _LAST_STEP * vols
        found.vol[rows[is_done]], found.vega[rows[is_done]] = (
            (vols + steps)[is_done],
            vegas[is_done],
        )
        is_within = (low < vols + steps) & (vols + steps < high)
        vols = np.where(is_within, vols + steps, np.sqrt(low * high).clip(vols / 2, 2 * vols))
        rows, vols, low, high = (x[~is_done] for x in (rows, vols, low, high))
        if not len(rows):
            break
    return found
