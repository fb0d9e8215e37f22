"""Lookbacks under a `LocalVol` or cash dividends, as integrals of touch prices. For one trade.

For the highest price `M`, that so far `H`, and the final price `S`,

    max(H, M) = H + integral over h > H of [M >= h] dh,
    (f max(H, M) - S)+ = f H - S + f * integral over h > H of [M >= h or S > f h] dh.

The lowest price is the mirror image. Each level `h` takes one pass of a barrier.
Verified in tests/pricers/test_lookbacks_by_touches.py.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from jaxbarrier._terms import unchecked, with_fields
from jaxbarrier.contracts.barrier import Rebate
from jaxbarrier.contracts.dates import SAME_DATE
from jaxbarrier.contracts.lookbacks import Lookback
from jaxbarrier.contracts.payoffs import Cash, GeneralPayoff, Payoff
from jaxbarrier.contracts.schedule import ScheduledBarrier
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.numerics.panels import gauss_rule
from jaxbarrier.formulas.reflection.levels import MOST_PANELS, cuts_beyond
from jaxbarrier.formulas.reflection.walk import Leg, is_endless
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.curves import flattened, value_up_to, vol_at_spot
from jaxbarrier.pricers.same_date import is_after, vanished
from jaxbarrier.pricers.scheduled import scheduled_barrier
from jaxbarrier.pricers.time_left import TimeLeft
from jaxbarrier.pricers.timeline import steps_until, surface_on
from jaxbarrier.pricers.watched_lookbacks import Standing, from_legs
from jaxbarrier.pricers.watching import Watch


class _Quadrature(NamedTuple):
    """The `nodes` of a panel of levels, and the `depth` in deviations to which levels go."""

    nodes: int
    depth: float


_QUADRATURES = {
    "fast": _Quadrature(nodes=6, depth=4.5),
    "standard": _Quadrature(nodes=14, depth=5.5),
    "fine": _Quadrature(nodes=24, depth=6.5),
}
_ORDERS = np.arange(3)


@cache
def _to_left_end(size: int) -> np.ndarray:
    """By node, its weight in the value at -1 and in the first two derivatives there."""
    series = gauss_rule(size).to_chebyshev.T
    return np.array([chebyshev.chebval(-1, chebyshev.chebder(series, n)) for n in _ORDERS]).T


class _Touches(NamedTuple):
    """The barriers of one `leg`, with levels on so many `panels` between the `cuts`."""

    leg: Leg
    watch: Watch
    expiry: Array
    market: Market
    cuts: Array
    panels: Array

    def _payoff(self, level: Array, is_share: Array) -> Payoff:
        if self.leg.fraction is None:
            return Cash(0)
        strike, is_high = self.leg.fraction * level, self.leg.side > 0
        return GeneralPayoff.of(
            power=is_share * 1.0,
            scale=1,
            above=jnp.where(is_high & ~is_share, strike, -jnp.inf),
            below=jnp.where(is_high | is_share, jnp.inf, strike),
        )

    def barrier(self, level: Array, is_share: Array) -> ScheduledBarrier:
        """It pays the integrand at this `level`; or if it `is_share`, the final price."""
        windows, fixings = self.watch.barriers(
            lower=jnp.where((self.leg.side < 0) & ~is_share, level, 0.0),
            upper=jnp.where((self.leg.side > 0) & ~is_share, level, jnp.inf),
        )
        return unchecked(
            ScheduledBarrier,
            payoff=self._payoff(level, is_share),
            expiry=self.expiry,
            windows=windows,
            fixings=fixings,
            knock="out",
            rebate=Rebate(lower=1, upper=1, at="expiry"),
            touched=None,
        )


class _Sums(NamedTuple):
    """The `integral`, and the value of the final `share`.

    Then the integrand at the first level: its `delta`, its value and two derivatives in the level.
    """

    integral: Array
    share: Array
    delta: Array
    first: Array
    slope: Array
    curvature: Array


def _one_level(resolution: Resolution, index: Array, touches: _Touches) -> Array:
    """Its part in each of the `_Sums`. The index after the last level stands for the share."""
    size, market = _QUADRATURES[resolution.accuracy].nodes, touches.market
    rule, (panel, node) = gauss_rule(size), divmod(index, size)
    near, far, is_share = touches.cuts[panel], touches.cuts[panel + 1], panel == touches.panels
    barrier = touches.barrier(rule.spread(near, far)[node], is_share)

    def price(spot: Array) -> Array:
        return scheduled_barrier(barrier, with_fields(market, {"spot": spot}), resolution)[0]

    value, delta = jax.jvp(price, (market.spot,), (jnp.ones(1),))
    half = jnp.where(is_share, 1.0, (far - near) / 2)
    weight = jnp.where(is_share, 0.0, abs(half) * jnp.asarray(rule.weights)[node])
    to_first = jnp.asarray(_to_left_end(size))[node] / half**_ORDERS
    to_first = jnp.where((panel == 0) & ~is_share, to_first, 0.0)
    sums = _Sums(weight * value, is_share * value, to_first[0] * delta, *(to_first * value))
    return jnp.stack(sums)


def _sums(touches: _Touches, running: Array, resolution: Resolution) -> _Sums:
    size, is_feasible = _QUADRATURES[resolution.accuracy].nodes, touches.panels <= MOST_PANELS
    count = (running & is_feasible) * (touches.panels * size + (touches.leg.fraction is not None))
    term, shape = partial(_one_level, resolution), (len(_Sums._fields),)
    sums = resolution.loops.sum(term, shape, MOST_PANELS * size + 1, 0, count, touches)
    return _Sums(*sums * jnp.where(running & ~is_feasible, jnp.nan, 1.0))


def _with_moving_start(sums: _Sums, side: Array, start: Array, cash: Array) -> Array:
    """`side` times the `start`, plus the integral beyond it.

    The levels stand still under differentiation, and Taylor's series covers the start's move.
    """
    move, by_order = vanished(start), (sums.first, sums.slope, sums.curvature)
    swept = sum(x * move ** (n + 1) / math.factorial(n + 1) for n, x in enumerate(by_order))
    return side * (start * cash - swept) + sums.integral


def _rise_before_fixing(sums: _Sums, side: Array, cash: Array, market: Market) -> Array:
    """A year's worth of what that gains, just before a fixing, from a start that is the spot."""
    spot, just_before = market.spot[0], market.time - SAME_DATE
    carry = value_up_to(market.rate, just_before) - value_up_to(market.dividend, just_before)
    variance = (spot * vol_at_spot(market, just_before)[0]) ** 2
    return side * (carry * spot * (cash - sums.first) - variance * (sums.delta + sums.slope / 2))


