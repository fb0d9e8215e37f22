"""Europeans under Heston's model, through their life cycle: one trade on a row of spots."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxbarrier._terms import with_fields
from jaxbarrier.contracts.european import European
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.heston.characteristic import Law
from jaxbarrier.formulas.heston.fourier import Among, band_value
from jaxbarrier.formulas.numerics.loops import Loops
from jaxbarrier.formulas.numerics.special import log_ratio
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.curves import flattened
from jaxbarrier.pricers.payoffs import band_from, settled_value
from jaxbarrier.pricers.time_left import TimeLeft


def one_option(
    contract: European, market: Market, loops: Loops, among: Among | None = None
) -> Array:
    """All its numbers are scalars. Its strike may lie `among` two others, for a shared path."""
    model = market.vol
    plain = flattened(market, contract.expiry)
    life = TimeLeft.until(contract.expiry, plain)
    law = Law(
        variance=model.variance,
        long_variance=model.long_variance,
        reversion=model.reversion,
        # With no time left the integral is thrown away, and a law with every moment stands in.
        vol_of_vol=jnp.where(life.running, model.vol_of_vol, 0.0),
        correlation=model.correlation,
        time=life.motion.time,
    )
    forward = plain.spot * jnp.exp((plain.rate - plain.dividend) * law.time)
    levels = among and (log_ratio(among[0], forward), log_ratio(among[1], forward))
    expected = band_value(law, band_from(contract.payoff, forward), loops, levels)
    settled = settled_value(contract.payoff, plain, life, jnp.ones_like(life.running))
    return life.unless_expired(jnp.where(life.running, life.discount * expected, settled))


def european(contract: European, market: Market, resolution: Resolution) -> Array:
    def at(spot: Array) -> Array:
        return one_option(contract, with_fields(market, {"spot": spot}), resolution.loops)

    # An axis of length 1 would hinder the loops over trades.
    return at(market.spot[0])[None] if len(market.spot) == 1 else jax.vmap(at)(market.spot)
