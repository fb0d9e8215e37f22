"""Europeans under Heston's model, through their life cycle: one trade on a row of spots."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxbarrier._terms import with_fields
from jaxbarrier.contracts.european import European
from jaxbarrier.contracts.payoffs import Custom
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.heston.characteristic import Law
from jaxbarrier.formulas.heston.fourier import band_value
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.curves import flattened
from jaxbarrier.pricers.payoffs import band_from, settled_value
from jaxbarrier.pricers.time_left import TimeLeft


def european(contract: European, market: Market, resolution: Resolution) -> Array:
    if isinstance(contract.payoff, Custom):
        raise ValueError(
            "a Custom payoff has no method under a Heston: give it as calls, puts and digitals"
        )
    model, shape = market.vol, market.spot.shape
    # On expiry day only today's variance matters, and only to theta.
    today = with_fields(market, {"vol": model._as_vol(model.variance)})
    plain = flattened(today, contract.expiry)
    life = TimeLeft.until(contract.expiry, plain)
    payoff = jax.tree.map(lambda number: jnp.broadcast_to(number, shape), contract.payoff)
    law = Law(
        variance=model.variance,
        long_variance=model.long_variance,
        reversion=model.reversion,
        vol_of_vol=model.vol_of_vol,
        correlation=model.correlation,
        time=life.motion.time,
    )
    # With no time left the integral is thrown away, and a law with every moment stands in.
    law = law._replace(vol_of_vol=jnp.where(life.running, law.vol_of_vol, 0.0))
    forward = plain.spot * jnp.exp((plain.rate - plain.dividend) * law.time)
    expected = band_value(law, band_from(payoff, forward), shape, resolution.loops)
    settled = settled_value(payoff, plain, life, jnp.ones_like(life.running))
    return life.unless_expired(jnp.where(life.running, life.discount * expected, settled))