def lookback(contract: Lookback, market: Market, resolution: Resolution) -> Array:
    watch, spot = Watch.of(contract, market.time, contract.expiry), market.spot[0]
    reference, running = lax.stop_gradient(spot), is_after(contract.expiry, market.time)
    expiry = jnp.where(running, contract.expiry, market.time + 1)
    windows, fixings = watch.barriers(lower=jnp.ones(()), upper=None)
    timeline, steps = steps_until(expiry, windows, [fixings], market, reference)
    surface = surface_on(timeline, market.vol, reference)
    plain = flattened(market, contract.expiry)
    cash = TimeLeft.until(contract.expiry, plain).discount

    def leg_values(standing: Standing) -> tuple[Array, Array]:
        leg, (place,), (is_passed,) = standing.leg, standing.after, standing.is_passed
        depth = _QUADRATURES[resolution.accuracy].depth
        places, count = cuts_beyond(steps, surface, leg, place, depth)
        cuts = reference * jnp.exp(leg.side * places)
        start = jnp.where(is_endless(standing.before[0]), cuts[0], standing.level[0])
        start = jnp.where(is_passed, spot, start)
        sums = _sums(_Touches(leg, watch, expiry, market, cuts, count), running, resolution)
        value = _with_moving_start(sums, leg.side, start, cash[0])
        value += is_passed * watch.instant * _rise_before_fixing(sums, leg.side, cash[0], market)
        if leg.fraction is None:
            value *= leg.side
        else:
            value = leg.fraction * value - leg.side * sums.share
        settled = standing.seen_from_before(standing.settled(~running), watch.instant, plain)
        return jnp.where(running, value / market.spot, settled), cash

    value = from_legs(contract, market.spot, watch, leg_values)
    return jnp.where(is_after(market.time, contract.expiry), 0.0, value)
