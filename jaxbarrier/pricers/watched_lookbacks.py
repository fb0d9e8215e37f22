"""Lookbacks on fixings, over a window or under curves, for the trades that share one pass."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from jaxbarrier.contracts.dates import SAME_DATE
from jaxbarrier.contracts.lookbacks import FixedLookback, FloatingLookback, Lookback
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.numerics.special import log_ratio
from jaxbarrier.formulas.reflection import backward
from jaxbarrier.formulas.reflection.walk import Leg, Local, is_endless, steps_of_distance
from jaxbarrier.markets.market import CURVED, Market
from jaxbarrier.pricers.curves import discount_over, value_up_to
from jaxbarrier.pricers.same_date import is_after
from jaxbarrier.pricers.timeline import steps_until
from jaxbarrier.pricers.watching import Sides, Watch


class Standing(NamedTuple):
    """A `leg`, and by trade its extreme's `level` and whether that `is_passed` by today's spot.

    `before` and `after` are the distances to the extreme on either side of that.
    """

    leg: Leg
    level: Array
    before: Array
    after: Array
    is_passed: Array

    def settled(self, is_due: Array) -> Local:
        """What the leg pays, if it `is_due` today."""
        distance = jnp.where(is_due & ~is_endless(self.after), self.after, 0.0)
        return Local.of(Partial(Leg.paid, self.leg), distance, jnp.ones_like(distance))

    def seen_from_before(self, found: Local, instant: Array, market: Market) -> Array:
        """The value `found` on a date, an `instant` before it. That gives theta its limit.

        A distance that the date takes to 0 ends there however it moves.
        """
        just_before = market.time - SAME_DATE
        vol, rate, dividend = (value_up_to(getattr(market, x), just_before) for x in CURVED)
        drift = -self.leg.side * (rate - dividend + vol * vol / 2)
        moves = jnp.where(self.is_passed, 0.0, drift * found.slope + vol**2 / 2 * found.curvature)
        return found.value + instant * (moves - dividend * found.value)


LegValues = Callable[[Standing], tuple[Array, Array]]
"""By trade: the value of a leg in shares, and that of 1 in cash when the leg is paid."""


def _not_below_zero(value: Array) -> Array:
    """For a difference that only rounding can make negative. Its derivatives stay."""
    return value - lax.stop_gradient(jnp.where(value < 0, value, 0.0))


def from_legs(contract: Lookback, spot: Array, watch: Watch, leg_values: LegValues) -> Array:
    """A fixed strike is the extreme less cash, and a `HighLow` is one extreme less the other."""
    fraction = contract.fraction if isinstance(contract, FloatingLookback) else None

    def one_side(own: Sides) -> tuple[Array, Array]:
        before = own.side * log_ratio(own.level, spot)
        is_passed = own.is_passed(spot, watch)
        # No price can pass a put's strike of 0, and what is paid then is not used.
        after = jnp.where(is_passed | (is_endless(before) & (before > 0)), 0.0, before)
        leg = Leg(own.side, fraction)
        shares, cash = leg_values(Standing(leg, own.level, before, after, is_passed))
        return spot * shares, cash

    sides = Sides.of(contract, spot, watch)
    legs, cash = lax.map(one_side, sides)
    if isinstance(contract, FloatingLookback):
        return _not_below_zero(legs[0])
    if isinstance(contract, FixedLookback):
        side, strike = sides.side[0], contract.payoff.strike
        value = _not_below_zero(side * (legs[0] - strike * cash[0]))
        return jnp.where((side < 0) & (strike == 0), 0.0, value)
    return _not_below_zero(legs[0] - legs[1])


def lookback(contract: Lookback, market: Market, resolution: Resolution) -> Array:
    watch = Watch.of(contract, market.time, contract.expiry)
    running = is_after(contract.expiry, market.time)
    expiry = jnp.where(running, contract.expiry, market.time + 1)
    windows, fixings = watch.barriers(lower=jnp.ones(()), upper=None)
    _, steps = steps_until(expiry, windows, [fixings], watch.on_the_day(market), jnp.ones(()))
    interest = jnp.where(running, steps.rate @ steps.live_duration, 0.0)
    cash = jnp.exp(-interest) * discount_over(watch.instant, market)

    def leg_values(standing: Standing) -> tuple[Array, Array]:
        leg, starts = standing.leg, standing.after
        walk = steps_of_distance(steps, leg.side)
        to_come = backward.value(resolution, walk, leg, starts, has_window=windows is not None)
        found = jax.tree.map(partial(jnp.where, running), to_come, standing.settled(~running))
        return standing.seen_from_before(found, watch.instant, market), cash

    value = from_legs(contract, market.spot, watch, leg_values)
    return jnp.where(is_after(market.time, contract.expiry), 0.0, value)
