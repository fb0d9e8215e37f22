"""Special functions whose values and derivatives hold over the whole range.

XLA's `log` and `sin` are scalar calls on a CPU, and its normal tails lose their derivatives
far out. These stand-ins are plain arithmetic, so the loops around them vectorise. Each has a
derivative rule that stays within its own family, so derivatives of any order are exact.
tests/formulas/test_special.py holds them against mpmath.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

FAR = 1e9
"""The log-distance that stands for a level of 0 or infinity. No path gets that far."""

INVERSE_ROOT_TWO_PI = 1 / math.sqrt(2 * math.pi)
_UNDERFLOW = -1e3

# A rational interpolant of R_3 / R_2 at 19 Chebyshev points of z / (z + 4), highest power first.
_MILLS_NUMERATOR = (
    3.0,
    93.07540068068766,
    1463.1110470726508,
    14999.837629435597,
    109584.34688363734,
    590036.3732807734,
    2345967.7548465724,
    6688575.905286621,
    12588086.761980845,
    12307692.272527743,
)
_MILLS_DENOMINATOR = (
    1.0,
    31.02513356020015,
    491.7036823738812,
    5124.046407526281,
    38458.93067047111,
    216058.05368856367,
    918568.3382524492,
    2923048.3312828685,
    6697828.891382594,
    10080379.637500897,
    7712702.361443879,
)
_MILLS_LIMIT = 1e28  # the polynomials overflow a little further out
# The interpolant of 2**r at 12 Chebyshev points of |r| < 1/2, lowest power first.
_POWER_OF_TWO = (
    1.0,
    0.6931471805599453,
    0.24022650695910158,
    0.055504108664821625,
    0.009618129107587256,
    0.001333355814640647,
    0.00015403530463724353,
    1.5252733841556773e-05,
    1.3215432535912375e-06,
    1.0178057087733941e-07,
    7.074194297288521e-09,
    4.4558179083360645e-10,
)


def horner(coefficients: Sequence[float | Array], x: Array) -> Array:
    """A polynomial, highest power first, unrolled so that it fuses with its neighbours."""
    total = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


def normal_cdf(z: Array) -> Array:
    return lax.erfc(-z / math.sqrt(2)) / 2


def normal_density(z: Array) -> Array:
    return INVERSE_ROOT_TWO_PI * jnp.exp(-z * z / 2)


@jax.custom_jvp
@jax.jit
def fading(x: Array) -> Array:
    """`exp(-x)` for `x >= 0`, down to 1e-301, for loops that would spend their time waiting on it.

    XLA's `exp` is one long chain of operations. Estrin's scheme for a polynomial is a short tree.
    """
    halvings = jnp.minimum(x * (1 / math.log(2)), 1000.0)
    whole = jnp.floor(0.5 - halvings)
    rest = -halvings - whole
    terms: Sequence[Any] = _POWER_OF_TWO
    while len(terms) > 1:
        pairs = [low + high * rest for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, rest = [*pairs, *terms[2 * len(pairs) :]], rest * rest
    exponent = lax.bitcast_convert_type(whole + (2.0**52 + 1023), jnp.int64) << 52
    return terms[0] * lax.bitcast_convert_type(exponent, jnp.float64)


# XLA would repeat the polynomial for each derivative, but shares an `exp`.
fading.defjvp(partial(jax.jvp, lambda x: jnp.exp(-x)))


def exp_where(condition: Array, exponent: Array) -> Array:
    """`exp(exponent)` where `condition` holds, else 0, with no overflow on the unused side."""
    return jnp.exp(jnp.where(condition, exponent, _UNDERFLOW))


@jax.custom_jvp
def divide(top: Array | float, bottom: Array) -> Array:
    """`top / bottom`, whose derivatives of every order share a single further division.

    XLA gives each division that is used twice a loop of its own, to compile and to run.
    """
    return top / bottom


@partial(divide.defjvp, symbolic_zeros=True)
def _divide_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    quotient, (top, bottom) = divide(*primals), tangents
    change = top if isinstance(bottom, SymbolicZero) else -quotient * bottom
    if not isinstance(top, SymbolicZero) and not isinstance(bottom, SymbolicZero):
        change += top
    return quotient, change * divide(1.0, primals[1])


@partial(jax.custom_jvp, nondiff_argnums=(1,))
@partial(jax.jit, static_argnums=1)
def mills(z: Array, order: int) -> Array:
    """The Mills ratio `R_0(z) = N(-z) / phi(z)` and its derivatives, for `z >= 0`.

        R_n(z) = (-1)**n d^n R_0 / dz^n = integral of t**n exp(-z t - t**2 / 2) over t > 0

    The recurrence `n R_(n-1) = R_(n+1) + z R_n` only adds when run downwards, so one approximant
    of `R_3 / R_2` gives orders 0 to 3 without cancellation. Higher orders run it upwards.
    """
    z = jnp.minimum(z, _MILLS_LIMIT)
    third = horner(_MILLS_NUMERATOR, z) / horner(_MILLS_DENOMINATOR, z)
    first = (third + z) / 2
    moments = [1 + z * first, first, jnp.ones_like(z), third]
    for n in range(3, order):
        moments.append(n * moments[n - 1] - z * moments[n])
    return moments[order] * (1 / (first + z * moments[0]))


@mills.defjvp
def _mills_jvp(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return mills(*primals, order), -mills(*primals, order + 1) * tangents[0]


@jax.custom_jvp
@jax.jit
def _log_ratio(level: Array, spot: Array) -> Array:
    bits = lax.bitcast_convert_type(level * (math.sqrt(2) / spot), jnp.int64)
    exponent = ((bits >> 52) - 1023).astype(jnp.float64)
    nearest = spot * lax.bitcast_convert_type(bits & (0x7FF << 52), jnp.float64)
    z = (level - nearest) / (level + nearest)  # the difference is exact, and |z| < 0.172
    return exponent * math.log(2) + z * horner([2 / n for n in range(21, 0, -2)], z * z)


@partial(_log_ratio.defjvp, symbolic_zeros=True)
def _log_ratio_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    first, *rest = (
        sign * divide(1.0, primal) * tangent
        for sign, primal, tangent in zip((1, -1), primals, tangents, strict=True)
        if not isinstance(tangent, SymbolicZero)
    )
    log = _log_ratio(*primals)
    return log, jnp.broadcast_to(sum(rest, first), log.shape)


def log_ratio(level: Array, spot: Array) -> Array:
    """`log(level / spot)`, to full relative accuracy even for a level a hair from the spot.

    A level of 0 or infinity gives `-FAR` or `FAR`. The method is `e log 2 + 2 atanh(z)`, with
    `2**e` the power of two nearest the ratio and `z = (level - 2**e spot) / (level + 2**e spot)`.
    """
    tiny, huge = level <= 1e-150 * spot, level >= 1e150 * spot
    log = _log_ratio(jnp.where(tiny | huge, 1.0, level), spot)
    return jnp.where(tiny, -FAR, jnp.where(huge, FAR, log))


@jax.custom_jvp
@jax.jit
def sin_cos_pi(x: Array) -> tuple[Array, Array]:
    """`sin(pi x)` and `cos(pi x)`, exact at whole `x`, from Lambert's fraction for `tan`."""
    turns = jnp.floor(x + 0.5)
    sign = 1 - 2 * (turns - 2 * jnp.floor(turns / 2))
    half = math.pi / 2 * (x - turns)
    rise = half * horner([1, -990, 135135, -4729725, 34459425], half * half)
    run = horner([45, -13860, 945945, -16216200, 34459425], half * half)
    norm = sign * (rise * rise + run * run)
    return 2 * rise * run / norm, (run - rise) * (run + rise) / norm


