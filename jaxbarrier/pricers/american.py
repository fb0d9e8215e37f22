"""Americans through their life cycle: by finite differences, unless they are plain and flat."""

import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.contracts.american import American
from jaxbarrier.contracts.barrier import Rebate, both_sides
from jaxbarrier.contracts.choices import is_chosen
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.exercise.premium import has_two_boundaries
from jaxbarrier.formulas.numerics.loops import anywhere
from jaxbarrier.formulas.obstacle.problem import Fineness, Option, Problem
from jaxbarrier.formulas.obstacle.reading import value_at
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.american_plain import (
    AsPut,
    at_least,
    intrinsic_value,
    plain_prices,
    sign_of,
    value_on_expiry_day,
)
from jaxbarrier.pricers.curves import flattened, with_local_vol
from jaxbarrier.pricers.flat import Touch, touch_value_given
from jaxbarrier.pricers.over_trades import over_trades
from jaxbarrier.pricers.same_date import is_after
from jaxbarrier.pricers.time_left import TimeLeft
from jaxbarrier.pricers.timeline import steps_until, surface_on

FINENESS = {
    "fast": Fineness(cells=160, steps=8, limit=1e-4),
    "standard": Fineness(cells=384, steps=16, limit=1e-5),
    "fine": Fineness(cells=1152, steps=48, limit=1e-5),
}


def _rebate_of(contract: American) -> Rebate:
    return Rebate() if contract.rebate is None else contract.rebate


def option_of(contract: American, reference: Array) -> Option:
    rebate = _rebate_of(contract)
    levels = jnp.stack(list(both_sides(contract.lower, contract.upper).values()))
    is_on = levels < jnp.inf
    return Option(
        sign=sign_of(contract),
        strike=contract.payoff.strike / reference,
        levels=jnp.where(is_on, jnp.where(is_on, levels, 0.0) / reference, jnp.inf),
        rebates=jnp.stack([rebate.lower, rebate.upper]) / reference,
        is_deferred=jnp.asarray(is_chosen(rebate.at, "expiry")),
        untouched=rebate.untouched / reference,
    )


def problem_of(option: Option, expiry: Array, market: Market, reference: Array) -> Problem:
    market = with_local_vol(market)
    timeline, steps = steps_until(expiry, None, (), market, reference)
    return Problem(option, steps, surface_on(timeline, market.vol, reference))


def _by_differences(contract: American, market: Market, touch: Touch, fineness: Fineness) -> Array:
    """Without the rebate for a touch so far. A trade that is over gets harmless stand-ins."""
    (spot,), (is_touched,) = market.spot, touch.now
    reference, knocks_in = lax.stop_gradient(spot), contract.knock == "in"
    option = option_of(contract, reference)
    option = option._replace(levels=jnp.where(is_touched, option.plain().levels, option.levels))
    expiry = jnp.where(is_after(contract.expiry, market.time), contract.expiry, market.time + 1)
    problem = problem_of(option, expiry, market, reference)
    value = value_at(problem, fineness, spot / reference, knocks_in=knocks_in, is_in=is_touched)

    floor = intrinsic_value(contract, market.spot)
    if knocks_in:
        may_owe = (option.rebates < 0).any() | (option.untouched < 0)
        floor = jnp.where(is_touched, floor, jnp.where(may_owe, -jnp.inf, 0.0))
    return at_least(reference * value[None], floor)


def _is_plain_now(contract: American, touch: Touch) -> Array:
    if contract.knock == "in":
        return touch.now
    lower, upper = both_sides(contract.lower, contract.upper).values()
    return ~touch.now & (lower == 0) & (upper == jnp.inf) & (_rebate_of(contract).untouched == 0)


def _value(contract: American, market: Market, resolution: Resolution, is_left_out: Array) -> Array:
    """Of one trade on one spot. Where the option `is_left_out`, only its earned rebate counts."""
    flat, rebate = flattened(market, contract.expiry), _rebate_of(contract)
    life, touch = TimeLeft.until(contract.expiry, flat), Touch.of(contract, market.spot)
    amounts = rebate.lower, rebate.upper
    earned = touch_value_given(lambda _: jnp.zeros(1), amounts, rebate.at, life, touch)

    if contract.knock == "in":
        is_alive, plain = ~is_left_out, value_on_expiry_day(contract, flat, life)
        settled = jnp.where(touch.now, plain, rebate.untouched * life.discount)
    else:
        is_alive = ~is_left_out & ~touch.now
        settled = value_on_expiry_day(contract, flat, life, rebate.untouched)

    fineness = FINENESS[resolution.accuracy]._replace(loops=resolution.loops)
    running = lax.cond(
        anywhere((is_alive & life.running)[0]),
        lambda: _by_differences(contract, market, touch, fineness),
        lambda: jnp.zeros(1),
    )
    option = jnp.where(is_alive, jnp.where(life.running, running, settled), 0.0)
    return life.unless_expired(option + earned)


def american(contract: American, market: Market, resolution: Resolution) -> Array:
    return _value(contract, market, resolution, is_left_out=jnp.zeros(1, bool))


def has_own_equation(contract: American, market: Market) -> Array:
    """Whether one trade on a flat market is plain by now, and has at most one boundary."""
    put = AsPut.of(contract, market, jnp.ones(())).put
    return _is_plain_now(contract, Touch.of(contract, market.spot)) & ~has_two_boundaries(put)


def flat_prices(contract: American, market: Market, resolution: Resolution) -> Array:
    """Of a batch. Unless the loops are `roomy`, a plain trade that needs the mesh is NaN."""
    plain = plain_prices(contract, market, resolution)
    if not resolution.loops.roomy:
        return plain

    def rest(contract: American, market: Market) -> tuple[Array, Array]:
        is_plain = has_own_equation(contract, market)
        return _value(contract, market, resolution, is_left_out=is_plain), is_plain.astype(float)

    others, are_plain = over_trades(rest, contract, market, shares_spots=False)
    return others + jnp.where(are_plain == 1, plain, 0.0)
