"""Fourier series between two flat barriers.

After Zhang, "Implicit Formulae for Rebate Part of Double Barrier Option" (2019), and the
one-period series of Altay, Gerhold, Haidinger and Hirhager. With `w` the width, `x = -lower`
and `lambda_k = (drift**2 / vol**2 + (k pi vol / w)**2) / 2`, Zhang's (4) is

    p(y) = exp(drift y / vol**2) 2 / w
        * sum of exp(-lambda_k t) sin(k pi x / w) sin(k pi (x + y) / w).

Each function gives 0 where `chosen` is false, since the series may overflow outside its regime.
Verified against mpmath in tests/pricers/test_accuracy.py.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxbarrier.formulas.flat.motion import Band, Motion
from jaxbarrier.formulas.flat.series import MODES, sum_terms
from jaxbarrier.formulas.numerics.special import divide, exp_where, exprel, sin_cos_pi


def _sum_modes(
    term: Callable[[Array, Array], Array], motion: Motion, lower: Array, upper: Array
) -> Array:
    """The sum over `k` of `term(k, (-1)**k) exp(-(k pi)**2 tau / 2) sin(k pi x / w)`."""
    narrowness = divide(1.0, upper - lower)
    start = -lower * narrowness
    damping = -(math.pi**2) / 2 * motion.variance * narrowness * narrowness

    def mode(k: Array, parity: Array) -> Array:
        return term(k, parity) * (jnp.exp(k * k * damping) * sin_cos_pi(k * start)[0])

    return sum_terms(mode, [(k, (-1) ** k) for k in range(1, MODES + 1)], start)


def _drift_exponent(motion: Motion, position: Array) -> Array:
    """`(drift y - drift**2 t / 2) / vol**2`: the change of measure that removes the drift."""
    return motion.drift * (position - motion.mean / 2) * motion.precision


def density(motion: Motion, lower: Array, upper: Array, end: Array, chosen: Array) -> Array:
    """`p(end)`, undiscounted."""
    width = upper - lower
    modes = _sum_modes(lambda k, _: sin_cos_pi(k * (end - lower) / width)[0], motion, lower, upper)
    return 2 / width * modes * exp_where(chosen, _drift_exponent(motion, end))


def band_value(motion: Motion, lower: Array, upper: Array, band: Band, chosen: Array) -> Array:
    """The discounted integral against `p` of a band in the corridor; an open end is the barrier.

    With `u = (x + y) / w` and `g = (n + drift / vol**2) w` for the power `n`, a mode integrates to
    `exp(n y) (g sin(k pi u) - k pi cos(k pi u)) / (g**2 + (k pi)**2)` times its other factors.
    """
    width = upper - lower
    edges = lower if band.start is None else band.start, upper if band.end is None else band.end
    start, end = ((edge - lower) * divide(1.0, width) for edge in edges)
    tilt = motion.drift * motion.precision
    slopes = [(power + tilt) * width for power, _ in band.terms]
    exponents = [_drift_exponent(motion, edge) - motion.rate * motion.time for edge in edges]
    heights = [
        [
            2 * amount * exp_where(chosen, power * edge + exponent)
            for edge, exponent in zip(edges, exponents, strict=True)
        ]
        for power, amount in band.terms
    ]

    def integral(k: Array, parity: Array) -> Array:
        start_sine, start_cosine = (0.0, 1.0) if band.start is None else sin_cos_pi(k * start)
        end_sine, end_cosine = (0.0, parity) if band.end is None else sin_cos_pi(k * end)
        frequency = k * math.pi
        total = jnp.zeros_like(width)
        for slope, (start_height, end_height) in zip(slopes, heights, strict=True):
            sines = end_height * end_sine - start_height * start_sine
            cosines = end_height * end_cosine - start_height * start_cosine
            total += (slope * sines - frequency * cosines) * divide(1.0, slope**2 + frequency**2)
        return total

    return _sum_modes(integral, motion, lower, upper)


def _touch_sum(
    factor: Callable[[Array], Array | float],
    motion: Motion,
    lower: Array,
    upper: Array,
    amounts: tuple[Array, Array],
    chosen: Array,
) -> Array:
    """`touch_density`, with each mode multiplied by `factor(rate + lambda_k)`."""
    drift, vol, rate, time = motion
    on_lower, on_upper = (
        amount * exp_where(chosen, _drift_exponent(motion, level) - rate * time)
        for amount, level in zip(amounts, (lower, upper), strict=True)
    )
    pace = (vol * divide(1.0, upper - lower)) ** 2
    base = rate + drift * drift * motion.precision / 2

    def flux(k: Array, parity: Array) -> Array:
        frequency = k * math.pi
        return frequency * (on_lower - parity * on_upper) * factor(base + frequency**2 / 2 * pace)

    return pace * _sum_modes(flux, motion, lower, upper)


def touch_density(
    motion: Motion, lower: Array, upper: Array, amounts: tuple[Array, Array], chosen: Array
) -> Array:
    """`exp(-rate t)` times the two sides' hitting densities, weighted by `amounts`.

    Zhang's (14) and (15), with `d` the distance to the barrier and `mu` the drift towards it:

        g(t) = exp(mu d / vol**2) (vol / w)**2 * sum of exp(-lambda_k t) k pi sin(k pi d / w).
    """
    return _touch_sum(lambda _: 1.0, motion, lower, upper, amounts, chosen)


def later_touch_value(
    motion: Motion,
    lower: Array,
    upper: Array,
    amounts: tuple[Array, Array],
    chosen: Array,
    span: Array,
) -> Array:
    """The integral of `touch_density` over the `span` years that follow `motion.time`.

    Zhang's (21) integrates to infinity instead and subtracts from the Laplace transform. Under
    negative rates both of those parts have poles. A finite span has none.
    """
    return span * _touch_sum(
        lambda decay: exprel(-decay * span, 0), motion, lower, upper, amounts, chosen
    )
