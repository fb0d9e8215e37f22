"""Where a contract stands in its life: before expiry, on it, or past it."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxbarrier.formulas.flat.motion import Motion
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.same_date import tolerance_in, vanished


class TimeLeft(NamedTuple):
    """`running` marks the elements with time to go. The others get a stand-in year of `motion`.

    A formula is thus always given valid inputs, and no NaN leaks into derivatives from the
    elements whose result is thrown away.
    """

    running: Array
    expired: Array
    remaining: Array
    motion: Motion

    @classmethod
    def until(cls, expiry: Array, market: Market) -> Self:
        remaining, tolerance = expiry - market.time, tolerance_in(market)
        running, expired = remaining > tolerance, remaining < -tolerance
        remaining = jnp.where(running, remaining, vanished(remaining))
        drift = market.rate - market.dividend - market.vol * market.vol / 2
        motion = Motion(drift, market.vol, market.rate, jnp.where(running, remaining, 1.0))
        return cls(running, expired, jnp.where(expired, 0.0, remaining), motion)

    @property
    def discount(self) -> Array:
        """The value of 1 paid at expiry, if that is not past."""
        return jnp.exp(-self.motion.rate * self.remaining)

    def unless_expired(self, value: Array) -> Array:
        return jnp.where(self.expired, 0.0, value)
