"""The path of the Fourier integral for a level `k` of the log-price.

The integrand is `exp(g(z))` times simple poles, where `g(z) = log E exp(z X) - z k`. Its other
singularities all lie on the real axis, beyond the powers whose moments are finite. The path is

    z(y) = centre + scale sin(angle + i y),

a hyperbola along which the integrand falls doubly exponentially: the sinh-acceleration of
Boyarchenko and Levendorskii. The trapezoidal rule in `y` errs by `exp(-2 pi opening / step)` times
the integrand's size on the hyperbolas whose angles differ by up to `opening`. So these must all

- cross the real axis in the valley around the least `g`, which makes the error a relative one;
- leave in directions in which `g` falls, both where it is still a parabola and far out.

The integral does not depend on its path, so nothing here is differentiated.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.heston.characteristic import Law, rough_log_moment
from jaxbarrier.formulas.numerics import complex_pairs as pairs
from jaxbarrier.formulas.numerics.complex_pairs import Complex
from jaxbarrier.formulas.numerics.special import sin_cos_pi

_DEPTH = 3.0  # how far `g` rises from the valley's floor to its banks
_DECAY = 29.0  # 2 pi opening / step
_MARGIN = 0.9  # the share of the sound directions that is relied on

# Both searches are in a logarithm of the power, so they stride by factors. They reach 1e17.
_GOLDEN = (math.sqrt(5) - 1) / 2
_FLOOR_STRIDES = np.exp(40 * _GOLDEN ** np.arange(1, 19))
_BANK_STRIDES = np.exp(48 / 2 ** np.arange(1, 9))
_NEAREST_BANK = math.exp(-8)


class Floor(NamedTuple):
    """The least `g`, its `height`, is at `power`. A path serves the levels within `reach`."""

    level: Array
    reach: Array
    power: Array
    height: Array

    def rise(self, z: Complex, log_moment: Complex) -> Array:
        """The logarithm of the integrand's size at `z` over that here, at the worst level."""
        tilt = self.reach * abs(z.real - self.power)
        return log_moment.real - z.real * self.level + tilt - self.height


class Path(NamedTuple):
    """Unless it `serves_all` of its levels, they are too far apart to share a path."""

    centre: Array
    scale: Array
    angle: Array
    opening: Array
    floor: Floor
    serves_all: Array

    @property
    def step(self) -> Array:
        return self.opening * (2 * math.pi / _DECAY)

    def at(self, y: Array) -> tuple[Complex, Complex]:
        """`z`, and `dz / (i dy)`."""
        sine, cosine = (self.scale * x for x in sin_cos_pi(self.angle * (1 / math.pi)))
        rising = jnp.exp(y)
        falling = 1 / rising
        cosh, sinh = (rising + falling) / 2, (rising - falling) / 2
        z = Complex(self.centre + sine * cosh, cosine * sinh)
        return z, Complex(cosine * cosh, -sine * sinh)


def _height(law: Law, level: Array, power: Array) -> Array:
    """`g` on the real axis."""
    return rough_log_moment(law, power) - power * level


class _Lowest(NamedTuple):
    """The best `place` so far and its `height`, and whether the next trial lies `upwards`."""

    place: Array
    height: Array
    upwards: Array


def _floor(law: Law, level: Array) -> tuple[Array, Array]:
    """The power at which the convex `g` is least, and `g` there: by golden section."""

    def power_at(place: Array) -> Array:
        return (1 + place - 1 / place) / 2

    def narrow(best: _Lowest, stride: Array) -> tuple[_Lowest, None]:
        trial = best.place * jnp.where(best.upwards, stride, 1 / stride)
        height = _height(law, level, power_at(trial))
        is_lower = height < best.height
        return _Lowest(
            place=jnp.where(is_lower, trial, best.place),
            height=jnp.where(is_lower, height, best.height),
            upwards=best.upwards == is_lower,
        ), None

    # The first stride, of 1, takes the height at the power 1 / 2, where it is always finite.
    first = _Lowest(jnp.ones(()), jnp.asarray(jnp.inf), upwards=jnp.asarray(True))
    best, _ = lax.scan(narrow, first, jnp.append(1.0, _FLOOR_STRIDES))
    return power_at(best.place), best.height


def _bank(law: Law, level: Array, power: Array, height: Array, way: Array) -> Array:
    """The power, that `way` from the floor, at which `g` has risen by `_DEPTH`: by bisection."""

    def widen(offset: Array, stride: Array) -> tuple[Array, None]:
        is_low = _height(law, level, power + offset * stride) < height + _DEPTH
        return jnp.where(is_low, offset * stride, offset), None

    return power + lax.scan(widen, way * _NEAREST_BANK, jnp.asarray(_BANK_STRIDES))[0]


def _steepest(law: Law, level: Array) -> Array:
    """The angle from the vertical, towards the right, in which `g` falls fastest far out.

    There it is linear. With `r` the correlation and `c = variance + reversion long_variance T`,

        g(z) = -z (k + c (r - i sqrt(1 - r**2)) / vol_of_vol).
    """
    mass = law.variance + law.reversion * law.long_variance * law.time
    upwards = mass * jnp.sqrt(1 - law.correlation**2) + 1e-70
    return pairs.angle(Complex(upwards, level * law.vol_of_vol + mass * law.correlation))


def path_for(law: Law, lowest: Array, highest: Array) -> Path:
    """For the levels from `lowest` to `highest`, which are mostly one, under a law of scalars."""
    law, lowest, highest = lax.stop_gradient((law, lowest, highest))
    level, reach = (lowest + highest) / 2, (highest - lowest) / 2
    power, height = _floor(law, level)
    left, right = lax.map(lambda way: _bank(law, level, power, height, way), jnp.array([-1.0, 1.0]))
    # A parabola falls within pi / 4 of the vertical, and a plane within pi / 2 of its steepest.
    least = jnp.maximum(_steepest(law, highest) - math.pi / 2, -math.pi / 4)
    greatest = jnp.minimum(_steepest(law, lowest) + math.pi / 2, math.pi / 4)
    low, high = (sin_cos_pi(angle * (1 / math.pi))[0] for angle in (least, greatest))
    scale = (right - left) / (high - low)
    # Another level tilts the valley, which costs digits. A small integral has some to spare.
    tilt = reach * (right - left) / 2
    return Path(
        centre=left - scale * low,
        scale=scale,
        angle=(least + greatest) / 2,
        opening=_MARGIN * (greatest - least) / 2,
        floor=Floor(level, reach, power, height),
        serves_all=(tilt <= jnp.minimum(2 - height / 3, 5)) & (greatest - least > math.pi / 8),
    )
