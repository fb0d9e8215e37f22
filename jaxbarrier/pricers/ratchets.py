"""Lookbacks on fixings that expire at a death from a life table, for lives that share one pass."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier._terms import unchecked
from jaxbarrier.contracts.dates import SAME_DATE
from jaxbarrier.contracts.lookbacks import Lookback
from jaxbarrier.contracts.schedule import Fixings
from jaxbarrier.contracts.watching import is_a_price
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.convolution.steps import Steps
from jaxbarrier.formulas.reflection import ratchet
from jaxbarrier.formulas.reflection.ratchet import Deaths
from jaxbarrier.formulas.reflection.walk import is_endless, steps_of_distance
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.mortality import LifeTable
from jaxbarrier.pricers.curves import discount_over
from jaxbarrier.pricers.life_tables import survival
from jaxbarrier.pricers.same_date import is_after
from jaxbarrier.pricers.timeline import steps_until
from jaxbarrier.pricers.watched_lookbacks import Standing, from_legs
from jaxbarrier.pricers.watching import Watch

_NEAR = 1e-9  # years


class _Lives(NamedTuple):
    """By life: its `position` in the table now, and the years until its cover's `end`.

    `densities` are those of a death in each year of age, and then 0.
    """

    position: Array
    end: Array
    densities: Array

    @classmethod
    def of(cls, table: LifeTable, now: Array) -> Self:
        birthdays, densities = jax.vmap(survival, in_axes=(0, None))(table, now)
        end = birthdays[:, -1]
        if table.term is not None:
            end = jnp.where(table.term - now < end, table.term - now, end)
        return cls(table._position + now, end, jnp.pad(densities, ((0, 0), (0, 1))))

    def deaths(self, waits: Array, durations: Array) -> Deaths:
        """For steps that start after those `waits`. A date on a step's end belongs to that step."""
        position, left = self.position[None] + waits[:, None], self.end[None] - waits[:, None]
        year, durations = jnp.floor(position + SAME_DATE), durations[:, None]
        end = jnp.where(is_after(left, durations), durations, left)
        end = jnp.where(left > SAME_DATE, end, 0.0)
        birthday = year + 1 - position
        before, after = (
            jnp.take_along_axis(self.densities.T, year.astype(int) + later, axis=0, mode="clip")
            for later in (0, 1)
        )
        return Deaths(before, after, jnp.where(is_after(birthday, end), end, birthday), end)


def _steps(watch: Watch, market: Market, lives: _Lives) -> tuple[Array, Steps]:
    """The wait for each step's start, and steps of at most a year, to the end of the last life.

    Yearly dates go with the last fixing, so that fixings on anniversaries need no others.
    """
    _, fixings = watch.barriers(lower=jnp.ones(()), upper=None)
    assert fixings is not None
    now, anchor, longest = lax.stop_gradient((market.time, fixings.times[-1], lives.end))
    first = anchor + jnp.floor(now - anchor + _NEAR) + 1
    years = first + jnp.arange(lives.densities.shape[1])
    last = years[jnp.sum(years < now + jnp.nanmax(longest) - SAME_DATE)]
    others = jnp.concatenate([fixings.times, *(curve.times[:-1] for curve in market._curves())])
    is_needless = jnp.any(abs(years[:, None] - others[None, :]) < _NEAR, axis=1)
    idle = {"lower": None, "upper": jnp.full((), jnp.inf)}
    cuts = unchecked(Fixings, times=jnp.where(is_needless, now - 1, years), **idle)
    timeline, steps = steps_until(last, None, [fixings, cuts], market, jnp.ones(()))
    return timeline.dates[:-1] - market.time, steps


def lookback(contract: Lookback, market: Market, resolution: Resolution) -> Array:
    """A death before the first fixing is paid nothing, unless the extremes so far are given."""
    watch = Watch.of(contract, market.time, expiry=jnp.full((), jnp.inf))
    on_the_day = watch.on_the_day(market)
    lives = _Lives.of(contract.expiry, on_the_day.time)
    waits, steps = _steps(watch, on_the_day, lives)
    deaths = lives.deaths(waits, steps.duration)

    has_extremes = jnp.ones(market.spot.shape, bool)
    for extreme in contract._extremes(contract):
        has_extremes &= is_a_price(extreme.or_none_so_far)
    ends_on_fixing = ~is_endless(steps.fixing[:, 0])
    follows_fixing = watch.is_watched | (jnp.cumsum(ends_on_fixing) > ends_on_fixing)
    is_paid = follows_fixing[:, None] | has_extremes[None, :]
    dying_now = jnp.where(lives.end > SAME_DATE, deaths.before[0], 0.0) * watch.instant
    before, after = (jnp.where(is_paid, x, 0.0) for x in (deaths.before, deaths.after))
    deaths = deaths._replace(before=before, after=after)

    def leg_values(standing: Standing) -> tuple[Array, Array]:
        leg, walk = standing.leg, steps_of_distance(steps, standing.leg.side)
        found = ratchet.values(resolution, walk, steps.rate, leg, deaths, standing.after)
        shares = standing.seen_from_before(found.shares, watch.instant, market)
        cash = found.cash * discount_over(watch.instant, market)
        paid = leg.paid(jnp.where(is_endless(standing.before), 0.0, standing.before))
        return (
            shares + dying_now * (has_extremes * paid - shares),
            cash + dying_now * (has_extremes - cash),
        )

    return from_legs(contract, market.spot, watch, leg_values)
