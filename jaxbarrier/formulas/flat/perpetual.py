"""The Laplace transform of the time of the first touch: a one-touch that never expires."""

import math

import jax.numpy as jnp
from jax import Array

from jaxbarrier.formulas.numerics.special import FAR, divide, exp_where


def decay(toward: Array, root: Array, rate: Array, vol: Array) -> Array:
    """`(mu - nu) / vol**2`, for `nu = root = sqrt(mu**2 + 2 rate vol**2)`, without cancelling."""
    approaching = toward > 0
    numerator = jnp.where(approaching, -2 * rate, toward - root)
    return divide(numerator, jnp.where(approaching, toward + root, vol * vol))


def _sinhc(square: Array) -> Array:
    """`sinh(x) / x` as a function of `square = x**2`, for `-pi**2 <= square <= 1`."""
    return jnp.polyval(jnp.array([1 / math.factorial(n) for n in range(31, 0, -2)]), square)


def perpetual_touch(
    toward: Array, distance: Array, behind: Array, vol: Array, rate: Array
) -> Array:
    """`exp(mu d / vol**2) sinh(theta b) / sinh(theta (d + b))`, for `theta = nu / vol**2`.

    The barrier is at `d = distance`, the drift `toward` it is `mu`, and the other barrier is
    `b = behind`. The ratio is analytic in `theta**2`: for small or negative values it is a series.
    """
    one_sided, width = behind >= FAR, distance + behind
    discriminant = toward * toward + 2 * rate * vol * vol
    square = discriminant * (width / (vol * vol)) ** 2
    has_root = jnp.where(one_sided, discriminant > 0, square > 1)
    root = jnp.sqrt(jnp.where(has_root, discriminant, 1.0))
    theta = root / (vol * vol)
    ratio = jnp.where(
        one_sided, 1.0, jnp.expm1(-2 * theta * behind) / jnp.expm1(-2 * theta * width)
    )
    closed = exp_where(has_root, distance * decay(toward, root, rate, vol)) * ratio

    converges = jnp.where(one_sided, discriminant >= 0, square > -(math.pi**2))
    small = converges & ~has_root
    square = jnp.where(small & ~one_sided, square, 0.0)
    share = jnp.where(one_sided, 1.0, behind / width)
    series = exp_where(small, toward * distance / (vol * vol)) * share
    series *= _sinhc(square * share * share) / _sinhc(square)
    value = jnp.where(has_root, closed, jnp.where(converges, series, jnp.inf))
    return jnp.where(distance >= FAR, 0.0, value)
