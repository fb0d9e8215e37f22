"""Scheduled barriers, and flat ones in a market that is not flat: one trade on a row of spots."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from jaxbarrier._terms import unchecked
from jaxbarrier.contracts.barrier import FlatBarriers, Rebate
from jaxbarrier.contracts.base import SIDES
from jaxbarrier.contracts.choices import is_chosen, is_known, may_be, select
from jaxbarrier.contracts.european import European
from jaxbarrier.contracts.payoffs import Cash, Custom, Digital, GeneralPayoff, Payoff
from jaxbarrier.contracts.schedule import Fixings, ScheduledBarrier, Windows
from jaxbarrier.formulas.convolution import backward
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.convolution.step_back import Method
from jaxbarrier.formulas.convolution.steps import Claim, Steps
from jaxbarrier.formulas.diffusion import barriers
from jaxbarrier.formulas.diffusion.backward import Problem
from jaxbarrier.formulas.diffusion.barriers import Values, Wanted
from jaxbarrier.formulas.diffusion.spots import Starts
from jaxbarrier.formulas.numerics.special import log_ratio
from jaxbarrier.markets.local_vol import LocalVol
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.model import SmileModel
from jaxbarrier.pricers import flat, heston_passes
from jaxbarrier.pricers.accuracy import fineness_of
from jaxbarrier.pricers.curves import discount_over, flattened
from jaxbarrier.pricers.payoffs import paid, powers, settled_value
from jaxbarrier.pricers.same_date import instant_until, is_after
from jaxbarrier.pricers.time_left import TimeLeft
from jaxbarrier.pricers.timeline import Timeline, steps_until, surface_on, touched_now

_CUSTOM_POWERS = (-1.0, 3.0)


def _for_each_spot(terms: Any, market: Market) -> Any:
    return jax.tree.map(lambda number: jnp.broadcast_to(number, market.spot.shape), terms)


def european(contract: European, market: Market, resolution: Resolution) -> Array:
    return flat.european(_for_each_spot(contract, market), flattened(market, contract.expiry))


def _final_payment(
    payoff: Payoff, sign: Array, extra: Array, reference: Array, position: Array
) -> Array:
    return (
        sign * paid(payoff, reference * jnp.exp(position), jnp.ones(position.shape, bool)) + extra
    )


def _claim(payoff: Payoff, sign: Array | float, extra: Array | float, reference: Array) -> Claim:
    """`sign` times the payoff, plus `extra`."""
    growth: tuple[Array | float, Array | float] = (0.0, 1.0)
    if isinstance(payoff, Custom):
        kinks, growth = list(payoff.kinks), _CUSTOM_POWERS
    else:
        band = powers(payoff, reference)
        kinks = [edge for edge in (band.start, band.end) if edge is not None]
    if isinstance(payoff, Digital | GeneralPayoff):
        growth = jnp.minimum(payoff.power, 0), jnp.maximum(payoff.power, 0)
    function = Partial(_final_payment, payoff, sign, extra, reference)
    return Claim(
        function, log_ratio(jnp.array(kinks), reference), growth, isinstance(payoff, Custom)
    )


def _powers_in_tails(payoff: Payoff, claim: Claim) -> tuple[Array | float, Array | float]:
    """Those of its `claim`, but 0 on a side where the payoff is cut off."""
    if isinstance(payoff, Custom):
        return claim.powers
    _, above, below = powers(payoff, jnp.ones(()))
    least, most = claim.powers
    most = 0.0 if isinstance(payoff, Cash) else most
    return (
        least if above is None else jnp.where(above > 0, 0.0, least),
        most if below is None else jnp.where(below < jnp.inf, 0.0, most),
    )


def _with_rebate(steps: Steps, rebate: Rebate) -> Steps:
    size, deferred = len(steps.duration), is_chosen(rebate.at, "expiry")
    amounts = jnp.broadcast_to(jnp.array([[rebate.lower, rebate.upper]]), (size, 2))
    interest = jnp.where(jnp.arange(size) < steps.length, steps.rate * steps.duration, 0.0)
    to_expiry = lax.cumsum(interest, reverse=True)
    is_given = ~is_chosen(rebate.at, None)
    return steps._replace(
        on_touch=amounts * select(deferred, jnp.exp(-to_expiry)[:, None], 1.0),
        touch_rate=select(deferred, jnp.zeros(size), steps.rate),
        on_date=amounts * select(deferred, jnp.exp(interest - to_expiry)[:, None], 1.0),
        pays=None if is_known(is_given) else jnp.full(size, is_given),
    )


def _sign(contract: ScheduledBarrier) -> Array | float:
    """A knock-in is its European less the payoff on the paths that touch nothing."""
    return select(is_chosen(contract.knock, "in"), -1.0, 1.0)


class _ToCome(NamedTuple):
    """While time is left: the value if nothing is touched yet, and whether no level is in reach.

    A knock-in lacks its `european`, which is given where the same passes yield it.
    """

    untouched: Array
    is_remote: Array
    european: Array | None = None


def _under_smile(
    contract: ScheduledBarrier,
    market: Market,
    resolution: Resolution,
    timeline: Timeline,
    steps: Steps,
    claim: Claim,
) -> Values:
    """A knock-in's European comes from the same kind of pass, so that their errors cancel."""
    reference, running = lax.stop_gradient(market.spot[0]), is_after(contract.expiry, market.time)
    windows = contract.windows
    may_slope = not contract._is_general and windows is not None and windows._has_ends
    wanted = Wanted(
        guarded=running & is_chosen(contract.touched, None),
        free=running & is_chosen(contract.knock, "in"),
    )
    if isinstance(market.vol, LocalVol):
        problem = Problem(steps, surface_on(timeline, market.vol, reference), claim)
        starts = Starts(log_ratio(market.spot, reference))
        return barriers.values(
            fineness_of(resolution), problem, starts, wanted, may_slope=may_slope
        )
    size = heston_passes.size_of(contract.payoff, contract.rebate, reference)
    guarded, free = heston_passes.values(
        steps, claim, market, resolution, size=size, wanted=wanted, may_slope=may_slope
    )
    return Values(guarded[0], free[0])


