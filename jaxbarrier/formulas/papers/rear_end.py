"""Formula (7) of Altay, Gerhold, Haidinger and Hirhager, "Digital Double Barrier Options: Several
Barrier Periods and Structured Floors". Verified against the convolution in
tests/formulas/test_closed_forms.py.
"""

import math
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier import _checks
from jaxbarrier._checks import InputError, Numbers, Rule
from jaxbarrier.formulas.numerics.composite import integrate
from jaxbarrier.formulas.numerics.special import log_ratio, normal_density, sin_cos_pi
from jaxbarrier.formulas.papers.formula import Formula


def _value(
    terms: int,
    *,
    spot: Array,
    start: Array,
    period: Array,
    lower: Array,
    upper: Array,
    vol: Array,
    rate: Array,
    dividend: Array,
) -> Array:
    drift, width = rate - dividend - vol * vol / 2, log_ratio(upper, lower)
    alpha, variance, k = -drift / (vol * vol), vol * vol * period, np.arange(1.0, terms + 1)
    decays = jnp.exp(-((k * math.pi / width) ** 2) * variance / 2)
    weights = 2 * math.pi * k * decays / ((alpha * width) ** 2 + (k * math.pi) ** 2)
    mean, deviation = log_ratio(spot, lower) + drift * start, vol * jnp.sqrt(start)

    def integrand(y: Array) -> Array:
        x = jnp.clip(mean + deviation * y, 0, width)
        sines = sin_cos_pi(k[:, None] * x[None, :] / width)[0]
        near, far = (jnp.exp(alpha * (x - edge - alpha * variance / 2)) for edge in (0, width))
        return normal_density(y) * (weights @ sines * near - (weights * (-1) ** k) @ sines * far)

    low, high = jnp.maximum(-mean / deviation, -9), jnp.minimum((width - mean) / deviation, 9)
    cuts = low + (high - low) * np.linspace(0, 1, terms // 2 + 12)[1:-1]
    return jnp.exp(-rate * (start + period)) * integrate(integrand, low, high, cuts)


def _rules(given: Any) -> Iterator[Rule]:
    for name in "spot", "start", "period", "lower", "upper":
        yield _checks.positive(name, getattr(given, name))
    yield _checks.ordered("lower", given.lower, "upper", given.upper)
    yield _checks.volatility(given.vol)
    yield _checks.finite("rate", given.rate)
    yield _checks.finite("dividend", given.dividend)
    width = _checks.array_library(given.lower, given.upper).log(given.upper / given.lower)
    slope = abs((given.rate - given.dividend) / given.vol**2 - 0.5)
    variance = given.vol**2 * given.period
    # The logarithms of the largest term and of the first one left out.
    largest = slope * width - slope**2 * variance / 2
    omitted = largest - ((given.static[0] + 1) * math.pi / width) ** 2 * variance / 2
    instead = "price a ScheduledBarrier instead"
    yield Rule("vol", given.vol, largest < 10, f"the series cancels under this drift: {instead}")
    yield Rule("period", given.period, omitted < -28, f"needs more terms: raise them, or {instead}")


_FORMULA = Formula("rear_end_digital", _value, _rules)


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
    if not isinstance(terms, int | np.integer) or terms < 1:
        raise InputError(_FORMULA.name, "terms", f"is {terms!r}, but must be a whole number from 1")
    market = {"vol": vol, "rate": rate, "dividend": dividend}
    return _FORMULA(
        terms, spot=spot, start=start, period=period, lower=lower, upper=upper, **market
    )
