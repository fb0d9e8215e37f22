"""The exchange option as a put on one asset, by the Esscher identity (Margrabe; Gerber et al.)."""

import jax
import jax.numpy as jnp

from jaxbarrier._checks import SMALLEST_VOL, common_shape, nan_unless
from jaxbarrier._terms import all_rules, trade_shapes
from jaxbarrier.contracts.european import European
from jaxbarrier.contracts.exchange import Exchange
from jaxbarrier.contracts.payoffs import Put
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.pair import PairMarket


def as_put(contract: Exchange, market: PairMarket) -> tuple[European, Market]:
    """With the first asset as numeraire, its dividend is the interest rate."""
    shape = common_shape(trade_shapes(contract, market))
    market = jax.tree.map(lambda number: jnp.broadcast_to(number, shape), market)
    first, second = market.vols
    variance = (first - second) ** 2 + 2 * (1 - market.correlation) * first * second
    # Assets that move as one leave a forward, which the least volatility prices as well.
    least = (2 * SMALLEST_VOL) ** 2
    vol = jnp.sqrt(jnp.where(variance > least, variance, least))
    single = Market(
        spot=market.spots[1],
        vol=nan_unless(all_rules(market), vol, market),
        rate=market.dividends[0],
        dividend=market.dividends[1],
        time=market.time,
    )
    return European(Put(market.spots[0]), contract.expiry), single
