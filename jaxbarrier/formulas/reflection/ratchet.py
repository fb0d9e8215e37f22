"""Lookbacks on fixings that are paid at a death, for many lives in one pass.

See `walk` for the terms. Over a step of length `dt`, a life with the density of death `f` has

    u(y) = exp(-dividend dt) * E[u_next(max(y + m + s Z, 0))] + integral of f(t) B(y, t) dt,

where `B(y, t)` is the Black-Scholes value of the payment after `t`. Only `f` differs by life. So
the convolution is a matrix that all lives share, and so is `B` at a few times. It is a polynomial
in `sqrt(t)` between those, which is integrated exactly up to each life's birthday and its end.
Verified in tests/pricers/test_ratchets.py.
"""

from functools import cache, partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from jaxbarrier.formulas.convolution.backward import Date
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.convolution.steps import Steps
from jaxbarrier.formulas.convolution.transition import blocks
from jaxbarrier.formulas.numerics.panels import gauss_rule
from jaxbarrier.formulas.numerics.special import normal_cdf
from jaxbarrier.formulas.reflection.walk import Leg, Local, Walk, fine_enough

_MOST_PANELS = 32
_MOST_DRIFT = 12.0  # deviations in a step, beyond which `B` bends too sharply in time


class Deaths(NamedTuple):
    """By step and life: the density of a death `before` and `after` a `birthday`, until an `end`.

    Those two are in years from the step's start, and in order within it.
    """

    before: Array
    after: Array
    birthday: Array
    end: Array


class Values(NamedTuple):
    """By life: the leg's value in `shares`, and that of 1 in `cash` at the death."""

    shares: Local
    cash: Array


@cache
def _partial_weights(size: int) -> np.ndarray:
    """By node, a Chebyshev series in `2 r - 1`: its weight in an integral over `r**2` from 0."""
    rows = gauss_rule(size).to_chebyshev
    series = (chebyshev.chebadd(chebyshev.chebmulx(row), row) for row in rows)
    return np.array([chebyshev.chebint(row, lbnd=-1) / 2 for row in series])


