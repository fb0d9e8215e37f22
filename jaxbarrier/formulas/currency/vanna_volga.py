"""What a smile of three quotes adds to a claim's value, by the vanna-volga rule.

The three pillar options that match the claim's vega, vanna and volga at the at-the-money `vol` cost
more under the smile than at that volatility. That excess is linear in the three Greeks:

    cost = a vega + b spot vanna + c vol volga.

With `s = vol sqrt(life)`, a plain option has `spot vanna = -vega d2 / s` and
`vol volga = vega d2 (d2 + s)`. So its cost over its vega is a parabola in `d2`, which the three
pillars fix, and `a`, `b` and `c` follow from the parabola's coefficients.
Source: Castagna and Mercurio (2007), The vanna-volga method for implied volatilities.
tests/pricers/test_vanna_volga.py holds it against a solve for the three options' weights.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxbarrier.formulas.currency.deltas import delta_position, straddle_position
from jaxbarrier.formulas.flat import barriers
from jaxbarrier.formulas.flat.motion import Band, Corridor, Motion
from jaxbarrier.formulas.numerics.special import divide, mills, normal_density

PILLAR_DELTA = 0.25


class Costed(NamedTuple):
    """A claim's value at the at-the-money volatility, and the smile's cost of it."""

    flat: Array
    cost: Array


class Deviations(NamedTuple):
    """Each pillar's volatility times the root of the life."""

    put: Array
    atm: Array
    call: Array


@jax.jit  # traced once for its four uses
def _out_of_the_money(position: Array, deviation: Array) -> Array:
    """Black's value, over the forward, of the put or call whose log-strike over that is `position`.

    It is `phi(near) (R(near) - R(near + deviation))` in the Mills ratio `R`, and for a put that
    times the strike. So the two tails share one rounding.
    """
    near = divide(jnp.where(position < 0, -position, position), deviation) - deviation / 2
    sign = jnp.where(near < 0, -1.0, 1.0)
    tails = sign * mills(sign * near, 0) - mills(near + deviation, 0)
    call = normal_density(near) * tails + (near < 0)
    return call * jnp.exp(jnp.where(position < 0, position, 0.0))


class Charges(NamedTuple):
    """The `a`, `b` and `c` of the equation: what the smile charges for a unit of each Greek."""

    vega: Array
    vanna: Array
    volga: Array

    @classmethod
    def of(
        cls, deviations: Deviations, root_life: Array, foreign_discount: Array, convention: str
    ) -> tuple[Self, Array]:
        """With whether the 25-delta strikes exist, on either side of the at-the-money one."""
        s = deviations.atm

        def d2_at(position: Array) -> Array:
            return -divide(position, s) - s / 2

        def wing(delta: float, deviation: Array) -> tuple[Array, Array]:
            """That pillar's `d2`, and its cost over its vega."""
            position = delta_position(delta, deviation, foreign_discount, convention)
            cost = _out_of_the_money(position, deviation) - _out_of_the_money(position, s)
            d2 = d2_at(position)
            return d2, divide(cost, normal_density(d2 + s) * root_life)

        put, put_height = wing(-PILLAR_DELTA, deviations.put)
        call, call_height = wing(PILLAR_DELTA, deviations.call)
        atm = d2_at(straddle_position(s, convention))
        # The parabola is `(d2 - atm) (tilt + bend d2)`, since the straddle costs nothing.
        put_slope, call_slope = divide(put_height, put - atm), divide(call_height, call - atm)
        bend = divide(put_slope - call_slope, put - call)
        tilt = put_slope - bend * put
        charges = cls(vega=-atm * tilt, vanna=s * (bend * (s + atm) - tilt), volga=bend)
        return charges, (call < atm) & (atm < put)

    def applied(self, value: Callable[[Array, Motion], Array], motion: Motion) -> Costed:
        """For an elementwise `value` of a rise in the log-spot, and of the price's `motion`.

        One second derivative gives the vanna's and the volga's shares together: that of the vega
        along the direction `(b, c vol)`.
        """

        def at(rise: Array, change: Array) -> Array:
            drift = motion.drift - change * (motion.vol + change / 2)
            return value(rise, motion._replace(drift=drift, vol=motion.vol + change))

        def with_vega(rise: Array, change: Array) -> tuple[Array, Array]:
            return jax.jvp(partial(at, rise), (change,), (jnp.ones_like(change),))

        zero = jnp.zeros_like(motion.vol)
        direction = self.vanna, self.volga * motion.vol
        (flat, vega), (_, second) = jax.jvp(with_vega, (zero, zero), direction)
        return Costed(flat, self.vega * vega + second)


def _risen(rise: Array, *positions: Array | None) -> list[Array | None]:
    """As they are seen from a log-spot that is higher by `rise`."""
    return [None if position is None else position - rise for position in positions]


def costed_band(charges: Charges, motion: Motion, corridor: Corridor | None, claim: Band) -> Costed:
    """The `claim` on the paths that stay in the `corridor`, or on all paths."""

    def value(rise: Array, motion: Motion) -> Array:
        terms = [(power, amount * jnp.exp(power * rise)) for power, amount in claim.terms]
        seen = Band(terms, *_risen(rise, claim.start, claim.end))
        if corridor is None:
            return barriers.free_value(motion, seen)
        return barriers.knock_out_value(motion, Corridor(*_risen(rise, *corridor)), seen)

    return charges.applied(value, motion)


def costed_touch(
    charges: Charges, motion: Motion, corridor: Corridor, amounts: tuple[Array, Array]
) -> Costed:
    """The `amounts`, for the lower and the upper side, paid at the first touch."""

    def value(rise: Array, motion: Motion) -> Array:
        return barriers.touch_value(motion, Corridor(*_risen(rise, *corridor)), amounts)

    return charges.applied(value, motion)
