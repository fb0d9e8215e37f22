"""The image sums of Lee, Ha and Lee, "Valuation of Piecewise Linear Double Barrier Options" (2021).

Each printed term is a huge exponential times a tiny normal probability. We keep the terms and their
truncation, but merge the two on paper. Given the second date's position, the first and third are
independent, so each bivariate or trivariate probability is one integral over that position.
Verified against the printed tables and the convolution in tests/formulas/test_closed_forms.py.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier import _checks
from jaxbarrier._checks import InputError, Numbers, Rule
from jaxbarrier.formulas.numerics.composite import around, integrate
from jaxbarrier.formulas.numerics.special import FAR, exp_where, mills
from jaxbarrier.formulas.papers.formula import Formula


class _Period(NamedTuple):
    """The motion and the lines over a period, and the interval in which it must end."""

    mean: Array
    variance: Array
    lower: Array
    upper: Array
    lower_end: Array
    upper_end: Array
    above: Array
    below: Array

    def log_kernel(self, k: Array, start: Array, end: Array) -> Array:
        """The log-density from `start` to `end` of the image of `|k|` reflections."""
        a, c = start - self.lower, self.upper - start
        b, d = end - self.lower_end, self.upper_end - end
        w0, w1, j = self.upper - self.lower, self.upper_end - self.lower_end, abs(k) // 2
        odd = jnp.where(k > 0, (j * w0 + c) * (j * w1 + d), (j * w0 + a) * (j * w1 + b))
        even = j * ((j - 1) * w0 * w1 + jnp.where(k > 0, w0 * b + w1 * c, w0 * d + w1 * a))
        exponent = (end - start - self.mean) ** 2 / 2 + 2 * jnp.where(k % 2 == 1, odd, even)
        return -exponent / self.variance - jnp.log(2 * math.pi * self.variance) / 2

    def over_end(self, exponent: Callable[[Array], Array], variance: Array) -> Array:
        """The integral over the end of `exp(exponent)`, a Gaussian of this `variance`."""
        deviation = jnp.sqrt(variance)
        peak = variance * jax.grad(exponent)(jnp.zeros(()))
        inside = (self.above <= peak) & (peak < self.below)
        total = math.sqrt(2 * math.pi) * exp_where(
            inside, exponent(jnp.where(inside, peak, self.above))
        )
        for edge, side in (self.above, -1), (self.below, 1):
            direction = jnp.where(edge > peak, 1.0, -1.0)
            tail = mills(direction * (edge - peak) / deviation, 0)
            total -= side * direction * tail * exp_where(self.above < self.below, exponent(edge))
        return deviation * total


def _image_sum(max_k: int, term: Callable[[Array], Array]) -> Array:
    k = np.arange(-max_k, max_k + 1)
    return (-1.0) ** k @ jax.vmap(term)(jnp.asarray(k))


def survival(
    max_k: int,
    *,
    times: Array,
    drift: Array,
    vol: Array,
    above: Array,
    below: Array,
    **lines: Array,
) -> Array:
    def within_far(level: Array) -> Array:
        return jnp.where(abs(level) < FAR, level, jnp.sign(level) * FAR)

    lower, lower_end = within_far(lines["lower"]), within_far(lines["lower_end"])
    upper, upper_end = within_far(lines["upper"]), within_far(lines["upper_end"])
    above, below = within_far(above), within_far(below)
    for low, high in (
        (lower_end, upper_end),
        (jnp.append(lower[1:], -FAR), jnp.append(upper[1:], FAR)),
    ):
        above, below = jnp.where(low > above, low, above), jnp.where(high < below, high, below)
    lengths = jnp.diff(times, prepend=0.0)
    columns = drift * lengths, vol * vol * lengths, lower, upper, lower_end, upper_end, above, below
    first, *later = (_Period(*row) for row in zip(*columns, strict=True))
    alive = (first.lower < 0) & (first.upper > 0)
    start = jnp.where(alive, 0.0, (first.lower + first.upper) / 2)

    def survive(period: _Period, start: Array) -> Array:
        return _image_sum(
            max_k,
            lambda k: period.over_end(
                lambda end: period.log_kernel(k, start, end), period.variance
            ),
        )

    if not later:
        return jnp.where(alive, survive(first, start), 0.0)
    second = later[0]

    def through(position: Array) -> Array:
        def pair(j: Array, k: Array) -> Array:
            return first.over_end(
                lambda x: first.log_kernel(j, start, x) + second.log_kernel(k, x, position),
                first.variance * second.variance / (first.variance + second.variance),
            )

        density = _image_sum(max_k, lambda j: _image_sum(max_k, lambda k: pair(j, k)))
        return density * survive(later[1], position) if len(later) == 2 else density

    mean, deviation = first.mean + second.mean, jnp.sqrt(first.variance + second.variance)
    low = jnp.where(second.above > mean - 9 * deviation, second.above, mean - 9 * deviation)
    high = jnp.where(second.below < mean + 9 * deviation, second.below, mean + 9 * deviation)
    # Cuts close in on each barrier, and surround the levels of the neighbouring dates.
    shares = np.concatenate(
        [np.arange(1, 12) / 12, 4.0 ** -np.arange(2, 12), 1 - 4.0 ** -np.arange(2, 12)]
    )
    cuts = [low + (high - low) * shares]
    for period, way, levels in zip(later, (1, -1), (first, later[-1]), strict=False):
        centres = (level + way * period.mean for level in (levels.above, levels.below))
        cuts += [around(centre, jnp.sqrt(period.variance)) for centre in centres]

    def integrand(positions: Array) -> Array:
        return jax.vmap(through)(
            jnp.where(low < high, positions, (second.lower_end + second.upper_end) / 2)
        )

    alive &= (low < high) & (first.above < first.below)
    return jnp.where(alive, integrate(integrand, low, high, *cuts), 0.0)


def _rules(given: Any) -> Iterator[Rule]:
    yield _checks.positive("times", given.times)
    yield _checks.increasing("times", given.times)
    yield _checks.finite("drift", given.drift)
    yield _checks.volatility(given.vol)
    for low, high in ("lower", "upper"), ("lower_end", "upper_end"), ("above", "below"):
        yield _checks.ordered(low, getattr(given, low), high, getattr(given, high))
    for side in "lower", "upper":
        first, final = getattr(given, side), getattr(given, f"{side}_end")
        alike = (abs(first) < np.inf) == (abs(final) < np.inf)
        yield Rule(f"{side}_end", final, alike, f"must be infinite exactly where {side} is")


_DATED = ("times", "drift", "lower", "upper", "lower_end", "upper_end", "above", "below")
_FORMULA = Formula("piecewise_linear_survival", survival, _rules, _DATED)


def piecewise_linear_survival(
    times: Numbers,
    *,
    drift: Numbers,
    vol: Numbers,
    lower: Numbers = -np.inf,
    upper: Numbers = np.inf,
    lower_end: Numbers | None = None,
    upper_end: Numbers | None = None,
    above: Numbers = -np.inf,
    below: Numbers = np.inf,
    max_k: int = 8,
) -> Array:
    """The chance that `X_t = drift t + vol W_t` keeps between straight lines for 1 to 3 periods.

    The periods end at `times`. In each, the lines run from `lower` and `upper` to their `_end`
    values, and `above < X < below` must hold when it ends. All but `vol` may have one value a
    period, on the last axis. For one period, after Lee, Ha and Lee:

        P = sum over |k| <= max_k of (-1)**k exp(2 ((mu - v_k) m_k + w_k) / vol**2)
            * P(above < X + 2 m_k < below)

    Here `m_k`, `v_k` and `w_k` are the level, slope and twist of the `k`-fold reflected line. Each
    further period adds a sum and a dimension. The sums are cut off at `max_k` as asked, converged
    or not: the first term left out is below `exp(-(max_k**2 - 1) w0 w1 / (2 vol**2 t))`, for a
    period of length `t` and widths `w0` and `w1`.

    >>> print(f"{piecewise_linear_survival([0.5, 1], drift=0, vol=0.2, upper=0.2):.6f}")
    0.682689
    """
    if not isinstance(max_k, int | np.integer) or max_k < 0:
        raise InputError(_FORMULA.name, "max_k", f"is {max_k!r}, but must be a whole number from 0")
    periods = _checks.as_numbers(_FORMULA.name, "times", times).shape[-1:]
    if periods not in ((), (1,), (2,), (3,)):
        problem = f"has {periods[0]} entries, but must have 1 to 3: use ScheduledBarrier for more"
        raise InputError(_FORMULA.name, "times", problem)
    lines = {"lower": lower, "upper": upper}
    lines["lower_end"] = lower if lower_end is None else lower_end
    lines["upper_end"] = upper if upper_end is None else upper_end
    return _FORMULA(max_k, times=times, drift=drift, vol=vol, above=above, below=below, **lines)
