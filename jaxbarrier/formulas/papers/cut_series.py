"""Zhang's Fourier series as printed, cut off after a chosen number of terms.

The symbols are those of `laws.py`. The count is data, so each element may have its own.
Verified against mpmath in tests/formulas/test_laws.py.
"""

import math
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier import _checks
from jaxbarrier._checks import InputError, Numbers, Rule
from jaxbarrier.formulas.flat.perpetual import perpetual_touch
from jaxbarrier.formulas.numerics.elementwise import Side
from jaxbarrier.formulas.numerics.special import exp_where, sin_cos_pi
from jaxbarrier.formulas.papers.formula import Formula

_MODES = np.arange(1.0, 1001)
_LARGEST_EXPONENT = 12.0  # of a term. Rounding then stays below 1e-10


class _Series(NamedTuple):
    terms: Array
    time: Array
    drift: Array
    vol: Array
    start: Array
    lower: Array
    upper: Array
    rate: Array | float = 0.0

    @property
    def width(self) -> Array:
        return self.upper - self.lower

    def is_inside(self, position: Array) -> Array:
        return (self.lower < position) & (position < self.upper)

    def decay(self, k: np.ndarray | int) -> Array:
        """`lambda_k`, and the rate."""
        waves = k * math.pi * self.vol / self.width
        return self.rate + ((self.drift / self.vol) ** 2 + waves**2) / 2

    def exponent(self, k: np.ndarray | int, end: Array) -> Array:
        return self.drift * (end - self.start) / self.vol**2 - self.decay(k) * self.time

    def sines(self, distance: Array) -> Array:
        return sin_cos_pi(_MODES * distance / self.width)[0]

    def weights(self, end: Array, is_wanted: Array) -> Array:
        """By mode, `exp(drift (end - start) / vol**2 - lambda_k time)`; or 0 if it is cut off."""
        return exp_where(is_wanted & (self.terms >= _MODES), self.exponent(_MODES, end))

    def fluxes(self, barrier: Array) -> Array:
        """The terms of (14) or (15), discounted."""
        weights = self.weights(barrier, self.is_inside(self.start))
        sines = self.sines(abs(barrier - self.start))
        return (self.vol / self.width) ** 2 * math.pi * _MODES * weights * sines


def _killed_density(*, end: Array, **numbers: Array) -> Array:
    series = _Series(**numbers)
    weights = series.weights(end, series.is_inside(series.start) & series.is_inside(end))
    sines = series.sines(series.start - series.lower) * series.sines(end - series.lower)
    return 2 / series.width * weights @ sines


def _hitting_density(*, end: Array, **numbers: Array) -> Array:
    """At the barrier `end`."""
    return _Series(**numbers).fluxes(end).sum()


def _hitting_probability(*, end: Array, **numbers: Array) -> Array:
    series = _Series(**numbers)
    way, is_inside = jnp.where(end == series.upper, 1.0, -1.0), series.is_inside(series.start)
    distance = jnp.where(is_inside, way * (end - series.start), series.width / 2)
    behind = series.width - distance
    ever = perpetual_touch(way * series.drift, distance, behind, series.vol, numbers["rate"])
    later = series.fluxes(end) @ (1 / series.decay(_MODES))
    return jnp.where(is_inside, ever - later, way * (series.start - end) >= 0)


def _rules(given: SimpleNamespace) -> Iterator[Rule]:
    series = _Series(**{name: x for name, x in vars(given).items() if name in _Series._fields})
    instead = "leave terms out for the exact value"
    is_count = (series.terms % 1 == 0) & (series.terms >= 0) & (series.terms <= len(_MODES))
    yield Rule("terms", series.terms, is_count, f"must be a whole number from 0 to {len(_MODES)}")
    for name in "lower", "upper", "start", "drift", "rate":
        yield _checks.finite(name, getattr(series, name))
    yield _checks.finite("end", given.end)
    yield _checks.ordered("lower", series.lower, "upper", series.upper)
    yield _checks.not_negative("time", series.time)
    yield _checks.volatility(series.vol)
    is_clear = series.decay(1) > -0.01 * series.rate
    yield Rule("rate", series.rate, is_clear, f"(21) has a pole at -lambda_1: {instead}")
    is_idle = ~series.is_inside(series.start) | (given.end < series.lower)
    is_tame = (
        is_idle | (given.end > series.upper) | (series.exponent(1, given.end) < _LARGEST_EXPONENT)
    )
    yield Rule("vol", series.vol, is_tame, f"the series cancels under this drift: {instead}")


def _evaluate(function: Callable[..., Array], **given: Numbers | None) -> Array:
    owner = function.__name__.lstrip("_")
    for side in "lower", "upper":
        if given[side] is None:
            raise InputError(owner, side, "is missing, but a count of terms needs both barriers")
    return Formula(owner, function, _rules)(**given)


def killed_density(terms: Numbers, **given: Numbers | None) -> Array:
    return _evaluate(_killed_density, terms=terms, **given)


def hitting_density(side: Side, terms: Numbers, **given: Numbers | None) -> Array:
    return _evaluate(_hitting_density, terms=terms, **given, end=given[side])


def hitting_probability(side: Side, terms: Numbers, **given: Numbers | None) -> Array:
    return _evaluate(_hitting_probability, terms=terms, **given, end=given[side])
