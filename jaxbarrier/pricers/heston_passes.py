"""Hands one trade's steps to the passes under Heston's model."""

import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.contracts.barrier import Rebate
from jaxbarrier.contracts.payoffs import Custom, Payoff
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.convolution.steps import Claim, Steps
from jaxbarrier.formulas.diffusion.barriers import Values, Wanted
from jaxbarrier.formulas.numerics.special import log_ratio
from jaxbarrier.formulas.stochastic import refinement
from jaxbarrier.formulas.stochastic.backward import Problem
from jaxbarrier.formulas.stochastic.dynamics import Dynamics
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.accuracy import heston_fineness_of
from jaxbarrier.pricers.payoffs import paid, powers


def size_of(payoff: Payoff, rebate: Rebate | None, spot: Array) -> Array:
    """What errors are measured against: the spot for a call or a put, and else what is paid."""
    if isinstance(payoff, Custom):
        prices = jnp.outer(jnp.array([spot, *payoff.kinks]), jnp.geomspace(0.5, 2, 16))
        size = abs(paid(payoff, prices, jnp.ones(prices.shape, bool))).max()
    else:
        amounts = [amount for _, amount in powers(payoff, spot).terms]
        size = abs(jnp.where(amounts[0] != 0, amounts[0], amounts[-1]))
    rebates = [] if rebate is None else [rebate.lower, rebate.upper, rebate.untouched]
    return abs(jnp.array([size, *rebates])).max()


def values(
    steps: Steps,
    claim: Claim,
    market: Market,
    resolution: Resolution,
    *,
    size: Array,
    wanted: Wanted,
    columns: int = 1,
    may_slope: bool = False,
) -> Values:
    """By column and spot, for payments of about that `size`. Levels are over the first spot."""
    places = log_ratio(market.spot, lax.stop_gradient(market.spot[0]))
    dynamics = Dynamics(*(getattr(market.vol, name) for name in Dynamics._fields))
    fineness = heston_fineness_of(resolution)._replace(columns=columns, may_slope=may_slope)
    problem = Problem(
        steps, dynamics, claim, starts=jnp.zeros(2)
    )  # each group of spots sets its own
    return refinement.values(fineness, problem, places, wanted, size=size, spot=market.spot[0])