def _to_come(contract: ScheduledBarrier, market: Market, resolution: Resolution) -> _ToCome:
    windows, rebate = contract.windows, contract.rebate
    reference = lax.stop_gradient(market.spot[0])
    running = is_after(contract.expiry, market.time)
    expiry = jnp.where(running, contract.expiry, market.time + 1)
    timeline, steps = steps_until(expiry, windows, [contract.fixings], market, reference)
    untouched = 0.0 if rebate is None else rebate.untouched
    claim = _claim(contract.payoff, _sign(contract), untouched, reference)
    starts = log_ratio(market.spot, reference)
    paying = steps if rebate is None else _with_rebate(steps, rebate)
    if isinstance(market.vol, SmileModel):
        claim = replace(claim, powers=_powers_in_tails(contract.payoff, claim))
        found = _under_smile(contract, market, resolution, timeline, paying, claim)
        discount = TimeLeft.until(expiry, flattened(market, expiry)).discount
        return _ToCome(found.guarded, jnp.asarray(False), untouched * discount - found.free)
    sides = tuple(i for i, side in enumerate(SIDES) if getattr(windows, side, None) is not None)
    return _ToCome(
        backward.value(Method(resolution, sides), paying, claim, starts),
        backward.out_of_reach(resolution, steps, claim, starts),
    )


def _paid_at_hit(contract: ScheduledBarrier, market: Market) -> Array | float:
    """The value of 1 for a touch today. A window pays at once, but a fixing was waited for."""
    if contract.fixings is None:
        return 1.0
    awaited = discount_over(instant_until(contract.fixings.times, market.time), market)
    if contract.windows is None:
        return awaited
    below, above = touched_now(contract.windows, None, market)
    return jnp.where(below | above, 1.0, awaited)


def _earned(
    contract: ScheduledBarrier, market: Market, on_lower: Array, life: TimeLeft
) -> Array | float:
    """The rebate for a touch today, or what is still owed for an earlier one."""
    if (rebate := contract.rebate) is None:
        return 0.0
    at_hit = select(is_chosen(contract.touched, None), _paid_at_hit(contract, market), 0.0)
    share = select(is_chosen(rebate.at, "expiry"), life.discount, at_hit)
    return share * jnp.where(on_lower, rebate.lower, rebate.upper)


def scheduled_barrier(contract: ScheduledBarrier, market: Market, resolution: Resolution) -> Array:
    rebate, plain = contract.rebate, flattened(market, contract.expiry)
    life = TimeLeft.until(contract.expiry, plain)
    earlier = ~is_chosen(contract.touched, None)
    below, above = touched_now(contract.windows, contract.fixings, market)
    on_lower = select(earlier, is_chosen(contract.touched, "lower"), below)
    touched = below | above | earlier
    unharmed = 0 if rebate is None else rebate.untouched * life.discount

    to_come, knocks_in = (
        _ToCome(jnp.zeros_like(market.spot), ~touched),
        is_chosen(contract.knock, "in"),
    )
    if may_be(~earlier) or (isinstance(market.vol, SmileModel) and may_be(knocks_in)):
        to_come = _to_come(contract, market, resolution)
    payoff = _for_each_spot(contract.payoff, market)
    settled = _sign(contract) * settled_value(payoff, plain, life, ~touched) + unharmed
    value = jnp.where(life.running, to_come.untouched, settled)
    value = jnp.where(touched, _earned(contract, market, on_lower, life), value)

    if may_be(knocks_in):
        if to_come.european is None:
            whole = value + european(European(contract.payoff, contract.expiry), market, resolution)
        else:
            due = settled_value(payoff, plain, life, jnp.ones_like(touched))
            whole = value + jnp.where(life.running, to_come.european, due)
        # Those two would cancel only to their rounding, which at low volatility is a large gamma.
        cancels = to_come.is_remote & life.running & ~touched & ~jnp.isnan(whole)
        value = select(knocks_in, jnp.where(cancels, unharmed, whole), value)
    return life.unless_expired(value)


def flat_barriers(contract: FlatBarriers, market: Market, resolution: Resolution) -> Array:
    """Under curves a flat barrier is one window that is already open."""
    barrier = contract._as_barrier()
    terms = {name: getattr(barrier, name) for name in ("payoff", "knock", "rebate", "touched")}
    opened = jnp.minimum(market.time, contract.expiry) - 1
    window = Windows(opened, contract.expiry[None], lower=contract.lower, upper=contract.upper)
    scheduled = unchecked(
        ScheduledBarrier, expiry=contract.expiry, windows=window, fixings=None, **terms
    )
    return scheduled_barrier(scheduled, market, resolution)


def european_by_pass(contract: European, market: Market, resolution: Resolution) -> Array:
    """By a pass under a model of the smile, it is a knock-in that has been touched."""
    terms = {"payoff": contract.payoff, "expiry": contract.expiry, "rebate": None, "windows": None}
    fixing = Fixings(contract.expiry[None], lower=0)
    touched = unchecked(ScheduledBarrier, **terms, fixings=fixing, knock="in", touched="lower")
    return scheduled_barrier(touched, market, resolution)
