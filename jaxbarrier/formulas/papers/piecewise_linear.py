"""The image sums of Lee, Ha and Lee, "Valuation of Piecewise Linear Double Barrier Options" (2021).

We keep the printed terms and their truncation. Given the second date's position, the first and
third are independent, so each bivariate or trivariate probability is one integral over it.
Verified against the printed tables and the convolution in tests/formulas/test_closed_forms.py.
"""

from collections.abc import Iterator
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier import _checks
from jaxbarrier._checks import Numbers, Rule
from jaxbarrier.formulas.numerics.composite import around, integrate
from jaxbarrier.formulas.numerics.special import FAR
from jaxbarrier.formulas.papers.formula import Formula, require_count, whole_number
from jaxbarrier.formulas.papers.period import Period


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
    first, *later = (Period(*row) for row in zip(*columns, strict=True))
    alive = (first.lower < 0) & (first.upper > 0)
    start = jnp.where(alive, 0.0, (first.lower + first.upper) / 2)

    images = jnp.arange(-max_k, max_k + 1)
    if not later:
        return jnp.where(alive, first.chance(images, start), 0.0)
    second = later[0]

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

    @jax.checkpoint  # reverse mode then compiles no kernel for each part that it would store
    def integrand(positions: Array) -> Array:
        positions = jnp.where(low < high, positions, (second.lower_end + second.upper_end) / 2)
        density = first.density_after(second, images, start, positions)
        return density * later[1].chance(images, positions) if len(later) == 2 else density

    alive &= (low < high) & (first.above < first.below)
    return jnp.where(alive, integrate(integrand, low, high, *cuts), 0.0)


def _rules(given: SimpleNamespace) -> Iterator[Rule]:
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
    max_k = whole_number(_FORMULA.name, "max_k", max_k, least=0)
    require_count(_FORMULA.name, "times", times, most=3, instead="ScheduledBarrier")
    lines = {"lower": lower, "upper": upper}
    lines["lower_end"] = lower if lower_end is None else lower_end
    lines["upper_end"] = upper if upper_end is None else upper_end
    return _FORMULA(max_k, times=times, drift=drift, vol=vol, above=above, below=below, **lines)
