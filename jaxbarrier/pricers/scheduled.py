"""Scheduled barriers, and flat contracts under curves. Each prices one trade on a row of spots."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from jaxbarrier.contracts.barrier import SIDES, FlatBarriers, Rebate
from jaxbarrier.contracts.european import European
from jaxbarrier.contracts.market import Market
from jaxbarrier.contracts.payoffs import Custom, Digital, Payoff
from jaxbarrier.contracts.schedule import SAME_DATE, ScheduledBarrier, Windows
from jaxbarrier.formulas import _convolution
from jaxbarrier.formulas._mesh import Resolution
from jaxbarrier.formulas._special import log_ratio
from jaxbarrier.formulas._step_back import Method
from jaxbarrier.formulas._steps import Claim, Steps
from jaxbarrier.pricers import flat
from jaxbarrier.pricers.curves import flattened
from jaxbarrier.pricers.life import Life
from jaxbarrier.pricers.payoffs import paid, powers, settled_value
from jaxbarrier.pricers.timeline import steps_until, touched_now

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


def _claim(payoff: Payoff, sign: float, extra: Array | float, reference: Array) -> Claim:
    """`sign` times the payoff, plus `extra`."""
    growth: tuple[Array | float, Array | float] = (0.0, 1.0)
    if isinstance(payoff, Custom):
        kinks, growth = list(payoff.kinks), _CUSTOM_POWERS
    else:
        kinks = [edge for edge in powers(payoff, reference)[1:] if edge is not None]
    if isinstance(payoff, Digital):
        growth = jnp.minimum(payoff.power, 0), jnp.maximum(payoff.power, 0)
    function = Partial(_final_payment, payoff, sign, extra, reference)
    return Claim(
        function, log_ratio(jnp.array(kinks), reference), growth, isinstance(payoff, Custom)
    )


def _with_rebate(steps: Steps, rebate: Rebate) -> Steps:
    amounts = jnp.broadcast_to(jnp.array([[rebate.lower, rebate.upper]]), steps.fixing.shape)
    if rebate.at == "hit":
        return steps._replace(on_touch=amounts, touch_rate=steps.rate, on_date=amounts)
    interest = jnp.where(jnp.arange(len(amounts)) < steps.length, steps.rate * steps.duration, 0.0)
    to_expiry = lax.cumsum(interest, reverse=True)
    return steps._replace(
        on_touch=amounts * jnp.exp(-to_expiry)[:, None],
        touch_rate=jnp.zeros_like(interest),
        on_date=amounts * jnp.exp(interest - to_expiry)[:, None],
    )


def _untouched_value(
    contract: ScheduledBarrier, market: Market, resolution: Resolution
) -> tuple[Array, Array]:
    """The value if nothing is touched yet and time is left, and whether no level is within reach.

    A knock-in lacks its European.
    """
    windows, rebate = contract.windows, contract.rebate
    reference = lax.stop_gradient(market.spot[0])
    expiry = jnp.where(contract.expiry - market.time > SAME_DATE, contract.expiry, market.time + 1)
    _, steps = steps_until(expiry, windows, contract.fixings, market, reference)
    sign = 1.0 if contract.knock == "out" else -1.0
    claim = _claim(contract.payoff, sign, 0.0 if rebate is None else rebate.untouched, reference)
    sides = tuple(i for i, side in enumerate(SIDES) if getattr(windows, side, None) is not None)
    starts = log_ratio(market.spot, reference)
    paying = steps if rebate is None else _with_rebate(steps, rebate)
    return (
        _convolution.value(Method(resolution, sides), paying, claim, starts),
        _convolution.out_of_reach(resolution, steps, claim, starts),
    )


def scheduled_barrier(contract: ScheduledBarrier, market: Market, resolution: Resolution) -> Array:
    payoff, rebate, plain = contract.payoff, contract.rebate, flattened(market, contract.expiry)
    life = Life.until(contract.expiry, plain, SAME_DATE)
    unharmed = 0 if rebate is None else rebate.untouched * life.discount
    if contract.touched is None:
        on_lower, on_upper = touched_now(contract.windows, contract.fixings, market)
        touched = on_lower | on_upper
        settled = settled_value(_for_each_spot(payoff, market), plain, life, ~touched)
        settled *= 1 if contract.knock == "out" else -1
        value, remote = _untouched_value(contract, market, resolution)
        value, remote = jnp.where(life.running, value, settled + unharmed), remote & life.running
    else:
        touched, value = jnp.ones_like(life.running), jnp.zeros_like(market.spot)
        on_lower, remote = touched & (contract.touched == "lower"), ~touched
    earned = jnp.zeros_like(value)
    if rebate is not None and (rebate.at == "expiry" or contract.touched is None):
        earned = jnp.where(on_lower, rebate.lower, rebate.upper)
        earned *= life.discount if rebate.at == "expiry" else 1
    value = jnp.where(touched, earned, value)
    if contract.knock == "in":
        value += european(European(payoff, contract.expiry), market, resolution)
        # Those two would cancel only to their rounding, which at low volatility is a large gamma.
        value = jnp.where(remote & ~touched & ~jnp.isnan(value), unharmed, value)
    return life.unless_expired(value)


def flat_barriers(contract: FlatBarriers, market: Market, resolution: Resolution) -> Array:
    """Under curves a flat barrier is one window that is already open."""
    barrier = flat.as_barrier(contract)
    terms = {name: getattr(barrier, name) for name in ("payoff", "knock", "rebate")}
    opened = jnp.minimum(market.time, contract.expiry) - 1
    window = Windows(opened, contract.expiry[None], lower=contract.lower, upper=contract.upper)
    scheduled = ScheduledBarrier(
        expiry=contract.expiry, windows=window, touched=contract.touched, **terms
    )
    return scheduled_barrier(scheduled, market, resolution)
