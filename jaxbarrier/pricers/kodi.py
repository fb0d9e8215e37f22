"""The KODI: its price, its parts and the chance of each way of ending, for one trade."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from jaxbarrier.contracts.kodi import KODI
from jaxbarrier.formulas.convolution import backward
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.convolution.step_back import Method
from jaxbarrier.formulas.convolution.steps import Claim
from jaxbarrier.formulas.diffusion import barriers
from jaxbarrier.formulas.diffusion.backward import Problem
from jaxbarrier.formulas.diffusion.barriers import Wanted
from jaxbarrier.formulas.diffusion.spots import Starts
from jaxbarrier.formulas.numerics.loops import Loops
from jaxbarrier.formulas.numerics.special import log_ratio
from jaxbarrier.markets.heston import Heston
from jaxbarrier.markets.local_vol import LocalVol
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers import heston_passes
from jaxbarrier.pricers.accuracy import fineness_of
from jaxbarrier.pricers.curves import (
    discount_over,
    flattened,
    search,
    seen_from_before,
    variance_from_before,
)
from jaxbarrier.pricers.same_date import instant_until, is_after
from jaxbarrier.pricers.timeline import steps_until, surface_on, touched_now


class KODIBreakdown(NamedTuple):
    """The three parts of a KODI's value, and the chances of its endings under the pricing measure.

    `delivery`, `cash` and `stock` are A, B and C of Wang et al.: the stock delivered at the lower
    barrier, the rebates and the floor, and the stock held to the end. On their last axis,
    `delivery_chances` has the periods up to each date, and `rebate_chances` the dates.
    """

    delivery: Array
    cash: Array
    stock: Array
    delivery_chances: Array
    rebate_chances: Array
    floor_chance: Array
    stock_chance: Array


class _Payments(NamedTuple):
    """By date: shares and cash on delivery, and cash at the upper level. Then those at the end."""

    delivered_shares: Array
    delivered_cash: Array
    rebates: Array
    below_floor: Array
    final_shares: Array
    above_floor: Array


def _at_end(payments: _Payments, floor: Array, price: Array) -> Array:
    above = payments.final_shares * price + payments.above_floor
    return jnp.where(price > floor, above, payments.below_floor)


def _final_payment(payments: _Payments, floor: Array, reference: Array, position: Array) -> Array:
    return _at_end(payments, floor, reference * jnp.exp(position))


def _value_to_come(
    payments: _Payments,
    discounting: Array | float,
    contract: KODI,
    market: Market,
    resolution: Resolution,
    instant: Array,
) -> Array:
    """`_value`, if the note does not end today, in a `market` seen from an `instant` before."""
    dates, now, reference = contract.dates, market.time, lax.stop_gradient(market.spot[0])
    running = is_after(dates[-1], now)
    window, fixings = contract._monitoring(market)
    timeline, steps = steps_until(
        jnp.where(running, dates[-1], now + 1), window, [fixings], market, reference
    )
    periods = search(dates, (timeline.dates[:-1] + timeline.dates[1:]) / 2)
    delivered = payments.delivered_shares * contract.lower + payments.delivered_cash
    periods = jnp.minimum(periods, len(dates) - 1)
    amounts = jnp.stack([delivered, payments.rebates], axis=1)[periods]
    if steps.drop is not None:  # shares that a drop delivers are worth less than the barrier
        steps = steps._replace(on_drop=payments.delivered_shares[periods] * reference)
    rate = discounting * steps.rate
    steps = steps._replace(rate=rate, on_touch=amounts, touch_rate=rate, on_date=amounts)
    function = Partial(_final_payment, payments, contract.floor, reference)
    claim = Claim(function, log_ratio(contract.floor[None], reference), (0.0, 1.0))
    starts = log_ratio(market.spot, reference)
    wanted = Wanted(guarded=running, free=jnp.asarray(False))
    if isinstance(market.vol, Heston):
        found = heston_passes.values(
            steps, claim, market, resolution, size=reference, wanted=wanted
        )
        return found.guarded[0]
    if isinstance(market.vol, LocalVol):
        problem = Problem(steps, surface_on(timeline, market.vol, reference), claim)
        blurred = Starts(starts, variance_from_before(instant, market))
        return barriers.values(fineness_of(resolution), problem, blurred, wanted).guarded
    return backward.value(Method(resolution, (0,)), steps, claim, starts)


def _value(
    payments: _Payments,
    discounting: Array | float,
    contract: KODI,
    market: Market,
    resolution: Resolution,
) -> Array:
    """The value of `payments`, at `discounting` times the market's rate."""
    dates, now = contract.dates, market.time
    # `instant` is 0. Its terms are there to give theta on a date its limit.
    instant, plain = instant_until(dates, now), flattened(market, dates[-1])
    earlier, factor = seen_from_before(instant, market, discounting)
    to_come = factor * _value_to_come(payments, discounting, contract, earlier, resolution, instant)

    today = jnp.minimum(is_after(now, dates).sum(), len(dates) - 1)
    on_lower, on_upper = touched_now(*contract._monitoring(market), market)
    forward = market.spot * (1 + (plain.rate - plain.dividend) * instant)
    due = jnp.where(on_upper, payments.rebates[today], _at_end(payments, contract.floor, forward))
    goes_on = is_after(dates[-1], now) & ~on_upper
    value = jnp.where(goes_on, to_come, due * discount_over(discounting * instant, market))
    at_once = payments.delivered_shares[today] * market.spot + payments.delivered_cash[today]
    return jnp.where(is_after(now, dates[-1]), 0.0, jnp.where(on_lower, at_once, value))


def _as_agreed(contract: KODI) -> _Payments:
    each, one = jnp.ones_like(contract.dates), jnp.ones(())
    return _Payments(each, 0 * each, contract.rebate * each, contract.floor, one, 0 * one)


def kodi(contract: KODI, market: Market, resolution: Resolution) -> Array:
    return _value(_as_agreed(contract), 1.0, contract, market, resolution)


def breakdown(contract: KODI, market: Market, resolution: Resolution) -> KODIBreakdown:
    """For one spot. The value is linear in the payments, so its gradient prices each of them."""
    agreed, resolution = _as_agreed(contract), resolution._replace(loops=Loops(reversible=True))
    gradient = jax.grad(lambda paid, share: _value(paid, share, contract, market, resolution)[0])
    both = lax.map(lambda discounting: gradient(agreed, discounting), jnp.array([1.0, 0.0]))
    worth, chance = (_Payments(*(part[index] for part in both)) for index in (0, 1))
    found = KODIBreakdown(
        delivery=worth.delivered_shares.sum(),
        cash=worth.rebates.sum() * contract.rebate + worth.below_floor * contract.floor,
        stock=worth.final_shares,
        delivery_chances=chance.delivered_cash,
        rebate_chances=chance.rebates,
        floor_chance=chance.below_floor,
        stock_chance=chance.above_floor,
    )
    return jax.tree.map(lambda part: part[None], found)
