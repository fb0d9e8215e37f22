"""What a lookback is worth beyond a plain option, at a fixed expiry.

For the highest price `M`, a level `H >= S` and a fraction `f <= 1`,

    (f max(H, M) - S_T)+ = (f H - S_T)+ + f * integral over y > H of [M > y and S_T < f y] dy,

and the reflection principle gives the chance in the integrand. The lowest price is the mirror
image. Verified against mpmath in tests/pricers/test_lookbacks.py.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxbarrier.formulas.flat.motion import Motion
from jaxbarrier.formulas.numerics.special import INVERSE_ROOT_TWO_PI, divide, exp_where, mills

_SMALL_CARRY = 0.02
_TERMS = 10


def premium(motion: Motion, side: Array | int, reach: Array, margin: Array) -> Array:
    """The value of that integral over spot, for the highest price if `side` is 1.

    With `h = reach = |log(H / S)|`, `g = margin = |log f|`, `m` the mean move towards the level,
    `s` the deviation, `k = 2 side (rate - dividend) / vol**2` and `z = (h + g + m) / s`, it is

        f exp(k h - rate T) s phi(z) (R(z - k s) - R(z)) / (k s),

    where `R` is the Mills ratio. Near `rate == dividend` the quotient is a series in `k s`.
    """
    move, deviation, scale = side * motion.mean, motion.deviation, motion.scale
    tilt = side + 2 * side * motion.drift * motion.precision
    base, carry, span = -side * margin - motion.rate * motion.time, tilt * deviation, reach + margin
    z, shifted = (span + move) * scale, (span - move - side * motion.variance) * scale
    # `k h - z**2 / 2`, from terms of one sign, since at low volatility both are huge.
    speed = jnp.where(move > 0, move, -move)
    squares = (span - speed) ** 2 + 4 * speed * jnp.where(move > 0, margin, reach)
    height = INVERSE_ROOT_TWO_PI * jnp.exp(base + side * reach - squares * scale * scale / 2)

    def tail(z: Array, whole: Array) -> Array:
        way = jnp.where(z >= 0, 1.0, -1.0)
        return exp_where(z < 0, base + whole) + way * height * mills(way * z, 0)

    small, plain = abs(carry) < _SMALL_CARRY, tail(z, tilt * reach)
    forward = tail(shifted, motion.mean + motion.variance / 2 - tilt * margin)
    closed = divide(forward - plain, jnp.where(small, 1.0, carry))
    carry, z = jnp.where(small, carry, 0.0), jnp.where(small & (z < 40), z, 0.0)
    moments = [plain, height - z * plain]  # of the normal's overshoot of `z`
    for n in range(1, _TERMS):
        moments.append(n * moments[n - 1] - z * moments[n])
    series = sum(moments[n] * (carry ** (n - 1) / math.factorial(n)) for n in range(1, _TERMS + 1))
    return deviation * jnp.where(small, series, closed)
