"""Europeans and flat barriers through their life cycle. All fields come in one shape."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxbarrier.contracts.barrier import (
    SIDES,
    Barrier,
    FlatBarriers,
    NoTouch,
    OneTouch,
    Rebate,
    Timing,
)
from jaxbarrier.contracts.european import European
from jaxbarrier.contracts.market import Market
from jaxbarrier.contracts.payoffs import Cash
from jaxbarrier.formulas import _flat
from jaxbarrier.formulas._motion import Band, Corridor
from jaxbarrier.formulas._special import log_ratio
from jaxbarrier.pricers.life import Life
from jaxbarrier.pricers.payoffs import payoff_value


class Touch(NamedTuple):
    """Which side is touched, if any. Touched elements get a stand-in `corridor` around the spot."""

    corridor: Corridor
    on_lower: Array
    on_upper: Array
    earlier: bool

    @classmethod
    def of(cls, contract: FlatBarriers, spot: Array) -> Self:
        lower, upper, earlier = contract.lower, contract.upper, contract.touched is not None
        on_lower = jnp.full(spot.shape, contract.touched == "lower")
        on_upper = jnp.full(spot.shape, contract.touched == "upper")
        if not earlier:
            on_lower = on_lower if lower is None else spot <= lower
            on_upper = on_upper if upper is None else spot >= upper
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


def as_barrier(contract: FlatBarriers) -> Barrier:
    """A touch option as the `Barrier` for which it is a shorthand."""
    terms: dict[str, Any] = {n: getattr(contract, n) for n in ("expiry", *SIDES, "touched")}
    if isinstance(contract, NoTouch):
        return Barrier(Cash(contract.amount), **terms)
    if isinstance(contract, OneTouch):
        rebate = Rebate(lower=contract.amount, upper=contract.amount, at=contract.at)
        return Barrier(Cash(0), rebate=rebate, **terms)
    assert isinstance(contract, Barrier)
    return contract


def _no_touch_value(amount: Array, life: Life, touch: Touch) -> Array:
    value = _flat.knock_out_value(life.motion, touch.corridor, Band([(0, amount)], None, None))
    return jnp.where(touch.now, 0.0, jnp.where(life.running, value, amount * life.discount))


def _touch_value(amounts: tuple[Array, Array], at: Timing, life: Life, touch: Touch) -> Array:
    motion = life.motion
    if at == "expiry":
        motion = motion._replace(rate=jnp.zeros_like(motion.rate))
    to_come = jnp.where(life.running, _flat.touch_value(motion, touch.corridor, amounts), 0.0)
    earned = jnp.where(touch.on_lower, *amounts)
    if touch.earlier and at == "hit":
        earned = jnp.zeros_like(earned)
    value = jnp.where(touch.now, earned, to_come)
    return value * life.discount if at == "expiry" else value


def european(contract: European, market: Market) -> Array:
    life = Life.until(contract.expiry, market)
    touched = jnp.zeros_like(life.running)
    value = payoff_value(contract.payoff, market, life, Corridor(), "all", touched)
    return life.unless_expired(value)


def barrier(contract: Barrier, market: Market) -> Array:
    life, touch = Life.until(contract.expiry, market), Touch.of(contract, market.spot)
    rebate = contract.rebate
    value = payoff_value(contract.payoff, market, life, touch.corridor, contract.knock, touch.now)
    if rebate is not None:
        value += _touch_value((rebate.lower, rebate.upper), rebate.at, life, touch)
        value += _no_touch_value(rebate.untouched, life, touch)
    return life.unless_expired(value)


def no_touch(contract: NoTouch, market: Market) -> Array:
    life, touch = Life.until(contract.expiry, market), Touch.of(contract, market.spot)
    return life.unless_expired(_no_touch_value(contract.amount, life, touch))


def one_touch(contract: OneTouch, market: Market) -> Array:
    life, touch = Life.until(contract.expiry, market), Touch.of(contract, market.spot)
    value = _touch_value((contract.amount, contract.amount), contract.at, life, touch)
    return life.unless_expired(value)
