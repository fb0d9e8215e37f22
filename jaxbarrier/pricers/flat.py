"""Europeans and flat barriers through their life cycle. All fields come in one shape."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxbarrier.contracts.barrier import Barrier, FlatBarriers, NoTouch, OneTouch, Timing
from jaxbarrier.contracts.choices import Flag, is_chosen, select
from jaxbarrier.contracts.european import European
from jaxbarrier.formulas.flat import barriers
from jaxbarrier.formulas.flat.motion import Band, Corridor, Motion
from jaxbarrier.formulas.numerics.special import log_ratio
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.payoffs import barrier_value, plain_value
from jaxbarrier.pricers.time_left import TimeLeft


class Touch(NamedTuple):
    """Which side is touched, if any. Touched elements get a stand-in `corridor` around the spot."""

    corridor: Corridor
    on_lower: Array
    on_upper: Array
    earlier: Flag

    @classmethod
    def of(cls, contract: FlatBarriers, spot: Array) -> Self:
        lower, upper, never = contract.lower, contract.upper, jnp.zeros(spot.shape, bool)
        earlier = ~is_chosen(contract.touched, None)
        below = never if lower is None else spot <= lower
        above = never if upper is None else spot >= upper
        on_lower = select(earlier, never | is_chosen(contract.touched, "lower"), below)
        on_upper = select(earlier, never | is_chosen(contract.touched, "upper"), above)
        touched = on_lower | on_upper
        corridor = Corridor(
            None if lower is None else jnp.where(touched, -1.0, log_ratio(lower, spot)),
            None if upper is None else jnp.where(touched, 1.0, log_ratio(upper, spot)),
        )
        return cls(corridor, on_lower, on_upper, earlier)

    @property
    def now(self) -> Array:
        """Whether either side is touched by now."""
        return self.on_lower | self.on_upper


def _no_touch_value(amount: Array, life: TimeLeft, touch: Touch) -> Array:
    value = barriers.knock_out_value(life.motion, touch.corridor, Band([(0, amount)], None, None))
    return jnp.where(touch.now, 0.0, jnp.where(life.running, value, amount * life.discount))


def touch_value_given(
    at_hit: Callable[[Motion], Array],
    amounts: tuple[Array, Array],
    at: Timing,
    life: TimeLeft,
    touch: Touch,
) -> Array:
    """The value of a rebate, where `at_hit` is that of its `amounts` at a touch yet to come."""
    deferred, zero = is_chosen(at, "expiry"), jnp.zeros_like(life.motion.rate)
    motion = life.motion._replace(rate=select(deferred, zero, life.motion.rate))
    to_come = jnp.where(life.running, at_hit(motion), 0.0)
    is_gone = touch.earlier & ~deferred
    earned = select(is_gone, zero, jnp.where(touch.on_lower, *amounts))
    return jnp.where(touch.now, earned, to_come) * select(deferred, life.discount, 1.0)


def _touch_value(amounts: tuple[Array, Array], at: Timing, life: TimeLeft, touch: Touch) -> Array:
    at_hit = partial(barriers.touch_value, corridor=touch.corridor, amounts=amounts)
    return touch_value_given(at_hit, amounts, at, life, touch)


def european(contract: European, market: Market) -> Array:
    life = TimeLeft.until(contract.expiry, market)
    return life.unless_expired(plain_value(contract.payoff, market, life))


def barrier(contract: Barrier, market: Market) -> Array:
    life, touch = TimeLeft.until(contract.expiry, market), Touch.of(contract, market.spot)
    rebate, knocks_in = contract.rebate, is_chosen(contract.knock, "in")
    value = barrier_value(contract.payoff, market, life, touch.corridor, touch.now, knocks_in)
    if rebate is not None:
        value += _touch_value((rebate.lower, rebate.upper), rebate.at, life, touch)
        value += _no_touch_value(rebate.untouched, life, touch)
    return life.unless_expired(value)


def no_touch(contract: NoTouch, market: Market) -> Array:
    life, touch = TimeLeft.until(contract.expiry, market), Touch.of(contract, market.spot)
    return life.unless_expired(_no_touch_value(contract.amount, life, touch))


def one_touch(contract: OneTouch, market: Market) -> Array:
    life, touch = TimeLeft.until(contract.expiry, market), Touch.of(contract, market.spot)
    value = _touch_value((contract.amount, contract.amount), contract.at, life, touch)
    return life.unless_expired(value)
