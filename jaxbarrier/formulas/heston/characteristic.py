"""The moments of the price in Heston's model, for complex powers.

For `X`, the logarithm of the final price over its forward, `E exp(z X) = exp(A + B variance)`.
With `k` the reversion, `s` the volatility of variance and `r` the correlation, Riccati's equations

    B' = q / 2 - b B + s**2 B**2 / 2,    A' = k long_variance B,    q = z (z - 1),  b = k - r s z,

start from 0, and at the time `T` have the solution

    B = q E / (2 G),    A = k long_variance (m T - 2 log(G) / s**2),

    d = sqrt(b**2 - s**2 q),    m = (b - d) / s**2 = q / (b + d),
    E = (1 - exp(-d T)) / d,    G = 1 + (b - d) E / 2.

This is Heston's (1993) result in the form whose logarithm never crosses its cut, arranged so that
nothing cancels as `s` or `k` goes to 0. tests/formulas/test_heston_fourier.py holds it against
a numerical solution of the equations.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier._checks import (
    InputError,
    Numbers,
    Rule,
    array_library,
    as_numbers,
    common_shape,
    enforce,
    finite,
    nan_unless,
    not_negative,
    on_host,
)
from jaxbarrier.formulas.numerics import complex_pairs as pairs
from jaxbarrier.formulas.numerics.complex_pairs import Complex
from jaxbarrier.formulas.numerics.loops import anywhere
from jaxbarrier.formulas.numerics.special import divide, log_ratio, sin_cos_pi
from jaxbarrier.runtime.program import Program
from jaxbarrier.runtime.unstable import is_traced

_SHORT = 2e-3  # below this size of `b T` and `d T`, the solution is its series in time
_SMALL = 1e-5  # below this size of `G - 1`, its logarithm is a series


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


def _coefficients(law: Law, z: Complex) -> tuple[Complex, Complex]:
    """`q` and `b`."""
    return z * (z - 1.0), z * -(law.correlation * law.vol_of_vol) + law.reversion


def _series_in_time(law: Law, z: Complex) -> Complex:
    """`A + B variance`, from the first four terms of `B / (q T / 2)` in powers of `T`."""
    q, b = _coefficients(law, z)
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
    per_squared_vol = divide(1.0, jnp.where(squared_vol > 1e-60, squared_vol, 1.0))
    q, b = _coefficients(law, z)
    square = _discriminant(law, z)
    extent = square.norm * time**4
    is_short = (extent < _SHORT**4) & (b.norm * time**2 < _SHORT**2)
    # The solution is smooth in `d**2`, but the root is not: keep it from 0.
    nudge = jnp.where(is_short, 1.0, jnp.where(extent < 1e-24, 1e-11, 0.0))
    d = pairs.sqrt(square + nudge * divide(1.0, time * time + 1e-60))

    # Of `b + d` and `b - d`, the smaller follows from their product `s**2 q`.
    adds = b.real * d.real + b.imag * d.imag >= 0
    larger = b + pairs.where(adds, d, -d)
    ratio = q / larger
    m = pairs.where(adds, ratio, larger * per_squared_vol)

    decay = pairs.exp(d * -time)
    half_e = (-decay + 1.0) / d * 0.5
    # Either `G - 1` is small and needs its own digits, or `G` may be.
    product = ratio * half_e
    excess = product * squared_vol
    g = excess + pairs.where(adds, 1.0, decay)
    logarithm = pairs.log(g)
    lost = excess.real * (excess.real + 2) + excess.imag * excess.imag - (g.norm - 1)
    logarithm += jnp.where(adds & (excess.norm < 1e-4), lost / 2, 0.0)
    series = product * pairs.polynomial([1 / 3, -1 / 2, 1], excess)
    scaled = pairs.where(adds & (excess.norm < _SMALL**2), series, logarithm * per_squared_vol)
    a = (m * time - scaled * 2.0) * (law.reversion * law.long_variance)
    closed = a + q * half_e / g * law.variance

    def with_series(closed: Complex) -> Complex:
        return pairs.where(is_short, _series_in_time(law, z), closed)

    # `G exp(d T / 2)` is real for a real power, and the moment explodes when it first reaches 0.
    survives = jnp.where(d.imag > 0, (g.imag < 0) & (d.imag * time < 2 * jnp.pi), g.real > 0)
    found = jax.lax.cond(anywhere(is_short.any()), with_series, lambda same: same, closed)
    return _Solution(found, survives | is_short)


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


def _rules(law: Law) -> Iterator[Rule]:
    for name, value in law._asdict().items():
        if name == "correlation":
            yield Rule(name, value, abs(value) <= 1, "must be from -1 to 1")
        else:
            yield not_negative(name, value)


@Program
def _characteristic(law: Law, u: Array) -> Array:
    u, *numbers = jnp.broadcast_arrays(u, *law)
    law, z = Law(*numbers), Complex(-u.imag, u.real)
    found = pairs.exp(log_moment(law, z))
    exists = Rule("u", u, real_log_moment(law, z.real)[1], "")
    return jax.lax.complex(
        *(nan_unless([*_rules(law), exists], x, (law, z)) for x in (found.real, found.imag))
    )


def heston_characteristic(
    u: Numbers,
    time: Numbers,
    *,
    variance: Numbers,
    long_variance: Numbers,
    reversion: Numbers,
    vol_of_vol: Numbers,
    correlation: Numbers,
) -> Array:
    """`E exp(i u X)`, where `X` is the logarithm of the price after `time` over its forward.

    `u` may be complex, as long as the moment `E exp(-imag(u) X)` is finite. So `u = -2j` gives the
    second moment of the price over its forward.

    >>> model = dict(variance=0.04, long_variance=0.04, reversion=2, correlation=-0.7)
    >>> print(heston_characteristic([1, -2j], 1, vol_of_vol=0.5, **model).round(6))
    [0.978334-0.017254j 1.034077+0.j      ]
    """
    owner = "heston_characteristic"
    given = variance, long_variance, reversion, vol_of_vol, correlation, time
    law = Law(*(as_numbers(owner, name, x) for name, x in zip(Law._fields, given, strict=True)))
    try:
        point = array_library(*jax.tree.leaves(u)).asarray(u, complex)
    except (TypeError, ValueError):
        raise InputError(owner, "u", f"is {u!r}, but must be a number or an array") from None
    common_shape((name, x.shape) for name, x in {"u": point, **law._asdict()}.items())
    enforce(owner, [finite("u", abs(point)), *_rules(jax.tree.map(on_host, law))])
    found = _characteristic(law, point)
    if not is_traced(found):
        demand = "the moment of the price with minus that power is infinite at this time"
        enforce(owner, [Rule("imag(u)", point.imag, ~np.isnan(found), demand)])
    return found
