"""The plain numbers that describe an American option to the finite differences.

Prices and amounts are in units of a reference price, which is near the spot.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxbarrier.formulas.convolution.steps import Steps
from jaxbarrier.formulas.diffusion.surface import Surface
from jaxbarrier.formulas.numerics.loops import Loops

_NO_FLOW = 1e-14


class Fineness(NamedTuple):
    """The `cells` of the finest mesh, and the `steps` of the coarsest pass over a whole life.

    A price is refused if its estimated error exceeds `limit`.
    """

    cells: int
    steps: int
    limit: float
    loops: Loops = Loops()


class Option(NamedTuple):
    """Exercise pays `sign * (S - strike)`. The `levels` and `rebates` are by side.

    Levels of 0 and infinity are switched off. A rebate is paid at the touch, or at expiry if it
    `is_deferred`. `untouched` is paid at expiry.
    """

    sign: Array
    strike: Array
    levels: Array
    rebates: Array
    is_deferred: Array
    untouched: Array

    def gain(self, prices: Array) -> Array:
        """What exercise pays, and less than 0 out of the money."""
        return self.sign * (prices - self.strike)

    def flow(self, prices: Array, rate: Array, carry: Array) -> Array:
        """What it earns a year to have exercised: `r K - q S` for a put. 0 where it cannot pay."""
        gain = self.gain(prices)
        flow = rate * gain - self.sign * carry * prices
        return jnp.where((gain > 0) & (flow > _NO_FLOW), flow, 0.0)

    def plain(self) -> "Option":
        return self._replace(levels=jnp.array([0, jnp.inf]), untouched=jnp.zeros(()))


class Problem(NamedTuple):
    """The volatility is that of the `surface`, so the drift of the `steps` is the carry."""

    option: Option
    steps: Steps
    surface: Surface