@sin_cos_pi.defjvp
def _sin_cos_pi_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    sine, cosine = sin_cos_pi(*primals)
    angle = math.pi * tangents[0]
    return (sine, cosine), (cosine * angle, -sine * angle)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
@partial(jax.jit, static_argnums=1)
def exprel(x: Array, order: int) -> Array:
    """The integral of `t**order exp(x t)` over `0 < t < 1`: `(exp(x) - 1) / x` for order 0."""
    series = horner([1 / (math.factorial(j) * (j + order + 1)) for j in range(17, -1, -1)], x)
    by_parts = (jnp.exp(x) - 1) / x
    for n in range(1, order + 1):
        by_parts = (jnp.exp(x) - n * by_parts) / x
    return jnp.where(jnp.abs(x) < 1, series, by_parts)


@exprel.defjvp
def _exprel_jvp(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return exprel(*primals, order), exprel(*primals, order + 1) * tangents[0]


@partial(jax.custom_jvp, nondiff_argnums=(2,))
@partial(jax.jit, static_argnums=2)
def passage_integrals(distance: Array, growth: Array, order: int) -> tuple[Array, Array]:
    """The integrals of `t**order exp(growth t)` against `f` and against `g`, over `0 < t < 1`.

    With `h` the distance, `g(t) = phi(h / sqrt(t)) / sqrt(t)` is the heat kernel and
    `f = h g / t` is the density of the time at which a standard Brownian motion first reaches `h`.
    Both are summed as power series in `growth`, whose coefficients `F_j` and `G_j` follow from

        F_0 = 2 N(-h),    (2 j + 1) G_j = 2 phi(h) - h F_j,    F_(j+1) = h G_j.
    """
    twice_density = 2 * normal_density(distance)
    largest = jnp.max(jnp.abs(growth), initial=0.0, where=jnp.isfinite(growth))

    def kernel_moment(j: Array | int, moment: Array) -> Array:
        return (twice_density - distance * moment) / (2 * j + 1)

    def unfinished(state: tuple[Array, ...]) -> Array:
        bound = state[1]
        return (bound > 1e-18) & (bound < jnp.inf)

    def add_term(state: tuple[Array, ...]) -> tuple[Array, ...]:
        j, bound, weight, moment, passage, kernel = state
        following = kernel_moment(j + order, moment)
        sums = passage + weight * moment, kernel + weight * following
        step = 1 / (j + 1)
        return j + 1, bound * largest * step, weight * growth * step, distance * following, *sums

    moment = twice_density * mills(distance, 0)
    for j in range(order):
        moment = distance * kernel_moment(j, moment)
    zero = jnp.zeros_like(moment)
    start: tuple[Array, ...] = jnp.zeros(()), jnp.ones(()), zero + 1, moment, zero, zero
    *_, passage, kernel = lax.while_loop(unfinished, add_term, start)
    return passage, kernel


@passage_integrals.defjvp
def _passage_integrals_jvp(
    order: int, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    distance, growth = primals
    passage, kernel = passage_integrals(distance, growth, order)
    next_passage, next_kernel = passage_integrals(distance, growth, order + 1)
    # The heat equation turns the slope in distance into an integral by parts over time.
    slope = growth * kernel - INVERSE_ROOT_TWO_PI * jnp.exp(growth - distance * distance / 2)
    if order:
        slope += order * passage_integrals(distance, growth, order - 1)[1]
    return (passage, kernel), (
        2 * slope * tangents[0] + next_passage * tangents[1],
        -passage * tangents[0] + next_kernel * tangents[1],
    )
