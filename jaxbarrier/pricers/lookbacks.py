"""Lookbacks, as plain options and a premium, at a date or at an exponential time."""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.contracts.choices import Flag, is_chosen, select
from jaxbarrier.contracts.lookbacks import FixedLookback, FloatingLookback, Lookback
from jaxbarrier.contracts.payoffs import Payoff, call_or_put
from jaxbarrier.formulas.flat import extremes
from jaxbarrier.formulas.numerics.special import log_ratio
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.payoffs import plain_value
from jaxbarrier.pricers.time_left import TimeLeft

Sign = Array | int
"""1 for the highest price, and -1 for the lowest."""


class Horizon(NamedTuple):
    """The values of what is paid at one expiry: 1, a share, a payoff, and a lookback's premium."""

    cash: Array
    share: Array
    plain: Callable[[Payoff], Array]
    premium: Callable[[Sign, Array, Array], Array]
    is_today: Flag = np.False_

    @classmethod
    def dated(cls, life: TimeLeft, market: Market) -> Self:
        def plain(payoff: Payoff) -> Array:
            return plain_value(payoff, market, life)

        def premium(side: Sign, reach: Array, margin: Array) -> Array:
            return jnp.where(life.running, extremes.premium(life.motion, side, reach, margin), 0.0)

        share = market.spot * jnp.exp(-market.dividend * life.remaining)
        return cls(life.discount, share, plain, premium, is_today=~life.running)


def further(side: Sign, level: Array, other: Array) -> Array:
    """The higher if `side` is 1, else the lower. A tie takes `level`, which then has the risk."""
    return jnp.where(side * (other - level) > 0, other, level)


def _so_far(side: Sign, extreme: Array | None, spot: Array, horizon: Horizon) -> Array:
    """Greeks hold the extreme fixed, also where it is left to be the spot.

    A spot on its extreme is sure to pass it, however soon expiry is. So in the limit, on expiry
    day, the spot has the risk.
    """
    held = lax.stop_gradient(spot) if extreme is None else extreme
    return select(horizon.is_today, further(side, spot, held), further(side, held, spot))


def _sign(on_highest: Flag) -> Sign:
    return select(on_highest, 1, -1)


def _floating(
    horizon: Horizon, spot: Array, on_highest: Flag, given: Array | None, fraction: Array
) -> Array:
    side = _sign(on_highest)
    extreme = _so_far(side, given, spot, horizon)
    # From a fraction of 1 on, the option is sure to pay, and is a multiple of that plus shares.
    sure = side * (fraction - 1) >= 0
    inner, multiple = jnp.where(sure, 1.0, fraction), jnp.where(sure, fraction, 1.0)
    reach, margin = side * log_ratio(extreme, spot), -side * log_ratio(inner, jnp.ones_like(inner))
    value = horizon.plain(call_or_put(~on_highest, inner * extreme))
    value += spot * horizon.premium(side, reach, margin)
    return multiple * value + side * (multiple - 1) * horizon.share


def _fixed(contract: FixedLookback, spot: Array, horizon: Horizon) -> Array:
    is_call, strike = is_chosen(contract.payoff._right, "call"), contract.payoff.strike
    side = _sign(is_call)
    level = further(side, _so_far(side, contract.extreme, spot, horizon), strike)
    premium = spot * horizon.premium(side, side * log_ratio(level, spot), jnp.zeros_like(spot))
    locked_in = side * (level - strike) * horizon.cash
    return locked_in + horizon.plain(call_or_put(is_call, level)) + premium


def lookback_value(contract: Lookback, spot: Array, horizon: Horizon) -> Array:
    if isinstance(contract, FixedLookback):
        return _fixed(contract, spot, horizon)
    if isinstance(contract, FloatingLookback):
        is_put = is_chosen(contract.kind, "put")
        return _floating(horizon, spot, is_put, contract.extreme, contract.fraction)
    whole = jnp.ones_like(spot)
    high = _floating(horizon, spot, np.True_, contract.high, whole)
    return high + _floating(horizon, spot, np.False_, contract.low, whole)


def lookback(contract: Lookback, market: Market) -> Array:
    life = TimeLeft.until(contract.expiry, market)
    return life.unless_expired(lookback_value(contract, market.spot, Horizon.dated(life, market)))
