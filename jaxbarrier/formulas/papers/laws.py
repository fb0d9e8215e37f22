"""The laws of a Brownian motion with drift between flat barriers, in Zhang's terms.

The motion is `X_t = start + drift t + vol W_t`. For a stock, `X` is the logarithm of the price and
`drift = rate - dividend - vol**2 / 2`. Equation numbers are those of Zhang, "Implicit Formulae for
Rebate Part of Double Barrier Option" (2019). Verified against mpmath in
tests/formulas/test_laws.py.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxbarrier import _checks
from jaxbarrier._checks import Numbers
from jaxbarrier.formulas.flat import barriers, perpetual
from jaxbarrier.formulas.flat.motion import INSTANT, Corridor, Motion
from jaxbarrier.formulas.numerics.elementwise import Side, evaluate
from jaxbarrier.formulas.numerics.special import FAR
from jaxbarrier.formulas.papers import cut_series


def _around(
    start: Array, lower: Array | None = None, upper: Array | None = None
) -> tuple[Corridor, dict[Side, Array]]:
    """The corridor as seen from `start`, and where each side is touched at once."""
    never = jnp.zeros(start.shape, bool)
    touched: dict[Side, Array] = {
        "lower": never if lower is None else start <= lower,
        "upper": never if upper is None else start >= upper,
    }
    outside = touched["lower"] | touched["upper"]
    corridor = Corridor(
        None if lower is None else jnp.where(outside, -1.0, jnp.maximum(lower - start, -FAR)),
        None if upper is None else jnp.where(outside, 1.0, jnp.minimum(upper - start, FAR)),
    )
    return corridor, touched


def _unless_touched(touched: dict[Side, Array], value: Array, at_once: Array | float) -> Array:
    return jnp.where(touched["lower"] | touched["upper"], at_once, value)


def _unit_on(side: Side, like: Array) -> tuple[Array, Array]:
    return jnp.full_like(like, side == "lower"), jnp.full_like(like, side == "upper")


def _killed_density(end: Array, time: Array, drift: Array, vol: Array, **places: Array) -> Array:
    corridor, touched = _around(**places)
    end = end - places["start"]
    inside = jnp.ones(end.shape, bool)
    inside &= True if corridor.lower is None else end > corridor.lower
    inside &= True if corridor.upper is None else end < corridor.upper
    motion = Motion(drift, vol, jnp.zeros_like(vol), time)
    end = jnp.where(inside, end, 0.0)
    value = (
        barriers.density(motion, corridor, end, (end - motion.mean) * motion.scale) * motion.scale
    )
    return _unless_touched(touched, jnp.where(inside, value, 0.0), 0.0)


def _hitting_density(side: Side, time: Array, drift: Array, vol: Array, **places: Array) -> Array:
    corridor, touched = _around(**places)
    motion = Motion(drift, vol, jnp.zeros_like(vol), jnp.where(time > INSTANT, time, 1.0))
    value = barriers.touch_density(motion, corridor, _unit_on(side, vol))
    return _unless_touched(touched, jnp.where(time > INSTANT, value, 0.0), 0.0)


def _hitting_probability(
    side: Side, time: Array, drift: Array, vol: Array, rate: Array, **places: Array
) -> Array:
    corridor, touched = _around(**places)
    motion = Motion(drift, vol, rate, jnp.where(time > INSTANT, time, 1.0))
    value = jnp.where(
        time > INSTANT, barriers.touch_value(motion, corridor, _unit_on(side, vol)), 0.0
    )
    return _unless_touched(touched, value, touched[side])


def _hitting_transform(side: Side, rate: Array, drift: Array, vol: Array, **places: Array) -> Array:
    (lower, upper), touched = _around(**places)
    below = jnp.full_like(vol, FAR) if lower is None else -lower
    above = jnp.full_like(vol, FAR) if upper is None else upper
    facing = (drift, above, below) if side == "upper" else (-drift, below, above)
    return _unless_touched(touched, perpetual.perpetual_touch(*facing, vol, rate), touched[side])


def _fourier_terms(error: Array, time: Array, drift: Array, vol: Array, width: Array) -> Array:
    room = jnp.maximum(-2 * jnp.log(error) / time - (drift / vol) ** 2, 0.0)
    return jnp.floor(jnp.sqrt(room) * width / (math.pi * vol)) + 1


def _checked(owner: str, side: Side) -> Side:
    _checks.choose(owner, "side", side, ("lower", "upper"))
    return side


def killed_density(
    end: Numbers,
    time: Numbers,
    *,
    drift: Numbers,
    vol: Numbers,
    lower: Numbers | None = None,
    upper: Numbers | None = None,
    start: Numbers = 0,
    terms: Numbers | None = None,
) -> Array:
    """The density of `X_time` at `end`, over the paths that touch no barrier. Zhang's (4):

        p = exp(drift (y - x) / vol**2) 2 / w
            * sum of exp(-lambda_k time) sin(k pi x / w) sin(k pi y / w)

    Here `w = upper - lower`, `x` and `y` are `start` and `end` less `lower`, and
    `lambda_k = (drift**2 / vol**2 + (k pi vol / w)**2) / 2`. For one barrier, and wherever that
    series converges slowly, the equal sum of images is used.

    With `terms`, the series is cut off after so many, whether or not it has converged. The count
    may be an array, such as that of `fourier_terms`. It needs both barriers.

    >>> print(f"{killed_density(0.1, 1, drift=0.01, vol=0.2, lower=-0.2, upper=0.3):.6f}")
    1.623221
    """
    places = {"start": start, "lower": lower, "upper": upper}
    if terms is not None:
        return cut_series.killed_density(terms, end=end, time=time, drift=drift, vol=vol, **places)
    return evaluate(_killed_density, None, end=end, time=time, drift=drift, vol=vol, **places)


def hitting_density(
    side: Side,
    time: Numbers,
    *,
    drift: Numbers,
    vol: Numbers,
    lower: Numbers | None = None,
    upper: Numbers | None = None,
    start: Numbers = 0,
    terms: Numbers | None = None,
) -> Array:
    """The density of a first touch on `side` at `time`. Zhang's (14) and (15):

        g = exp(mu d / vol**2) (vol / w)**2 * sum of exp(-lambda_k time) k pi sin(k pi d / w)

    Here `d` is the distance to that barrier and `mu` the drift towards it. The other symbols, and
    `terms`, are those of `killed_density`.

    >>> print(f"{hitting_density('upper', 1, drift=0.01, vol=0.2, lower=-0.2, upper=0.3):.6f}")
    0.205858
    """
    side = _checked("hitting_density", side)
    inputs = {"time": time, "drift": drift, "vol": vol, "start": start}
    if terms is not None:
        return cut_series.hitting_density(side, terms, **inputs, lower=lower, upper=upper)
    return evaluate(_hitting_density, side, **inputs, lower=lower, upper=upper)


def hitting_probability(
    side: Side,
    time: Numbers,
    *,
    drift: Numbers,
    vol: Numbers,
    lower: Numbers | None = None,
    upper: Numbers | None = None,
    start: Numbers = 0,
    rate: Numbers = 0,
    terms: Numbers | None = None,
) -> Array:
    """The chance of a first touch on `side` by `time`. Zhang's (17), or (21) with a `rate`:

        P = integral of exp(-rate t) g(t) over 0 < t < time

    Here `g` is `hitting_density`. With a `rate`, which may be negative, this is the value of 1
    paid at the touch. A `start` on or beyond a barrier touches it at once.

    With `terms`, it is the paper's form: `hitting_transform`, less so many terms of the series for
    the touches after `time`.

    >>> print(f"{hitting_probability('upper', 1, drift=0, vol=0.2, upper=0.2):.6f}")
    0.317311
    """
    side = _checked("hitting_probability", side)
    inputs = {"time": time, "drift": drift, "vol": vol, "rate": rate, "start": start}
    if terms is not None:
        return cut_series.hitting_probability(side, terms, **inputs, lower=lower, upper=upper)
    return evaluate(_hitting_probability, side, **inputs, lower=lower, upper=upper)


def hitting_transform(
    side: Side,
    rate: Numbers,
    *,
    drift: Numbers,
    vol: Numbers,
    lower: Numbers | None = None,
    upper: Numbers | None = None,
    start: Numbers = 0,
) -> Array:
    """The Laplace transform of `hitting_density` at `rate`. Zhang's (12) and (15):

        gamma = exp(mu d / vol**2) sinh(theta (w - d)) / sinh(theta w)

    Here `theta = sqrt(drift**2 + 2 rate vol**2) / vol**2`, and the other symbols are those of
    `hitting_density`. It is infinite for `rate <= -lambda_1`, or with one barrier below that limit.

    >>> print(f"{hitting_transform('upper', 0, drift=0, vol=0.2, lower=-0.1, upper=0.3):.6f}")
    0.250000
    """
    side, places = _checked("hitting_transform", side), {"lower": lower, "upper": upper}
    return evaluate(
        _hitting_transform, side, rate=rate, drift=drift, vol=vol, start=start, **places
    )


def fourier_terms(
    error: Numbers, time: Numbers, *, drift: Numbers, vol: Numbers, width: Numbers
) -> Array:
    """The first `k` for which `exp(-lambda_k time) < error`, as a whole float. Zhang's (22):

        k > sqrt(-2 log(error) / time - drift**2 / vol**2) width / (pi vol)

    Pass it as the `terms` of `killed_density`, `hitting_density` or `hitting_probability`.
    It ignores the factor `exp(mu d / vol**2)` of the series, which is large under strong drift.
    The pricers use a bound that includes it. The paper's example prints 5 and 7, from base-10
    logarithms.

    >>> print(fourier_terms([1e-6, 1e-10], 1, drift=0, vol=0.2, width=0.9))
    [ 8. 10.]
    """
    return evaluate(_fourier_terms, None, error=error, time=time, drift=drift, vol=vol, width=width)