def _chebyshev(places: Array, count: int) -> Array:
    """The first `count` polynomials, on a new first axis."""

    def next_one(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        this, following = pair
        return (following, 2 * places * following - this), this

    return lax.scan(next_one, (jnp.ones_like(places), places), length=count)[1]


def _weights(size: int, deaths: Deaths, duration: Array) -> Array:
    """By node in time and by life, for the integral of a function against the density of death."""
    shares = jnp.stack([deaths.birthday, deaths.end]) / duration
    roots = jnp.sqrt(jnp.where(shares > 0, shares, 1.0))
    jumps = jnp.where(shares > 0, jnp.stack([deaths.before - deaths.after, deaths.after]), 0.0)
    series = (_chebyshev(2 * roots - 1, size + 2) * jumps[None]).sum(axis=1)
    return duration * (_partial_weights(size) @ series)


class _Later(NamedTuple):
    """A step's `date`, and by life: the `values` on its later inner panels, and the `weights`.

    Positions at the step's start are distances less the `mean`.
    """

    date: Date
    mean: Array
    leg: Leg
    values: Array
    weights: Array


def _times(resolution: Resolution, duration: Array) -> Array:
    return duration * ((gauss_rule(resolution.nodes).nodes + 1) / 2) ** 2


def _dying(resolution: Resolution, positions: Array, later: _Later) -> Array:
    """By position and life, the value of what is paid for a death in this step."""
    step = later.date.step
    times = _times(resolution, step.duration)[None, :]
    means = (positions + later.mean)[:, None] + step.drift * times
    payments = later.leg.expected(means, step.vol * jnp.sqrt(times)) * jnp.exp(-step.rate * times)
    return payments @ later.weights


def _from_panel(resolution: Resolution, panel: Array, data: tuple[Array, _Later]) -> Array:
    positions, later = data
    layout = later.date.later
    ends = lax.dynamic_slice(layout.cuts, [panel], [2], allow_negative_indices=False)
    matrix = blocks(resolution, later.date.step, positions[None], ends[None], killed=False)[0]
    return matrix @ later.values[panel - layout.inner[0]]


def _living(resolution: Resolution, positions: Array, later: _Later) -> Array:
    """By position and life, the value of what is paid for a later death."""
    step, layout, (down, up) = later.date.step, later.date.later, later.date.extent
    first = jnp.maximum(jnp.sum(layout.cuts[1:] < positions[0] + down), layout.inner[0])
    stop = jnp.minimum(jnp.sum(layout.cuts < positions[-1] + up), layout.counts)
    term, shape = partial(_from_panel, resolution), later.values.shape[1:]
    above = resolution.loops.sum(term, shape, _MOST_PANELS, first, stop, (positions, later))
    at_left_end = gauss_rule(resolution.nodes).to_chebyshev @ (-1.0) ** np.arange(resolution.nodes)
    chance_below = normal_cdf((step.fixing[0] - positions) / (step.vol * jnp.sqrt(step.duration)))
    below = jnp.outer(chance_below, at_left_end @ later.values[0])
    return jnp.exp(-step.rate * step.duration) * (above + below)


def _earlier_panel(resolution: Resolution, row: Array, later: _Later) -> Array:
    cuts, panel = later.date.earlier.cuts, later.date.earlier.inner[0] + row
    positions = gauss_rule(resolution.nodes).spread(cuts[panel], cuts[panel + 1])
    return _living(resolution, positions, later) + _dying(resolution, positions, later)


class _Step(NamedTuple):
    date: Date
    mean: Array
    interest_rate: Array
    deaths: Deaths


def _step_back(
    resolution: Resolution, leg: Leg, carry: tuple[Array, Array], step: _Step
) -> tuple[Array, Array]:
    (values, cash), duration = carry, step.date.step.duration
    weights = _weights(resolution.nodes, step.deaths, duration)
    later = _Later(step.date, step.mean, leg, values, weights)
    (first, stop), term = step.date.earlier.inner, partial(_earlier_panel, resolution)
    values = resolution.loops.stack(term, values.shape[1:], _MOST_PANELS, 0, stop - first, later)
    discounts = jnp.exp(-step.interest_rate * _times(resolution, duration))
    return values, jnp.exp(-step.interest_rate * duration) * cash + discounts @ weights


def values(
    resolution: Resolution,
    steps: Steps,
    interest_rates: Array,
    leg: Leg,
    deaths: Deaths,
    starts: Array,
) -> Values:
    """For a life at each of the distances `starts`. No step may hold two birthdays of one life.

    It is NaN if a date needs too many panels, or if the volatility is tiny beside the drift.
    """
    is_live = jnp.arange(len(steps.duration)) < steps.length
    is_smooth = jnp.asarray(True)
    if leg.fraction is not None:  # a death may come at once, so every date's value bends
        steps = steps._replace(fixing=steps.fixing.at[:, 1].set(leg.bend))
        drifts = abs(steps.drift) * jnp.sqrt(steps.duration) / steps.vol
        is_smooth = jnp.all(drifts <= _MOST_DRIFT, where=is_live)
    resolution = fine_enough(resolution, steps)
    walk = Walk.of(resolution, steps, leg, starts, has_window=False, has_ceiling=False)
    inner = walk.dates.earlier.inner
    has_room = jnp.all(inner[:, 1] - inner[:, 0] <= _MOST_PANELS, where=is_live)
    walk = walk._replace(is_feasible=walk.is_feasible & has_room & is_smooth)

    lives = len(starts)
    nothing = jnp.zeros((_MOST_PANELS, resolution.nodes, lives)), jnp.zeros(lives)
    by_step = _Step(walk.dates, walk.means[:-1], interest_rates, deaths)
    step_back, count = partial(_step_back, resolution, leg), walk.is_feasible * steps.length
    today, cash = resolution.loops.backwards(step_back, nothing, by_step, count)
    own = today[walk.panels_of(starts) - walk.today.inner[0], :, np.arange(lives)]
    return Values(walk.read_off(gauss_rule(resolution.nodes).fit(own), starts), cash)
