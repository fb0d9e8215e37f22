"""What a market says of one expiry: its forward, its discounting and its implied volatilities."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from calibration import _black
from jaxbarrier import Call, Curve, European, Market
from jaxbarrier._internal import call_or_put, resolution_for, traced_prices, with_fields


def integral(value: Curve | Array, start: Array, end: Array, power: int = 1) -> Array:
    """Of that `power` of a rate or a volatility. An `end` on a knot has the slope before it."""
    if not isinstance(value, Curve):
        return value**power * (end - start)
    inner = [(0, 0)] * (value.times.ndim - 1)
    opens = jnp.pad(value.times[..., :-1], [*inner, (1, 0)], constant_values=-jnp.inf)
    closes = jnp.pad(value.times[..., :-1], [*inner, (0, 1)], constant_values=jnp.inf)
    start, end = jnp.asarray(start)[..., None], jnp.asarray(end)[..., None]
    lengths = jnp.where(end <= closes, end, closes) - jnp.where(start >= opens, start, opens)
    return jnp.sum(value.values**power * jnp.where(lengths > 0, lengths, 0.0), axis=-1)


class Expiry(NamedTuple):
    """The years of `life` until it, the `forward`, and the discount factor of each currency."""

    life: Array
    forward: Array
    discount: Array
    foreign_discount: Array

    @classmethod
    def of(cls, expiry: Array, market: Market) -> "Expiry":
        with jax.numpy_rank_promotion("allow"):
            discount = jnp.exp(-integral(market.rate, market.time, expiry))
            foreign_discount = jnp.exp(-integral(market.dividend, market.time, expiry))
            forward = market.spot * foreign_discount / discount
            return cls(expiry - market.time, forward, discount, foreign_discount)


def implied_vols(strike: Array, expiry: Array, market: Market, *, reversible: bool) -> Array:
    """Those of the market's own prices, each from the side that is out of the money."""
    ahead = Expiry.of(expiry, market)
    with jax.numpy_rank_promotion("allow"):
        strike, forward = jnp.broadcast_arrays(strike, ahead.forward)
    terms = {"payoff": call_or_put(strike >= forward, strike), "expiry": expiry}
    option = with_fields(European(Call(1), 1)._general(market), terms)
    price = traced_prices(option, market, resolution_for(reversible=reversible))
    with jax.numpy_rank_promotion("allow"):
        value = price / (ahead.discount * jnp.sqrt(forward * strike))
        distance = jnp.where(strike >= forward, 1, -1) * jnp.log(strike / forward)
        distance = jnp.broadcast_to(distance, value.shape)
        return _black.deviation(distance, value) / jnp.sqrt(ahead.life)
