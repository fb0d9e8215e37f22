"""Europeans and flat barriers through their life cycle. All fields come in one shape."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxbarrier.contracts.barrier import Barrier, FlatBarriers, NoTouch, OneTouch, Timing
from jaxbarrier.contracts.european import European
from jaxbarrier.contracts.market import Market
from jaxbarrier.formulas import _flat
from jaxbarrier.formulas._motion import Band, Corridor
from jaxbarrier.formulas._special import log_ratio
from jaxbarrier.pricers.life import Life
from jaxbarrier.pricers.payoffs import payoff_value


class _Standing(NamedTuple):
    """Which side is touched, if any. Touched elements get a stand-in `corridor` around the spot."""

    life: Life
    corridor: Corridor
    on_lower: Array
    on_upper: Array
    earlier: bool

    @classmethod
    def of(cls, contract: FlatBarriers, market: Market) -> Self:
        spot, lower, upper = market.spot, contract.lower, contract.upper
        earlier = contract.touched is not None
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
        return cls(Life.until(contract.expiry, market), corridor, on_lower, on_upper, earlier)

    @property
    def touched(self) -> Array:
        return self.on_lower | self.on_upper


def _no_touch_value(amount: Array, standing: _Standing) -> Array:
    life = standing.life
    value = _flat.knock_out_value(life.motion, standing.corridor, Band([(0, amount)], None, None))
    return jnp.where(standing.touched, 0.0, jnp.where(life.running, value, amount * life.discount))


def _touch_value(amounts: tuple[Array, Array], at: Timing, standing: _Standing) -> Array:
    life, motion = standing.life, standing.life.motion
    if at == "expiry":
        motion = motion._replace(rate=jnp.zeros_like(motion.rate))
    to_come = jnp.where(life.running, _flat.touch_value(motion, standing.corridor, amounts), 0.0)
    earned = jnp.where(standing.on_lower, *amounts)
    if standing.earlier and at == "hit":
        earned = jnp.zeros_like(earned)
    value = jnp.where(standing.touched, earned, to_come)
    return value * life.discount if at == "expiry" else value


def european(contract: European, market: Market) -> Array:
    life = Life.until(contract.expiry, market)
    touched = jnp.zeros_like(life.running)
    value = payoff_value(contract.payoff, market, life, Corridor(), "all", touched)
    return life.unless_expired(value)


def barrier(contract: Barrier, market: Market) -> Array:
    standing = _Standing.of(contract, market)
    life, rebate = standing.life, contract.rebate
    value = payoff_value(
        contract.payoff, market, life, standing.corridor, contract.knock, standing.touched
    )
    if rebate is not None:
        value += _touch_value((rebate.lower, rebate.upper), rebate.at, standing)
        value += _no_touch_value(rebate.untouched, standing)
    return life.unless_expired(value)


def no_touch(contract: NoTouch, market: Market) -> Array:
    standing = _Standing.of(contract, market)
    return standing.life.unless_expired(_no_touch_value(contract.amount, standing))


def one_touch(contract: OneTouch, market: Market) -> Array:
    standing = _Standing.of(contract, market)
    value = _touch_value((contract.amount, contract.amount), contract.at, standing)
    return standing.life.unless_expired(value)
