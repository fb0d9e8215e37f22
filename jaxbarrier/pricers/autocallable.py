"""The life cycle of an autocallable, and its two passes, for one trade on a row of spots.

One pass takes `harmed` and `recovery` over the note's own dates. The other takes `relief` over the
dates on which it is watched too. A note that is watched at expiry alone needs only the first.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxbarrier._terms import unchecked
from jaxbarrier.contracts.autocallable import Autocallable
from jaxbarrier.contracts.choices import is_chosen, may_be
from jaxbarrier.contracts.dates import SAME_DATE
from jaxbarrier.contracts.schedule import Fixings, Windows
from jaxbarrier.formulas.convolution import polynomials
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.convolution.step_back import Method
from jaxbarrier.formulas.convolution.steps import Claim, Steps
from jaxbarrier.formulas.diffusion import columns as diffusion
from jaxbarrier.formulas.diffusion.backward import Problem
from jaxbarrier.formulas.diffusion.barriers import Wanted
from jaxbarrier.formulas.diffusion.spots import Starts
from jaxbarrier.formulas.numerics.loops import anywhere
from jaxbarrier.formulas.numerics.special import log_ratio
from jaxbarrier.markets.heston import Heston
from jaxbarrier.markets.local_vol import LocalVol
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers import heston_passes
from jaxbarrier.pricers.accuracy import fineness_of
from jaxbarrier.pricers.autocall_payments import Ending, OnDate, Payments, through_date
from jaxbarrier.pricers.curves import (
    discount_over,
    integral_over,
    seen_from_before,
    value_up_to,
    variance_from_before,
    with_spread,
)
from jaxbarrier.pricers.same_date import instant_until, is_after, is_same
from jaxbarrier.pricers.timeline import Timeline, steps_until, surface_on

# Levels often coincide. Tiny shifts give each its own cut, and so its own risk.
# The outermost nodes of the panel between two cuts must still round to the right side of each.
_UNDER_CALL, _UNDER_COUPON = 1 - 3e-12, 1 - 6e-12


class _Watch(NamedTuple):
    """Whether `lower` is watched `today`, on a date `before_last` from today on, and `at_last`."""

    today: Array
    before_last: Array
    at_last: Array

    @classmethod
    def of(cls, note: Autocallable, now: Array) -> "_Watch":
        dates, last, always = note._watch_dates, note.dates[-1], note._is_always_watched
        if note.lower is None or dates is None:
            return cls(*[jnp.asarray(note.lower is not None)] * 3)
        is_on, is_between = note.lower > 0, ~is_after(now, dates) & is_after(last, dates)
        flags = is_same(dates, now), is_between, is_same(dates, last)
        return cls(*(is_on & (always | flag.any()) for flag in flags))


class _Passes(NamedTuple):
    """What the passes share. The `market` is seen from an `instant` before, which is 0."""

    note: Autocallable
    market: Market
    instant: Array
    discounting: Array | float
    resolution: Resolution

    @property
    def reference(self) -> Array:
        return lax.stop_gradient(self.market.spot[0])

    def steps(self, window: Windows | None, *fixings: Fixings) -> tuple[Timeline, Steps]:
        last, now = self.note.dates[-1], self.market.time
        end = jnp.where(is_after(last, now), last, now + 1)
        timeline, steps = steps_until(end, window, fixings, self.market, self.reference)
        return timeline, steps._replace(rate=self.discounting * steps.rate)

    def claim(self, payment: Partial, kinks: Array) -> Claim:
        function = Partial(_at_position, payment, self.reference)
        return Claim(function, log_ratio(kinks, self.reference), (0.0, 0.0))

    def run(
        self, timeline: Timeline, steps: Steps, claim: Claim, columns: int, sides: Sequence[int]
    ) -> Array:
        """By column and spot. `sides` are those that may have a window."""
        market, starts = self.market, log_ratio(self.market.spot, self.reference)
        if isinstance(market.vol, Heston):
            wanted = Wanted(is_after(self.note.dates[-1], market.time), free=jnp.asarray(False))
            return heston_passes.values(
                steps,
                claim,
                market,
                self.resolution,
                size=jnp.ones(()),
                wanted=wanted,
                columns=columns,
            ).guarded
        if not isinstance(market.vol, LocalVol):
            method = Method(self.resolution, tuple(sides))
            return polynomials.by_column(method, steps, claim, columns, starts).T
        problem = Problem(steps, surface_on(timeline, market.vol, self.reference), claim)
        blurred = Starts(starts, variance_from_before(self.instant, market))
        return diffusion.by_column(fineness_of(self.resolution), problem, columns, blurred).T


def _at_position(payment: Callable[[Array], Array], reference: Array, position: Array) -> Array:
    return payment(reference * jnp.exp(position))


def _fixings(times: Array, lower: Array | None = None, upper: Array | None = None) -> Fixings:
    return unchecked(Fixings, times=times, lower=lower, upper=upper)


def _harmed(passes: _Passes, by_date: OnDate, ending: Ending, columns: int) -> Array:
    """`harmed`, and `recovery` if there are two `columns`, just after today."""
    note, knock_in = passes.note, ending.knock_in * _UNDER_COUPON
    fixings = _fixings(note.dates, note.coupon_level * _UNDER_CALL, note.upper)
    timeline, steps = passes.steps(None, fixings)
    by_step = jax.tree.map(partial(timeline.by_step, note.dates), by_date)
    payment = Partial(Ending.harmed, ending._replace(knock_in=knock_in))
    claim = passes.claim(payment, jnp.append(knock_in, ending.put_kinks()))
    steps = steps._replace(event=Partial(through_date, by_step))
    return passes.run(timeline, steps, claim, columns, sides=())


def _relief(passes: _Passes, ending: Ending, at_call: Array | None) -> Array:
    """Just after today. `at_call` is paid by date, for a call."""
    note, window = passes.note, None
    assert note.lower is not None
    lower, fixings = note.lower * _UNDER_COUPON, [_fixings(note.dates, upper=note.upper)]
    if may_be(always := note._is_always_watched):
        opened = jnp.minimum(passes.market.time, note.dates[-1]) - 1
        window = Windows(opened, note.dates[-1:], lower=jnp.where(always, lower, 0.0))
    if (watched := note._watch_dates) is not None:
        fixings.append(_fixings(watched, lower))
    timeline, steps = passes.steps(window, *fixings)
    if at_call is not None:
        steps = steps._replace(
            on_date=jnp.outer(timeline.by_step(note.dates, at_call), jnp.arange(2))
        )
    claim = passes.claim(Partial(Ending.relief, ending), ending.put_kinks())
    return passes.run(timeline, steps, claim, 1, sides=[] if window is None else [0])[0]


def value(
    payments: Payments,
    discounting: Array | float,
    note: Autocallable,
    market: Market,
    resolution: Resolution,
) -> Array:
    """That of `payments` on a notional of 1, at `discounting` times the issuer's rate."""
    market, dates, now = with_spread(market, note.spread), note.dates, market.time
    watch, running = _Watch.of(note, now), is_after(dates[-1], now)
    touched, lower = is_chosen(note.touched, "lower"), 0.0 if note.lower is None else note.lower
    has_relief = running & watch.before_last & ~touched
    counts_as_in = touched | has_relief

    units = jnp.exp(-discounting * integral_over(market.rate, dates, note.lag))
    at_call = None if payments.unharmed_call is None else payments.unharmed_call * units
    redemptions = units * payments.redemptions + (0 if at_call is None else ~counts_as_in * at_call)
    coupons, is_date = units * payments.coupons, jnp.ones(len(dates), bool)
    by_date = OnDate(is_date, units, coupons, payments.missed, redemptions)
    knock_in = jnp.where(counts_as_in, np.inf, jnp.where(watch.at_last, lower, 0.0))
    ending = Ending(payments, units[-1], note.strike, note.gearing, note.floor, knock_in)

    # `instant` is 0. Its terms are there to give theta on a date its limit.
    watched = dates[:0] if note._watch_dates is None else note._watch_dates
    instant = instant_until(jnp.append(dates, watched), now)
    earlier, factor = seen_from_before(instant, market, discounting)
    passes = _Passes(note, earlier, instant, discounting, resolution)
    due_today = discount_over(discounting * instant, market)
    rate, dividend = (value_up_to(x, now - SAME_DATE) for x in (market.rate, market.dividend))
    forward = market.spot * (1 + (rate - dividend) * instant)

    to_come = factor * _harmed(passes, by_date, ending, 1 + may_be(is_chosen(note.memory, True)))
    # On the last day the spot says whether the note is knocked in, and the forward gives theta.
    settled = ending._replace(knock_in=jnp.where(market.spot <= knock_in, np.inf, 0.0))
    at_end = jnp.zeros_like(to_come).at[0].set(due_today * settled.harmed(forward))
    is_today = is_same(dates, now)
    today = OnDate(is_today.any(), *(is_today @ amounts for amounts in by_date[1:]))
    index = jnp.argmax(is_today)
    misses = today.is_date & (market.spot < note.coupon_level[index])
    calls = today.is_date & (market.spot >= note.upper[index])
    after = jnp.where(running, to_come, at_end)
    harmed, *recovery = through_date(today, after, due_today, misses, calls)
    total = harmed + payments.owed * sum(recovery)

    may_be_spared = note.lower is not None and may_be(~touched)
    if may_be_spared and not (isinstance(note.watched, str) and note.watched == "expiry"):
        needed, nothing = anywhere(has_relief), partial(jnp.zeros_like, market.spot)
        relief = factor * lax.cond(needed, partial(_relief, passes, ending, at_call), nothing)
        relief = jnp.where(calls, 0.0 if at_call is None else due_today * at_call[index], relief)
        total += jnp.where(has_relief & ~(watch.today & (market.spot <= lower)), relief, 0.0)
    return jnp.where(is_after(now, dates[-1]), 0.0, total)


def autocallable(note: Autocallable, market: Market, resolution: Resolution) -> Array:
    return note.notional * value(Payments.of(note), 1.0, note, market, resolution)
