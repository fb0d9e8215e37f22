"""Americans through their life cycle."""

import jax.numpy as jnp
from jax import Array

from jaxbarrier.contracts.american import American
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.american_plain import plain_prices


def flat_prices(contract: American, market: Market, resolution: Resolution) -> Array:
    return plain_prices(contract, market, resolution) * (1 if contract._has_no_barrier else jnp.nan)
