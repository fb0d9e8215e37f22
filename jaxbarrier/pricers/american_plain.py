"""Plain Americans on a flat market. A call is a put on the other asset (McDonald and Schroder):

call(S, K, r, q) = put(K, S, q, r)
"""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier._checks import common_shape, nan_unless
from jaxbarrier._terms import all_rules, trade_shapes
from jaxbarrier.contracts.american import American
from jaxbarrier.contracts.choices import is_chosen
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.exercise.boundary import Orders, Put
from jaxbarrier.formulas.exercise.premium import has_two_boundaries, put_value
from jaxbarrier.formulas.numerics.special import log_ratio
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.time_left import TimeLeft

ORDERS = {
    "fast": Orders(nodes=8, points=8, premium=12),
    "standard": Orders(nodes=14, points=10, premium=20),
    "fine": Orders(nodes=22, points=24, premium=36),
}
_TRADES_AT_ONCE = 32  # their integrands stay in a CPU's cache


class AsPut(NamedTuple):
    """The trade is worth `size` times this `put` with the strike 1, at the log-price `position`."""

    put: Put
    size: Array
    position: Array

    @classmethod
    def of(cls, contract: American, market: Market, life: Array) -> Self:
        is_call, strike = is_chosen(contract.payoff._right, "call"), contract.payoff.strike
        put = Put(
            rate=jnp.where(is_call, market.dividend, market.rate),
            dividend=jnp.where(is_call, market.rate, market.dividend),
            vol=market.vol,
            life=life,
        )
        position = sign_of(contract) * log_ratio(strike, market.spot)
        return cls(put, jnp.where(is_call, market.spot, strike), position)


def sign_of(contract: American) -> Array:
    return jnp.where(is_chosen(contract.payoff._right, "call"), 1.0, -1.0)


def intrinsic_value(contract: American, spot: Array) -> Array:
    gain = sign_of(contract) * (spot - contract.payoff.strike)
    return jnp.where(gain > 0, gain, 0.0)


def at_least(value: Array, floor: Array) -> Array:
    """For a `floor` that the true value may touch, so that the method's error could cross it."""
    return value + lax.stop_gradient(jnp.maximum(floor - value, 0))


def value_on_expiry_day(
    contract: American, market: Market, life: TimeLeft, untouched: Array | float = 0.0
) -> Array:
    """No time remains, but the gain from waiting gives theta its limit. The `market` is flat."""
    intrinsic = intrinsic_value(contract, market.spot)
    interest = market.rate * contract.payoff.strike - market.dividend * market.spot
    gain = jnp.where(intrinsic > 0, sign_of(contract) * interest, 0.0)
    is_held = (untouched > 0) | ((untouched == 0) & (gain > 0))
    return intrinsic + jnp.where(is_held, life.remaining * gain + untouched * life.discount, 0.0)


def _prices(contract: American, market: Market, orders: Orders) -> Array:
    """For fields that are rows of one length."""
    life, intrinsic = (
        TimeLeft.until(contract.expiry, market),
        intrinsic_value(contract, market.spot),
    )
    put, size, position = AsPut.of(contract, market, life.motion.time)
    held, is_exercised = put_value(put, position, orders)
    value = jnp.where(is_exercised, intrinsic, at_least(size * held, intrinsic))
    value = jnp.where(has_two_boundaries(put), jnp.nan, value)
    return life.unless_expired(
        jnp.where(life.running, value, value_on_expiry_day(contract, market, life))
    )


def plain_prices(contract: American, market: Market, resolution: Resolution) -> Array:
    """Those of a batch, with no regard to barriers. NaN where there are two exercise boundaries."""
    shape = common_shape(trade_shapes(contract, market))
    size = math.prod(shape)
    if not size:
        return jnp.zeros(shape)
    block = min(size, _TRADES_AT_ONCE)

    def in_blocks(number: Array) -> Array:
        row = jnp.broadcast_to(jnp.asarray(number, float), shape).ravel()
        return jnp.pad(row, (0, -size % block), mode="edge").reshape(-1, block)

    def checked(trades: tuple[American, Market]) -> Array:
        value = _prices(*trades, ORDERS[resolution.accuracy])
        return nan_unless(all_rules(*trades), value, trades)

    return (
        lax.map(checked, jax.tree.map(in_blocks, (contract, market))).ravel()[:size].reshape(shape)
    )
