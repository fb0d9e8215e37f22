"""The strikes that currency options are quoted at.

With the forward `F`, the deviation `s = vol sqrt(life)`, `w = 1` for a call and -1 for a put, the
foreign discount factor `D`, and `d1, d2 = log(F / K) / s +- s / 2`, the strike `K` has the delta

    forward    w N(w d1)        forward_premium    w (K / F) N(w d2)
    spot       w N(w d1) D      spot_premium       w (K / F) N(w d2) D

The premium-adjusted ones, on the right, take off a premium that is paid in the foreign currency.
Source: Reiswich and Wystup (2010), A guide to FX options quoting conventions.
tests/formulas/test_deltas.py holds the strikes and three derivatives against mpmath.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxbarrier.formulas.numerics.special import normal_cdf, normal_density

_MOST_STEPS = 10  # a usual quote takes two
_LAST_STEP = 1e-5  # it leaves an error of about its cube
_MET = 1e-12


def is_adjusted(convention: str) -> bool:
    """Whether the premium is taken off the delta."""
    return convention.endswith("_premium")


def _unit(foreign_discount: Array, convention: str) -> Array | float:
    """What a forward delta of 1 is in that `convention`."""
    return foreign_discount if convention.startswith("spot") else 1.0


@jax.custom_jvp
def _quantile(chance: Array) -> Array:
    return ndtri(chance)


@_quantile.defjvp
def _quantile_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    x = _quantile(*primals)
    return x, tangents[0] / normal_density(x)


@jax.custom_jvp
def _adjusted_score(size: Array, tilt: Array) -> Array:
    """The lowest `x = w d2` at which a premium-adjusted forward delta has that `size`; or NaN.

    With `tilt = w s`, it is a root of the concave `log N(x) - tilt x - tilt**2 / 2 - log(size)`.
    Each step solves its Taylor parabola, which stays quick where a call's two roots meet.
    """
    wanted = jnp.log(size) + tilt * tilt / 2
    is_call = tilt > 0
    # A put's adjusted delta has no bound: deep in the money, N(x) is 1.
    unadjusted = ndtri(jnp.minimum(size, 1 - jnp.minimum(abs(tilt), 0.5)))
    guess = jnp.where(is_call, unadjusted - tilt, jnp.maximum(unadjusted, -wanted / tilt))

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, x, _ = state
        chance = normal_cdf(x)
        ratio = normal_density(x) / chance
        gap, slope, bend = jnp.log(chance) - tilt * x - wanted, ratio - tilt, ratio * (x + ratio)
        square = slope * slope + 2 * gap * bend
        to_root = -2 * gap / (slope + jnp.sqrt(abs(square)))
        without_root = jnp.where(is_call, slope / bend, -gap / slope)
        step = jnp.where(square > 0, to_root, without_root)
        return count + 1, x + step, step

    def unfinished(state: tuple[Array, ...]) -> Array:
        count, _, step = state
        return (count < _MOST_STEPS) & jnp.any(abs(step) > _LAST_STEP)

    first: tuple[Array, ...] = jnp.asarray(0), guess, jnp.ones_like(guess)
    _, x, _ = lax.while_loop(unfinished, improve, first)
    is_met = jnp.log(normal_cdf(x)) - tilt * x - wanted > -_MET
    return jnp.where(is_met | ~is_call, x, jnp.nan)


@_adjusted_score.defjvp
def _adjusted_score_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    """The implicit function theorem."""
    (size, tilt), x = primals, _adjusted_score(*primals)
    slope = normal_density(x) / normal_cdf(x) - tilt
    return x, (tangents[0] / size + (x + tilt) * tangents[1]) / slope


def delta_position(
    delta: Array | float, deviation: Array, foreign_discount: Array, convention: str
) -> Array:
    """The logarithm of `delta_strike` over the forward, which keeps its digits when it is tiny."""
    size = jnp.abs(delta) / _unit(foreign_discount, convention)
    tilt = jnp.where(delta > 0, deviation, -deviation)
    if is_adjusted(convention):
        return -tilt * (_adjusted_score(*jnp.broadcast_arrays(size, tilt)) + tilt / 2)
    return -tilt * (_quantile(size) - tilt / 2)


def delta_strike(
    delta: Array | float, forward: Array, deviation: Array, foreign_discount: Array, convention: str
) -> Array:
    """The strike with that `delta`, which is negative for a put. NaN if there is none.

    Of a premium-adjusted call's two strikes, it is the higher, as the market has it.
    """
    return forward * jnp.exp(delta_position(delta, deviation, foreign_discount, convention))


def straddle_position(deviation: Array, convention: str) -> Array:
    """The logarithm of `straddle_strike` over the forward."""
    return (-0.5 if is_adjusted(convention) else 0.5) * deviation * deviation


def straddle_strike(forward: Array, deviation: Array, convention: str) -> Array:
    """Where a call's and a put's deltas cancel: `F exp(s**2 / 2)`, or `F exp(-s**2 / 2)` if they
    are premium-adjusted.
    """
    return forward * jnp.exp(straddle_position(deviation, convention))


def largest_call_delta(deviation: Array, foreign_discount: Array, convention: str) -> Array:
    """The bound on a call's delta. A premium-adjusted one peaks where `phi(d2) = s N(d2)`."""
    unit = _unit(foreign_discount, convention) * jnp.ones_like(deviation)
    if not is_adjusted(convention):
        return unit

    def improve(_: int, x: Array) -> Array:
        """Newton's step, on the logarithm of `phi / N`."""
        ratio = normal_density(x) / normal_cdf(x)
        return x + jnp.log(ratio / deviation) / (x + ratio)

    guess = jnp.sqrt(jnp.maximum(-jnp.log(2 * math.pi * deviation**2), 0)) - deviation
    x = lax.fori_loop(0, _MOST_STEPS, improve, guess)
    return unit * jnp.exp(-deviation * (x + deviation / 2)) * normal_cdf(x)
