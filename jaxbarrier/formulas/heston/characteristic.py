"""The moments of the price in Heston's model, for complex powers.

For `X`, the logarithm of the final price over its forward, `E exp(z X) = exp(A + B variance)`.
With `k` the reversion, `s` the volatility of variance and `r` the correlation, Riccati's equations

    B' = q / 2 - b B + s**2 B**2 / 2,    A' = k long_variance B,    q = z (z - 1),  b = k - r s z,

start from 0, and at the time `T` have the solution

    B = q E / (2 G),    A = k long_variance m (T - E log(G) / (G - 1)),

    d = sqrt(b**2 - s**2 q),    m = (b - d) / s**2 = q / (b + d),
    E = (1 - exp(-d T)) / d,    G = 1 + (b - d) E / 2.

This is Heston's (1993) result in the form whose logarithm never crosses its cut, rearranged so that
nothing is divided by `s` as that goes to 0. tests/formulas/test_heston_fourier.py holds it against
a numerical solution of the equations.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxbarrier.formulas.numerics import complex_pairs as pairs
from jaxbarrier.formulas.numerics.complex_pairs import Complex
from jaxbarrier.formulas.numerics.special import divide, log_ratio, sin_cos_pi

_SHORT = 1e-3  # below this size of `b T` and `d T`, the solution is its series in time
_SMALL = 4e-3  # below this size of their arguments, `E` and `log(G) / (G - 1)` are series


class Law(NamedTuple):
    """The model's parameters, and the `time` over which they act."""

    variance: Array
    long_variance: Array
    reversion: Array
    vol_of_vol: Array
    correlation: Array
    time: Array


class _Solution(NamedTuple):
    """`A + B variance`; and for a real power, whether the moment `is_finite`."""

    log_moment: Complex
    is_finite: Array


def _series_in_time(law: Law, q: Complex, b: Complex) -> Complex:
    """`A + B variance`, from `B = q T (1 + f2 + f3 + f4) / 2`, where `fn` has `n - 1` factors `T`."""
    pull, spread = b * law.time, q * (law.vol_of_vol * law.time) ** 2
    square = pull * pull
    terms = pull * -0.5, square * (1 / 6) + spread * (1 / 12), pull * (square + spread * 2.0)
    inflow = law.reversion * law.long_variance * law.time
    total = terms[0] * (law.variance + inflow / 3) + (law.variance + inflow / 2)
    total += terms[1] * (law.variance + inflow / 4)
    total -= terms[2] * ((law.variance + inflow / 5) / 24)
    return q * total * (law.time / 2)


def _discriminant(law: Law, z: Complex) -> Complex:
    """`d**2`, expanded so that its terms in `z**2` do not cancel at a correlation near 1 or -1."""
    k, s, r = law.reversion, law.vol_of_vol, law.correlation
    return (z * (s * s * (r - 1) * (r + 1)) + s * (s - 2 * k * r)) * z + k * k


def _solution(law: Law, z: Complex) -> _Solution:
    time, squared_vol = law.time, law.vol_of_vol * law.vol_of_vol
    q = z * (z - 1.0)
    b = z * -(law.correlation * law.vol_of_vol) + law.reversion
    square = _discriminant(law, z)
    extent = square.norm * time**4
    is_short = (extent < _SHORT**4) & (b.norm * time**2 < _SHORT**2)
    # The solution is smooth in `d**2`, but the root is not: keep it from 0.
    nudge = jnp.where(is_short, 1.0, jnp.where(extent < 1e-28, 1e-13, 0.0))
    d = pairs.sqrt(square + nudge * divide(1.0, time * time))

    # Of `b + d` and `b - d`, the smaller follows from their product `s**2 q`.
    adds = b.real * d.real + b.imag * d.imag >= 0
    larger = b + pairs.where(adds, d, -d)
    ratio = q / larger
    m = pairs.where(
        adds, ratio, larger * divide(1.0, jnp.where(squared_vol > 1e-100, squared_vol, 1.0))
    )
    b_plus_d = pairs.where(adds, larger, ratio * squared_vol)

    exponent = d * -time
    decay = pairs.exp(exponent)
    is_slow = exponent.norm < _SMALL**2
    series = pairs.polynomial([1 / 120, 1 / 24, 1 / 6, 1 / 2, 1], exponent) * time
    e = pairs.where(is_slow, series, (-decay + 1.0) / d)
    g = decay + b_plus_d * e * 0.5
    excess = m * e * (squared_vol / 2)  # G - 1

    is_near = excess.norm < _SMALL**2
    series = pairs.polynomial([-1 / 6, 1 / 5, -1 / 4, 1 / 3, -1 / 2, 1], excess)
    log_share = pairs.where(is_near, series, pairs.log(g) / pairs.where(is_near, 1.0, excess))
    a = m * (-(e * log_share) + time) * (law.reversion * law.long_variance)
    closed = a + q * e / g * (law.variance / 2)

    # `G exp(d T / 2)` is real, and the moment explodes when it first reaches 0.
    survives = jnp.where(d.imag > 0, (g.imag < 0) & (d.imag * time < 2 * jnp.pi), g.real > 0)
    return _Solution(pairs.where(is_short, _series_in_time(law, q, b), closed), survives | is_short)


def log_moment(law: Law, z: Complex) -> Complex:
    """`log E exp(z X)`, continued to all `z` off the real axis."""
    return _solution(law, z).log_moment


def real_log_moment(law: Law, power: Array) -> tuple[Array, Array]:
    """`log E exp(power X)`, and whether it is finite. If it is not, the first means nothing."""
    found = _solution(law, Complex(power, jnp.zeros_like(power)))
    return found.log_moment.real, found.is_finite | ((power >= 0) & (power <= 1))


def rough_log_moment(law: Law, power: Array) -> Array:
    """`log E exp(power X)` to about 0.01, or infinity: a quarter of the work, for a search.

    With `C = cosh(d T / 2)`, `S = sinh(d T / 2) / d` and `H = C + b S`, which are real,

        B = q S / H,    A = k long_variance (b T - 2 log(H)) / s**2.
    """
    time, inflow = law.time, law.reversion * law.long_variance
    # So small a volatility of variance changes nothing, and `A` would be lost in rounding.
    least = 2e-7 * jnp.sqrt(inflow * (1 + law.reversion * time)) + 1e-30
    law = law._replace(vol_of_vol=jnp.maximum(law.vol_of_vol, least))
    b = law.reversion - law.correlation * law.vol_of_vol * power
    square = _discriminant(law, Complex(power, jnp.zeros_like(power))).real
    half = jnp.sqrt(abs(square) * (time * time / 4) + 1e-24)  # the modulus of d T / 2
    sine, cosine = sin_cos_pi(half * (1 / jnp.pi))
    decay = jnp.exp(-2 * half)
    # Where `d` is real, `C` and `S` are taken over `exp(d T / 2)`.
    is_real = square >= 0
    damped = jnp.where(half < 1e-5, half * (1 - half), (1 - decay) / 2)
    s = jnp.where(is_real, damped, sine) * (time / 2) / half
    h = jnp.where(is_real, (1 + decay) / 2, cosine) + b * s
    log_h = log_ratio(h, jnp.ones(())) + jnp.where(is_real, half, 0.0)
    a = (b * time - 2 * log_h) * (inflow / law.vol_of_vol**2)
    is_finite = (h > 0) & (is_real | (half < jnp.pi))
    top = a * h + power * (power - 1) * law.variance * s
    return jnp.where(is_finite, top, 1.0) / jnp.where(is_finite, h, 0.0)
