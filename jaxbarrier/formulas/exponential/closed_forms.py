"""A Brownian motion stopped at an exponential time, after Gerber, Shiu and Yang.

With `lambda` the mortality, `D = vol**2 / 2`, and `alpha < 0 < beta` the roots of
`D x**2 + drift x = lambda + rate`, the discounted density of the final position `y` is

    lambda / (D (beta - alpha)) * exp(-beta y) above the start, and exp(-alpha y) below it.

Between barriers `l < 0 < u`, with `k = beta - alpha`, that above the start gains the factor
`(1 - exp(-k (u - y))) (1 - exp(k l)) / (1 - exp(-k (u - l)))`, and that below it the mirror image.
Verified against integration over time in tests/pricers/test_lifetimes.py.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxbarrier.formulas.flat.motion import Band, Corridor
from jaxbarrier.formulas.numerics.special import FAR, divide, exp_where, exprel


class Stopped(NamedTuple):
    """`peak` is the density at the start, and `discount` the value of 1 paid at the stop."""

    alpha: Array
    beta: Array
    peak: Array
    discount: Array

    @classmethod
    def at(cls, mortality: Array, drift: Array, vol: Array, rate: Array) -> Self:
        force = mortality + rate
        root = jnp.sqrt(drift * drift + 2 * force * vol * vol)
        total = root + jnp.where(drift >= 0, drift, -drift)
        along, against = divide(2 * force, total), divide(total, vol * vol)
        alpha, beta = -jnp.where(drift >= 0, against, along), jnp.where(drift >= 0, along, against)
        return cls(alpha, beta, divide(mortality, root), divide(mortality, force))

    def decay(self, side: Array | int) -> Array:
        """How fast the density falls away from the start: upwards if `side` is 1."""
        return jnp.where(side > 0, self.beta, -self.alpha)


class Half(NamedTuple):
    """The density on one side of the start, as a function of the distance from it."""

    height: Array
    decay: Array
    gap: Array
    barrier: Array | None

    @classmethod
    def of(cls, stopped: Stopped, corridor: Corridor, side: int) -> Self:
        behind, ahead = (None if x is None else side * x for x in corridor[::side])
        height, gap = stopped.peak, stopped.beta - stopped.alpha
        if behind is not None:
            height *= -jnp.expm1(gap * behind)
            if ahead is not None:
                height = divide(height, -jnp.expm1(gap * (behind - ahead)))
        return cls(height, stopped.decay(side), gap, ahead)

    def density(self, distance: Array) -> Array:
        free = self.height * jnp.exp(-self.decay * distance)
        return (
            free
            if self.barrier is None
            else -free * jnp.expm1(self.gap * (distance - self.barrier))
        )

    def integral(self, power: Array | float, near: Array, far: Array) -> Array:
        """That of `exp(power * distance)` from `near >= 0` to `far`, cut at the barrier."""
        if self.barrier is not None:
            far = jnp.where(far >= self.barrier, self.barrier, far)
        slope, filled = power - self.decay, far >= near
        length = jnp.where(filled, far - near, 0.0)

        def term(gap: Array | float, barrier: Array | float) -> Array:
            # From the higher end, with a form that has no pole where the slope is zero.
            rising = slope + gap > 0
            top, fall = jnp.where(rising, far, near), jnp.where(rising, -1, 1) * (slope + gap)
            summit = exp_where(filled, slope * top + gap * (top - barrier))
            return summit * length * exprel(fall * length, 0)

        reflected = 0.0 if self.barrier is None else term(self.gap, self.barrier)
        return self.height * (term(0.0, 0.0) - reflected)


def band_value(stopped: Stopped, corridor: Corridor, band: Band) -> Array:
    """The discounted expectation of `band` on the paths that touch no barrier."""
    far = jnp.full_like(stopped.peak, FAR)
    start, end = -far if band.start is None else band.start, far if band.end is None else band.end
    above, below = (Half.of(stopped, corridor, side) for side in (1, -1))
    total = jnp.zeros_like(far)
    for power, amount in band.terms:
        # An end exactly on the start moves in the lower half only.
        upper = jnp.where(
            end > 0, above.integral(power, jnp.where(start > 0, start, 0.0), end), 0.0
        )
        lower = below.integral(-power, jnp.where(end > 0, 0.0, -end), -start)
        total += amount * (upper + lower)
    return total


def lookback_premium(stopped: Stopped, side: Array | int, reach: Array, margin: Array) -> Array:
    """`extremes.premium` at the stop: the talk's lookback formulas less their plain option."""
    ahead, back = stopped.decay(side), stopped.decay(-side)
    exponent = (side - ahead) * reach - (side + back) * margin
    return divide(stopped.peak * jnp.exp(exponent), back * (ahead - side))
