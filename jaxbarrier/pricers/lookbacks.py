"""Lookbacks, as plain options and a premium, at a date or at an exponential time."""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.contracts.lookbacks import FixedLookback, FloatingLookback, HighLow
from jaxbarrier.contracts.market import Market
from jaxbarrier.contracts.payoffs import Call, Payoff, Put
from jaxbarrier.formulas import _lookback
from jaxbarrier.formulas._motion import Corridor
from jaxbarrier.formulas._special import log_ratio
from jaxbarrier.pricers.life import Life
from jaxbarrier.pricers.payoffs import payoff_value

Lookback = FixedLookback | FloatingLookback | HighLow


class Horizon(NamedTuple):
    """The values of what is paid at one expiry: 1, a share, a payoff, and a lookback's premium."""

    cash: Array
    share: Array
    plain: Callable[[Payoff], Array]
    premium: Callable[[int, Array, Array], Array]

    @classmethod
    def dated(cls, life: Life, market: Market) -> Self:
        def plain(payoff: Payoff) -> Array:
            untouched = jnp.zeros_like(life.running)
            return payoff_value(payoff, market, life, Corridor(), "all", untouched)

        def premium(side: int, reach: Array, margin: Array) -> Array:
            return jnp.where(life.running, _lookback.premium(life.motion, side, reach, margin), 0.0)

        share = market.spot * jnp.exp(-market.dividend * life.remaining)
        return cls(life.discount, share, plain, premium)


def _further(side: int, level: Array, other: Array) -> Array:
    """The higher if `side` is 1, else the lower. A tie takes `level`, which then has the risk."""
    return jnp.where(side * (other - level) > 0, other, level)


def _so_far(side: int, extreme: Array | None, spot: Array) -> Array:
    """Greeks hold the extreme fixed, also where it is left to be the spot."""
    return lax.stop_gradient(spot) if extreme is None else _further(side, extreme, spot)


def _floating(horizon: Horizon, spot: Array, side: int, extreme: Array, fraction: Array) -> Array:
    # Beyond a fraction of 1 the option is sure to pay, and is a multiple of that plus shares.
    sure = side * (fraction - 1) > 0
    inner, multiple = jnp.where(sure, 1.0, fraction), jnp.where(sure, fraction, 1.0)
    reach, margin = side * log_ratio(extreme, spot), -side * log_ratio(inner, jnp.ones_like(inner))
    value = horizon.plain((Put if side > 0 else Call)(inner * extreme))
    value += spot * horizon.premium(side, reach, margin)
    return multiple * value + side * (multiple - 1) * horizon.share


def lookback_value(contract: Lookback, spot: Array, horizon: Horizon) -> Array:
    if isinstance(contract, HighLow):
        one = jnp.ones_like(spot)
        high = _floating(horizon, spot, 1, _so_far(1, contract.high, spot), one)
        return high + _floating(horizon, spot, -1, _so_far(-1, contract.low, spot), one)
    if isinstance(contract, FloatingLookback):
        side = 1 if contract.kind == "put" else -1
        extreme = _so_far(side, contract.extreme, spot)
        return _floating(horizon, spot, side, extreme, contract.fraction)
    side, strike = 1 if isinstance(contract.payoff, Call) else -1, contract.payoff.strike
    level = _further(side, _so_far(side, contract.extreme, spot), strike)
    premium = spot * horizon.premium(side, side * log_ratio(level, spot), jnp.zeros_like(spot))
    locked_in = side * (level - strike) * horizon.cash
    return locked_in + horizon.plain(type(contract.payoff)(level)) + premium


def lookback(contract: Lookback, market: Market) -> Array:
    life = Life.until(contract.expiry, market)
    return life.unless_expired(lookback_value(contract, market.spot, Horizon.dated(life, market)))
