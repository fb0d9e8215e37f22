"""Coupon notes and floors through their life cycle, for one trade."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.contracts.choices import is_chosen
from jaxbarrier.contracts.notes import Note
from jaxbarrier.contracts.schedule import Fixings, Windows
from jaxbarrier.formulas.convolution import counting
from jaxbarrier.formulas.convolution.counting import Periods
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.convolution.steps import Steps
from jaxbarrier.formulas.diffusion import counting as local_counting
from jaxbarrier.formulas.diffusion.spots import Starts
from jaxbarrier.formulas.diffusion.surface import Surface
from jaxbarrier.formulas.numerics.special import log_ratio
from jaxbarrier.markets.local_vol import LocalVol
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.accuracy import fineness_of
from jaxbarrier.pricers.curves import (
    discount_over,
    flattened,
    search,
    seen_from_before,
    variance_from_before,
)
from jaxbarrier.pricers.same_date import instant_until, is_after, is_same
from jaxbarrier.pricers.time_left import TimeLeft
from jaxbarrier.pricers.timeline import steps_until, surface_on


class _Standing(NamedTuple):
    """The steps to come, and the `period` of each: -1 before the first.

    By spot: whether a coupon is paid `today`, and whether the period that goes on is still `alive`.
    Only a local volatility has a `surface`.
    """

    steps: Steps
    period: Array
    starts: Array
    running: Array
    today: Array
    alive: Array
    surface: Surface | None

    @classmethod
    def of(cls, note: Note, market: Market) -> Self:
        dates, now, reference = note.dates, market.time, lax.stop_gradient(market.spot[0])
        running = is_after(dates[-1], now)
        window = Windows(dates[:1], dates[-1:], lower=note.lower[None], upper=note.upper[None])
        marks = Fixings(dates, lower=0)  # they only cut the window into periods
        timeline, steps = steps_until(
            jnp.where(running, dates[-1], now + 1), window, [marks], market, reference
        )
        period = search(dates, (timeline.dates[:-1] + timeline.dates[1:]) / 2) - 1
        inside = (market.spot > note.lower) & (market.spot < note.upper)
        due = jnp.any(is_same(dates[1:], now))
        kept = is_chosen(note.lost, False)
        # On a coupon date the current period is the one that ends, and the next starts afresh.
        alive = inside & (period[0] >= 0) & (due | kept)
        today = inside & due & kept
        is_local = isinstance(market.vol, LocalVol)
        surface = surface_on(timeline, market.vol, reference) if is_local else None
        return cls(steps, period, log_ratio(market.spot, reference), running, today, alive, surface)

    def periods(self, mark: Array, final: Array) -> Periods:
        index, period = jnp.arange(len(self.period)), self.period
        opens = (period != jnp.roll(period, 1)) & (period >= 0)
        closes = (period != jnp.roll(period, -1)) | (index == self.steps.length - 1)
        return Periods(opens, closes, mark, final)

    def by_count(
        self, resolution: Resolution, coupons: Array, final: Array, variance: Array | None = None
    ) -> Array:
        """By spot and by the count that includes today's coupon: the value of what is to come."""
        steps, periods = self.steps, self.periods(coupons, final)
        if self.surface is None:
            found = counting.by_count(resolution, steps, periods, self.starts)
        else:
            fineness, starts = fineness_of(resolution), Starts(self.starts, variance)
            found = local_counting.by_count(fineness, steps, self.surface, periods, starts)
        values = found[:, 0] + jnp.where(self.alive[:, None], found[:, 1], 0.0)
        return jnp.where(self.running, values, final[None])


def note_value(note: Note, market: Market, resolution: Resolution) -> Array:
    counted, paid = note._coupon_worth()
    # `instant` is 0. Its terms are there to give theta on a coupon date its limit.
    instant, last = instant_until(note.dates[1:], market.time), note.dates[-1]
    ahead = jnp.where(is_after(last, market.time), instant, 0.0)
    earlier, factor = seen_from_before(ahead, market)
    variance = variance_from_before(ahead, market) if isinstance(market.vol, LocalVol) else None
    standing = _Standing.of(note, earlier)
    life = TimeLeft.until(last, flattened(earlier, last))
    shortfall = note.floor - counted * (note.earned + jnp.arange(note._columns))
    final = life.discount[0] * jnp.where(shortfall > 0, shortfall, 0.0)
    steps = standing.steps
    live = jnp.arange(len(steps.rate)) < steps.length
    discounts = jnp.exp(-jnp.cumsum(jnp.where(live, steps.rate * steps.duration, 0.0)))
    values = factor * standing.by_count(resolution, paid * discounts, final, variance)
    today = paid * discount_over(instant, market)
    value = jnp.where(standing.today, values[:, 1] + today, values[:, 0])
    return life.unless_expired(value)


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
    steps, surface, start = standing.steps, standing.surface, standing.starts[0]
    if surface is None:
        by_step = counting.joint_chances(resolution, steps, periods, start)
    else:
        by_step = local_counting.joint_chances(
            fineness_of(resolution), steps, surface, periods, start
        )
    index = jnp.arange(len(by_step))
    begins = jnp.where(index == 0, standing.alive[0], periods.opens)
    begins &= standing.running & (index < standing.steps.length)
    rows = jnp.where(begins, standing.period, count)
    upper = jnp.zeros((count, count)).at[rows].add(by_step, mode="drop")
    today = is_same(note.dates[1:], market.time) & standing.today[0]
    upper += jnp.outer(today, jnp.diag(upper) + today)
    return (upper + jnp.triu(upper, 1).T)[None]
