"""The digitals of Altay, Gerhold, Haidinger and Hirhager, "Digital Double Barrier Options: Several
Barrier Periods and Structured Floors": their (7) for one period, and (11) to (13) for several.

Each factor of their nested sums joins only neighbouring periods, so the sums are taken from the
innermost out. Positions are shares of the corridor's width, and variances shares of its square.
Verified against the convolution in tests/formulas/test_closed_forms.py.
"""

import math
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier import _checks
from jaxbarrier._checks import Numbers, Rule
from jaxbarrier.formulas.numerics.composite import quadrature
from jaxbarrier.formulas.numerics.special import log_ratio, normal_density, sin_cos_pi
from jaxbarrier.formulas.papers.formula import Formula, whole_number

_REACH = 9.0  # deviations
_NO_GAP = 1e-16  # a variance. Below it, the derivative of its root would cancel
_SAME_TIME = 1e-12


def _normal_nodes(low: Array, high: Array, terms: int) -> tuple[Array, Array]:
    """For the standard normal density between `low` and `high`, times sines of so many `terms`."""
    low, high = jnp.maximum(low, -_REACH), jnp.minimum(high, _REACH)
    cuts = low + (high - low) * np.linspace(0, 1, terms // 2 + 12)[1:-1]
    nodes, weights = quadrature(low, high, cuts)
    return nodes, weights * normal_density(nodes)


def _across_gap(k: np.ndarray, variance: Array) -> Array:
    """The matrix that takes a sine series back through the time between two periods.

    It is the paper's `h`, integrated over its `y` and then over the `x` of the next `g`:

        M_jk = 2 * double integral of sin(a x) sin(b z) n(z - x) over the corridor,

    with `a = j pi`, `b = k pi` and `n` the normal density of that `variance`. For `j + k` odd it
    is 0. Otherwise the integral over `x` is elementary, which leaves one over the move `u`:

        M_jk = 4 * integral of (a sin(b u) - b sin(a u)) / (a**2 - b**2) n(u) over 0 < u < 1
        M_jj = 2 * integral of ((1 - u) cos(a u) + sin(a u) / a) n(u) over 0 < u < 1
    """
    has_gap, a, b = variance > _NO_GAP, math.pi * k[:, None], math.pi * k[None, :]
    deviation = jnp.sqrt(jnp.where(has_gap, variance, 1.0))
    scores, weights = _normal_nodes(jnp.zeros(()), 1 / deviation, len(k))
    moves = deviation * scores
    sines, cosines = sin_cos_pi(k[:, None] * moves[None, :])
    sine, cosine = sines @ weights, cosines @ (weights * (1 - moves))
    are_mixed = ((k[:, None] + k[None, :]) % 2 == 0) & (a != b)
    factors = 4 * are_mixed / np.where(are_mixed, a * a - b * b, 1.0)
    mixed = factors * (a * sine[None, :] - b * sine[:, None])
    own = jnp.where(has_gap, 2 * (cosine + sine / b[0]), 1 - b[0] ** 2 * variance / 2)
    return jnp.diag(own) + jnp.where(has_gap, mixed, 0.0)


def _series(k: np.ndarray, tilt: Array, periods: Array, gaps: Array) -> tuple[Array, Array]:
    """The sine coefficients of the paper's `U` as the first period opens, over `exp(scale)`.

    `tilt` is `alpha L`. The `periods`, and the `gaps` after all but the last, are variances.
    """
    frequencies, scale = math.pi * k, lax.stop_gradient(jnp.maximum(-tilt, 0))
    ends = jnp.exp(-scale) - (-1) ** k * jnp.exp(-tilt - scale)
    decays = jnp.exp(-jnp.outer(periods, frequencies**2) / 2)
    last = decays[-1] * 2 * frequencies * ends / (tilt**2 + frequencies**2)

    def back(later: Array, period: tuple[Array, Array]) -> tuple[Array, None]:
        decay, gap = period
        return decay * (_across_gap(k, gap) @ later), None

    return lax.scan(back, last, (decays[:-1], gaps), reverse=True)[0], scale


def _value(
    terms: int,
    *,
    spot: Array,
    starts: Array,
    period: Array,
    lower: Array,
    upper: Array,
    vol: Array,
    rate: Array,
    dividend: Array,
) -> Array:
    drift, width = rate - dividend - vol * vol / 2, log_ratio(upper, lower)
    tilt, pace, k = -drift * width / vol**2, (vol / width) ** 2, np.arange(1.0, terms + 1)
    has_begun, ends = starts[0] <= 0, starts + period
    opens = jnp.where(starts <= 0, 0.0, starts)
    coefficients, scale = _series(k, tilt, pace * (ends - opens), pace * (opens[1:] - ends[:-1]))

    # The outer factors are moved into the Gaussian. Within a period, all its weight is at the spot.
    mean = (log_ratio(spot, lower) + drift * opens[0]) / width
    deviation = jnp.sqrt(pace * jnp.where(has_begun, 1.0, starts[0]))
    scores, weights = _normal_nodes(-mean / deviation, (1 - mean) / deviation, terms)
    at_spot = np.eye(1, len(scores))[0] * (mean > 0) * (mean < 1)
    places = jnp.clip(mean + jnp.where(has_begun, 0.0, deviation * scores), 0, 1)
    growths = jnp.exp(tilt * places + scale - tilt**2 * pace * (ends[-1] - opens[0]) / 2)
    chances = growths * (coefficients @ sin_cos_pi(k[:, None] * places[None, :])[0])
    return jnp.exp(-rate * ends[-1]) * jnp.where(has_begun, at_spot, weights) @ chances


def _shared_rules(given: SimpleNamespace, shortest: Any, span: Any) -> Iterator[Rule]:
    """For the years that are left of the `shortest` period, and the `span` of them all."""
    for name in "spot", "period", "lower", "upper":
        yield _checks.positive(name, getattr(given, name))
    yield _checks.ordered("lower", given.lower, "upper", given.upper)
    yield _checks.volatility(given.vol)
    yield _checks.finite("rate", given.rate)
    yield _checks.finite("dividend", given.dividend)
    width = _checks.array_library(given.lower, given.upper).log(given.upper / given.lower)
    slope = abs((given.rate - given.dividend) / given.vol**2 - 0.5)
    # The logarithms of the largest term and of the first one left out.
    largest = slope * width - (slope * given.vol) ** 2 * span / 2
    omitted = largest - ((given.static[0] + 1) * math.pi * given.vol / width) ** 2 * shortest / 2
    instead = "price a ScheduledBarrier instead"
    yield Rule("vol", given.vol, largest < 10, f"the series cancels under this drift: {instead}")
    yield Rule("period", shortest, omitted < -28, f"needs more terms: raise them, or {instead}")


def _rear_end_value(terms: int, *, start: Array, period: Array, **others: Array) -> Array:
    return _value(terms, starts=start[None], period=period[None], **others)


def _rear_end_rules(given: SimpleNamespace) -> Iterator[Rule]:
    yield _checks.positive("start", given.start)
    yield from _shared_rules(given, shortest=given.period, span=given.period)


def _rules(given: SimpleNamespace) -> Iterator[Rule]:
    starts, ends = given.starts, given.starts + given.period
    yield _checks.finite("starts", starts)
    yield _checks.positive("period", given.period)
    before = _checks.previous(ends, -np.inf)
    demand = "must not be before the end of the period before"
    yield Rule("starts", starts, starts >= before - _SAME_TIME, demand, before)
    yield Rule("starts", starts, ends > 0, "its period is over: leave it out")
    opens = starts * (starts > 0)
    yield from _shared_rules(given, (ends - opens).min(axis=-1), ends[..., -1] - opens[..., 0])


_REAR_END = Formula("rear_end_digital", _rear_end_value, _rear_end_rules)
_MULTI_PERIOD = Formula("multi_period_digital", _value, _rules, ("starts", "period"))


def rear_end_digital(
    spot: Numbers,
    start: Numbers,
    period: Numbers,
    *,
    lower: Numbers,
    upper: Numbers,
    vol: Numbers,
    rate: Numbers = 0,
    dividend: Numbers = 0,
    terms: int = 64,
) -> Array:
    """The value of 1 paid at `start + period` if the price keeps inside from `start` until then.

        V = exp(-rate (start + period)) * sum over k of b_k exp(-lambda_k period)
            * E[exp(alpha X) sin(k pi X / L); 0 < X < L]

    Here `X` is `log(S / lower)` at `start`, `L = log(upper / lower)`, `alpha = -drift / vol**2`,
    `b_k = 2 k pi (1 - (-1)**k exp(-alpha L)) / (alpha**2 L**2 + k**2 pi**2)` and `lambda_k` is that
    of `killed_density`. This is Altay's (7) with its outer factors moved into the Gaussian. Inputs
    at which `terms` terms would miss 1e-11 are refused.

    >>> print(f"{rear_end_digital(100, 1, 2, lower=80, upper=120, vol=0.15, rate=0.01):.6f}")
    0.186843
    """
    terms = whole_number(_REAR_END.name, "terms", terms, least=1)
    others = {"lower": lower, "upper": upper, "vol": vol, "rate": rate, "dividend": dividend}
    return _REAR_END(terms, spot=spot, start=start, period=period, **others)


def multi_period_digital(
    spot: Numbers,
    starts: Numbers,
    period: Numbers,
    *,
    lower: Numbers,
    upper: Numbers,
    vol: Numbers,
    rate: Numbers = 0,
    dividend: Numbers = 0,
    terms: int = 64,
) -> Array:
    """The value of 1 paid as the last period ends, if the price keeps inside during each period.

    The periods open at `starts`, in years from today, and may abut. `period` is their length, or
    one for each. This is Altay's (12), or (11) if the first has begun. The value is
    `exp(alpha x + beta tau) U`, and going back from the last period, `U` is in turn

        g = sum over k <= terms of 2 / L * sin(k pi x / L) exp(-(k pi / L)**2 p)
            * integral of sin(k pi z / L) U(z) over 0 < z < L          within a period,
        h = integral of phi(y) U(x + y sqrt(2 d)) over 0 < x + y sqrt(2 d) < L     before it,

    starting from `U(z) = exp(-alpha z)`, which is (13). Here `x = log(spot / lower)`, and `p`, `d`
    and `tau` are `vol**2 / 2` times the years of the period, of the gap before it, and to the end.
    `beta = -2 rate / vol**2 - alpha**2`, and the rest is as in `rear_end_digital`.

    >>> terms = dict(lower=80, upper=120, vol=0.15, rate=0.01)
    >>> print(f"{multi_period_digital(100, [1, 6], 2, **terms):.6f}")
    0.020902
    """
    terms = whole_number(_MULTI_PERIOD.name, "terms", terms, least=1)
    others = {"lower": lower, "upper": upper, "vol": vol, "rate": rate, "dividend": dividend}
    return _MULTI_PERIOD(terms, spot=spot, starts=starts, period=period, **others)
