"""Hands one trade's steps to the passes under Heston's model."""

import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.contracts.barrier import Rebate
from jaxbarrier.contracts.payoffs import Custom, Payoff
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.convolution.steps import Claim, Steps
from jaxbarrier.formulas.numerics.special import log_ratio
from jaxbarrier.formulas.stochastic import plan, refinement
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


def _problem(steps: Steps, claim: Claim, market: Market, is_wanted: Array) -> tuple[Problem, Array]:
    """And the places of the spots."""
    places = log_ratio(market.spot, lax.stop_gradient(market.spot[0]))
    dynamics = Dynamics(*(getattr(market.vol, name) for name in Dynamics._fields))
    starts = lax.stop_gradient(jnp.array([places.min(), places.max()]))
    return Problem(steps, dynamics, claim, starts, is_wanted), places


def by_column(
    steps: Steps,
    claim: Claim,
    market: Market,
    resolution: Resolution,
    *,
    size: Array,
    is_wanted: Array,
    columns: int = 1,
    may_slope: bool = False,
) -> Array:
    """By column and spot. Unless it `is_wanted`, no time is spent and the result is not to be used.

    Levels are logarithms of price over the first spot.
    """
    problem, places = _problem(steps, claim, market, is_wanted)
    fineness = heston_fineness_of(resolution)._replace(columns=columns, may_slope=may_slope)
    return refinement.by_column(fineness, problem, places, size, market.spot[0])


def out_of_reach(steps: Steps, claim: Claim, market: Market, resolution: Resolution) -> Array:
    """Whether no path that counts comes near any level."""
    steps, dynamics, claim, starts, _ = _problem(steps, claim, market, jnp.asarray(True))[0]
    grade = heston_fineness_of(resolution).grades[-1]
    return plan.out_of_reach(grade, *lax.stop_gradient((steps, dynamics, claim, starts)))
