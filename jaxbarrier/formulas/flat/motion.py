"""The plain numbers that every flat-barrier formula takes.

Positions are logarithms of price over spot, so the path starts at 0 and `lower < 0 < upper`.
All arrays of one call have one shape.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxbarrier.formulas.numerics.special import divide

INSTANT = 1e-30
"""Years. A shorter time counts as none, since its variance could underflow."""


class Motion(NamedTuple):
    """`X_t = drift t + vol W_t` for `0 <= t <= time`, with payments discounted at `rate`."""

    drift: Array
    vol: Array
    rate: Array
    time: Array

    @property
    def mean(self) -> Array:
        return self.drift * self.time

    @property
    def variance(self) -> Array:
        return self.vol * self.vol * self.time

    @property
    def deviation(self) -> Array:
        return self.vol * jnp.sqrt(self.time)

    @property
    def scale(self) -> Array:
        """One over the deviation."""
        return divide(1.0, self.deviation)

    @property
    def precision(self) -> Array:
        """One over `vol**2`."""
        return divide(1.0, self.vol * self.vol)


class Corridor(NamedTuple):
    """The barriers' positions. `None` is no barrier on that side."""

    lower: Array | None = None
    upper: Array | None = None


class Band(NamedTuple):
    """The payoff `sum(amount * exp(power * X))` over `terms`, paid if `start < X < end`.

    `None` is an open end.
    """

    terms: Sequence[tuple[Array | float, Array]]
    start: Array | None
    end: Array | None
