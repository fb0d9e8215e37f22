"""Coupon notes, floors and corridor options through their life cycle, for one trade."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier._compiling import is_outermost
from jaxbarrier.contracts.european import Contract
from jaxbarrier.contracts.market import Market
from jaxbarrier.contracts.notes import CorridorOption, CouponNote, Note, StructuredFloor
from jaxbarrier.contracts.payoffs import Call
from jaxbarrier.contracts.schedule import SAME_DATE, Fixings, Windows
from jaxbarrier.formulas import _coupons, _occupation
from jaxbarrier.formulas._coupons import Periods
from jaxbarrier.formulas._loops import Loops
from jaxbarrier.formulas._mesh import Resolution
from jaxbarrier.formulas._special import log_ratio
from jaxbarrier.formulas._steps import Steps
from jaxbarrier.pricers.curves import flattened, search
from jaxbarrier.pricers.life import Life
from jaxbarrier.pricers.timeline import steps_until


def with_least_room(run: Callable[[Loops], Any], contract: Contract, loops: Loops) -> Any:
    """`run(loops)`. A note first tries the usual room for panels, where its result can be seen."""
    if isinstance(contract, Note) and is_outermost():
        found = run(loops._replace(roomy=False))
        if not np.isnan(jax.tree.leaves(found)[0]).any():
            return found
    return run(loops)


class _Standing(NamedTuple):
    """The steps to come, and the `period` of each: -1 before the first.

    By spot: whether a coupon is paid `today`, and whether the period that goes on is still `alive`.
    """

    steps: Steps
    period: Array
    starts: Array
    running: Array
    today: Array
    alive: Array

    @classmethod
    def of(cls, note: Note, market: Market) -> Self:
        dates, now, reference = note.dates, market.time, lax.stop_gradient(market.spot[0])
        running = dates[-1] - now > SAME_DATE
        window = Windows(dates[:1], dates[-1:], lower=note.lower[None], upper=note.upper[None])
        marks = Fixings(dates, lower=0)  # they only cut the window into periods
        timeline, steps = steps_until(
            jnp.where(running, dates[-1], now + 1), window, marks, market, reference
        )
        period = search(dates, (timeline.dates[:-1] + timeline.dates[1:]) / 2) - 1
        inside = (market.spot > note.lower) & (market.spot < note.upper)
        due = jnp.any(abs(dates[1:] - now) <= SAME_DATE)
        # On a coupon date the current period is the one that ends, and the next starts afresh.
        alive = inside & (period[0] >= 0) & (due | (not note.lost))
        today = inside & due & (not note.lost)
        return cls(steps, period, log_ratio(market.spot, reference), running, today, alive)

    def periods(self, mark: Array, final: Array) -> Periods:
        index, period = jnp.arange(len(self.period)), self.period
        opens = (period != jnp.roll(period, 1)) & (period >= 0)
        closes = (period != jnp.roll(period, -1)) | (index == self.steps.length - 1)
        return Periods(opens, closes, mark, final)

    def by_count(self, resolution: Resolution, coupons: Array, final: Array) -> Array:
        """By spot and by the count that includes today's coupon: the value of what is to come."""
        found = _coupons.by_count(resolution, self.steps, self.periods(coupons, final), self.starts)
        values = found[:, 0] + jnp.where(self.alive[:, None], found[:, 1], 0.0)
        return jnp.where(self.running, values, final[None])


def _value(note: Note, market: Market, resolution: Resolution, size: Array, paid: Array) -> Array:
    """Each coupon counts `size` towards the floor, and `paid` is handed out for it."""
    standing = _Standing.of(note, market)
    life = Life.until(note.dates[-1], flattened(market, note.dates[-1]))
    shortfall = note.floor - size * (note.earned + jnp.arange(len(note.dates)))
    final = life.discount[0] * jnp.where(shortfall > 0, shortfall, 0.0)
    steps = standing.steps
    live = jnp.arange(len(steps.rate)) < steps.length
    discounts = jnp.exp(-jnp.cumsum(jnp.where(live, steps.rate * steps.duration, 0.0)))
    values = standing.by_count(resolution, paid * discounts, final)
    today = paid * jnp.where(standing.running, 1.0, life.discount)  # gives theta its limit
    value = jnp.where(standing.today, values[:, 1] + today, values[:, 0])
    return jnp.where(market.time > note.dates[-1] + SAME_DATE, 0.0, value)


def coupon_note(note: CouponNote, market: Market, resolution: Resolution) -> Array:
    return _value(note, market, resolution, note.coupon, note.coupon)


def structured_floor(note: StructuredFloor, market: Market, resolution: Resolution) -> Array:
    return _value(note, market, resolution, jnp.ones(()), jnp.zeros(()))


def law(note: Note, market: Market, resolution: Resolution) -> Array:
    """By spot, the chance of each final count."""
    standing, counts = _Standing.of(note, market), jnp.arange(len(note.dates))
    # The chance of ending on the full count, from a count `c`, is that of `n - c` more.
    full = jnp.where(counts == counts[-1], 1.0, 0.0)
    to_come = standing.by_count(resolution, jnp.zeros(len(standing.period)), jnp.append(full, 0))
    more = counts[None, :] - (note.earned.astype(int) + standing.today)[:, None]
    return jnp.take_along_axis(to_come, jnp.where(more < 0, len(counts), counts[-1] - more), axis=1)


def joint_chances(note: Note, market: Market, resolution: Resolution) -> Array:
    """For one spot, the chance of each pair of the coupons that are not past."""
    standing, count = _Standing.of(note, market), len(note.dates) - 1
    periods = standing.periods(standing.period, jnp.zeros(count))
    by_step = _coupons.joint_chances(resolution, standing.steps, periods, standing.starts[0])
    index = jnp.arange(len(by_step))
    begins = jnp.where(index == 0, standing.alive[0], periods.opens)
    begins &= standing.running & (index < standing.steps.length)
    rows = jnp.where(begins, standing.period, count)
    upper = jnp.zeros((count, count)).at[rows].add(by_step, mode="drop")
    today = (abs(note.dates[1:] - market.time) <= SAME_DATE) & standing.today[0]
    upper += jnp.outer(today, jnp.diag(upper) + today)
    return (upper + jnp.triu(upper, 1).T)[None]


def corridor_option(option: CorridorOption, market: Market, resolution: Resolution) -> Array:
    life, strike = Life.until(option.expiry, market), option.payoff.strike - option.accrued
    lower = jnp.zeros(()) if option.lower is None else option.lower
    upper = jnp.full((), np.inf) if option.upper is None else option.upper

    def undiscounted(spot: Array) -> Array:
        levels = log_ratio(lower, spot), log_ratio(upper, spot)
        waves = _occupation.Wave.both(life.motion.drift, market.vol, *levels)
        call, mean = _occupation.call_and_mean(waves, strike, life.motion.time)
        # On expiry day no time remains. Its term is there to give theta its limit.
        last = jnp.where((spot > lower) & (spot < upper), life.remaining, 0.0)
        call = jnp.where(life.running, call, jnp.where(strike <= 0, last - strike, 0.0))
        mean = jnp.where(life.running, mean, last)
        if isinstance(option.payoff, Call):
            return call
        return jnp.where(strike > 0, call - mean + strike, 0.0)

    return life.unless_expired(life.discount * lax.map(undiscounted, market.spot))
