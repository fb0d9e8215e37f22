"""What a chain's own numbers show: its unit, its sides, and whether it may be American."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from jaxbarrier.files.chains.listed import Options
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.forwards import discounts_in, forwards_in

_DEEP = 0.02  # in the money by this share of the underlying's price
_LEAST_COIN = 5.0  # a cheaper coin's prices cannot be told from money
_STALE = 0.003  # of the spot
_FEWEST = 3
_NEAR = 0.5  # standard deviations from the forward
_STEEPEST_SMILE = 6.0


def are_sides_swapped(options: Options) -> bool:
    """Whether calls gain on puts as the strike rises, which no market's do."""
    live = options.only(options.is_live & ~options.is_vol)
    live = live.only(np.lexsort((live.strikes, live.expiries, live.is_call)))
    is_next = (np.diff(live.expiries) == 0) & (live.is_call[1:] == live.is_call[:-1])
    steps = np.diff(np.where(live.is_call, live.mids, -live.mids))[is_next]
    return bool(np.sum(steps > 0) > max(3 * np.sum(steps < 0), _FEWEST))


def is_in_coin(options: Options, levels: np.ndarray, *, is_said: bool) -> bool:
    """Whether prices are in units of the underlying, whose own price is about `levels`.

    Options in the money show it. With none, the file must say so.
    """
    is_priced = options.is_live & ~options.is_vol
    if not is_priced.any() or np.median(levels) < _LEAST_COIN:
        return False
    payoffs, mids = options.payoffs(levels), options.mids
    if (is_deep := is_priced & (payoffs > _DEEP * levels)).any():
        fits = (mids < payoffs / 2) & (mids * levels > payoffs / 2) & (mids < 1 + payoffs / levels)
        return bool(np.mean(fits[is_deep]) > 0.75)
    return is_said and bool(np.all(mids[is_priced] < 1))


def coin_forwards(options: Options) -> dict[float, float]:
    """By expiry. In coin, a call less a put is `1 - strike / forward`."""
    live = options.only(options.is_live & ~options.is_vol)
    twins = live.twins()
    shares = 1 - live.mids + live.mids[twins]
    is_pair = live.is_call & (twins >= 0) & (shares > 0)
    forwards, expiries = live.strikes[is_pair] / shares[is_pair], live.expiries[is_pair]
    return {x: float(np.median(forwards[expiries == x])) for x in np.unique(expiries).tolist()}


def in_money(options: Options, coin_values: np.ndarray) -> Options:
    factors = np.where(options.is_vol, 1.0, coin_values)
    return replace(options, bids=options.bids * factors, asks=options.asks * factors)


def rules_out_early_exercise(options: Options, spot: float) -> bool:
    """Whether many of one expiry are offered for less than they would pay today."""
    payoffs = options.payoffs(spot)
    is_deep = options.is_live & ~options.is_vol & (payoffs > _DEEP * spot)
    is_cheap = is_deep & (options.asks < payoffs - _STALE * spot)
    for expiry in np.unique(options.expiries[is_cheap]):
        for side in options.is_call, ~options.is_call:
            own = side & (options.expiries == expiry)
            if np.sum(is_cheap & own) >= max(_FEWEST, np.sum(is_deep & own) / 4):
                return True
    return False


def look_like_prices(options: Options) -> bool:
    """Whether volatilities only fall or only rise with the strike, and by more than any smile."""
    for expiry in np.unique(options.expiries):
        own = options.only((options.expiries == expiry) & options.is_live)
        values = own.mids[np.argsort(own.strikes)]
        is_steep = len(values) >= _FEWEST and values.max() > _STEEPEST_SMILE * values.min()
        if is_steep and (np.all(np.diff(values) <= 0) or np.all(np.diff(values) >= 0)):
            return True
    return False


def price_ratio(options: Options, market: Market, vols: np.ndarray) -> float:
    """The first expiry's time values near the money, over those at `vols`. It is 1 with none there.

    With the deviation `s` and `a = |log(K / F)| / s`, a time value is nearly Bachelier's,
    `D sqrt(F K) s (n(a) - a N(-a))`.
    """
    forwards, discounts = (x(market, options.expiries) for x in (forwards_in, discounts_in))
    deviations = vols * np.sqrt(options.expiries)
    distances = abs(np.log(options.strikes / forwards)) / deviations
    is_near = (options.expiries == options.expiries.min()) & (distances < _NEAR)
    normal = NormalDist()
    shapes = np.array([normal.pdf(a) - a * normal.cdf(-a) for a in distances[is_near]])
    scales = discounts * np.sqrt(forwards * options.strikes) * deviations
    time_values = options.mids - discounts * np.maximum(options.payoffs(forwards), 0)
    return float(np.median((time_values / scales)[is_near] / shapes)) if is_near.any() else 1.0
