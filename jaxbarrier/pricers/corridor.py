"""Corridor options through their life cycle, for one trade."""

import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.contracts.barrier import both_sides
from jaxbarrier.contracts.choices import is_chosen, select
from jaxbarrier.contracts.corridor import CorridorOption
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.numerics.special import log_ratio
from jaxbarrier.formulas.occupation import inversion
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.time_left import TimeLeft


def corridor_option(option: CorridorOption, market: Market, resolution: Resolution) -> Array:
    life, strike = TimeLeft.until(option.expiry, market), option.payoff.strike - option.accrued
    lower, upper = map(jnp.asarray, both_sides(option.lower, option.upper).values())

    def undiscounted(spot: Array) -> Array:
        levels = log_ratio(lower, spot), log_ratio(upper, spot)
        waves = inversion.Wave.both(life.motion.drift, market.vol, *levels)
        call, mean = inversion.call_and_mean(waves, strike, life.motion.time)
        # On expiry day no time remains. Its term is there to give theta its limit.
        last = jnp.where((spot > lower) & (spot < upper), life.remaining, 0.0)
        call = jnp.where(life.running, call, jnp.where(strike <= 0, last - strike, 0.0))
        mean = jnp.where(life.running, mean, last)
        put = jnp.where(strike > 0, call - mean + strike, 0.0)
        return select(is_chosen(option.payoff._right, "call"), call, put)

    return life.unless_expired(life.discount * lax.map(undiscounted, market.spot))
