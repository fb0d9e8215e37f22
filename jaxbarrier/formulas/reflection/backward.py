"""A lookback that expires on a date, by one convolution for each step. See `walk` for the terms.

If a step with the mean move `m` and the deviation `s` ends on a fixing, then

    u(y) = exp(-dividend dt) * E[u_next(max(y + m + s Z, 0))].

If it lies in a window, the distance is reflected all along. By the reflection principle, its chance
of ending above `z` is then greater by `exp(2 m z / s**2) Phi(-(y + z + m) / s)`, and the mean is
greater by the integral of that times the slope of `u_next`.
Verified in tests/pricers/test_watched_lookbacks.py.
"""

from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.formulas.convolution.backward import Date, on_final_panels
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.convolution.step_back import Method, Source, reached_nodes, values_from
from jaxbarrier.formulas.convolution.steps import Steps
from jaxbarrier.formulas.numerics.panels import evaluate, gauss_rule
from jaxbarrier.formulas.numerics.special import exp_where, mills, normal_cdf, normal_density
from jaxbarrier.formulas.reflection.walk import Leg, Local, Walk, fine_enough, is_endless


def _reflected_chance(start: Array, end: Array, move: Array, deviation: Array) -> Array:
    """`exp(2 m z / s**2) Phi(-(y + z + m) / s)`, from factors that cannot overflow."""
    score, steepness = (start + end + move) / deviation, 2 * end / (deviation * deviation)
    height = normal_density((end - start - move) / deviation) * jnp.exp(-steepness * start)
    way = jnp.where(score >= 0, 1.0, -1.0)
    return exp_where(score < 0, steepness * move) + way * height * mills(way * score, 0)


def _reflected_extent(resolution: Resolution, source: Source) -> tuple[Array, Array]:
    """The later distances between which that chance matters.

    Under a drift towards 0 it decays exponentially, though the slope may grow like `exp(z)`.
    """
    step, (down, up) = lax.stop_gradient((source.step, source.extent))
    move, decay = step.drift * step.duration, -2 * step.drift / step.vol**2 - 1
    decayed = jnp.where(decay > 0, resolution.reach**2 / 2 / decay, jnp.inf)
    return move + down, jnp.minimum(abs(move) + up, decayed)


def _reflected_from_panel(
    resolution: Resolution, panel: Array, data: tuple[Array, Source]
) -> Array:
    positions, source = data
    step, rule = source.step, gauss_rule(resolution.nodes)
    ends = lax.dynamic_slice(source.cuts, [panel], [2], allow_negative_indices=False)
    extent, width = _reflected_extent(resolution, source), ends[1] - ends[0]
    later, place, length = reached_nodes(rule, step.closing[:1], ends, extent)
    _, slope = jax.jvp(
        partial(evaluate, source.polynomials[panel]), (place,), (jnp.ones_like(place),)
    )
    move, deviation = step.drift * step.duration, step.vol * jnp.sqrt(step.duration)
    chance = _reflected_chance((positions - step.opening[0])[:, None], later, move, deviation)
    return (chance * slope) @ rule.weights * length / jnp.where(width > 0, width, 1.0)


def _reflected(resolution: Resolution, positions: Array, source: Source) -> Array:
    """What a window adds to the value at a row of `positions`, beyond a fixing at its end."""
    step, (first, last) = source.step, source.inner
    furthest = step.closing[0] + _reflected_extent(resolution, source)[1]
    stop = jnp.minimum(jnp.sum(source.cuts < furthest), last)
    stop = jnp.where(is_endless(step.closing[0]), first, stop)
    term, room = partial(_reflected_from_panel, resolution), len(source.polynomials)
    total = resolution.loops.sum(term, positions.shape, room, first, stop, (positions, source))
    return jnp.exp(-step.rate * step.duration) * total


class _Far(NamedTuple):
    """Far from the extreme, the value on a date is `extremes * exp(side * position) + shares`."""

    side: Array
    extremes: Array
    shares: Array

    @classmethod
    def at_expiry(cls, leg: Leg, mean: Array) -> Self:
        """For positions that are distances less that `mean`."""
        size = jnp.exp(leg.side * mean)
        if leg.fraction is None:
            return cls(leg.side, size, jnp.zeros(()))
        return cls(leg.side, leg.side * leg.fraction * size, -leg.side)

    def before(self, step: Steps) -> Self:
        discount = jnp.exp(-step.rate * step.duration)
        growth = jnp.exp(step.vol**2 * step.duration / 2)
        return self._replace(
            extremes=discount * growth * self.extremes, shares=discount * self.shares
        )

    def of_paths_above(self, ceiling: Array, step: Steps, positions: Array) -> Array:
        """For the value at a step's start, the part from paths that end above its `ceiling`."""
        deviation = step.vol * jnp.sqrt(step.duration)
        score = (positions - ceiling) / deviation
        extremes = jnp.exp(self.side * positions) * normal_cdf(score + self.side * deviation)
        return self.extremes * extremes + self.shares * normal_cdf(score)


def _earlier_panel(
    resolution: Resolution, has_window: bool, row: Array, data: tuple[Array, Source, _Far]
) -> Array:
    (cuts, source, far), rule = data, gauss_rule(resolution.nodes)
    positions = rule.spread(cuts[row], cuts[row + 1])
    values = values_from(Method(resolution, sides=()), positions, source)
    values += far.of_paths_above(source.cuts[source.panels], source.step, positions)
    return rule.fit(values + _reflected(resolution, positions, source) if has_window else values)


def _step_back(
    resolution: Resolution, has_window: bool, value: tuple[Array, _Far], date: Date
) -> tuple[Array, _Far]:
    """A path that ends below 0 on a fixing is paid the value at 0, as if that were a rebate."""
    polynomials, far, later = value[0], value[1].before(date.step), date.later
    at_zero = evaluate(polynomials[later.inner[0]], jnp.asarray(-1.0))
    step = date.step._replace(on_date=jnp.full(2, at_zero))
    source = Source(step, later.cuts, later.counts, later.inner, polynomials, date.extent)
    (first, stop), term = date.earlier.inner, partial(_earlier_panel, resolution, has_window)
    (room, nodes), data = polynomials.shape, (date.earlier.cuts, source, far)
    return resolution.loops.stack(term, (nodes,), room, first, stop, data), far


def value(
    resolution: Resolution, steps: Steps, leg: Leg, starts: Array, *, has_window: bool
) -> Local:
    """At each of the distances `starts`. It is NaN if a date needs more than `most_panels`."""
    resolution = fine_enough(resolution, steps)
    walk = Walk.of(resolution, steps, leg, starts, has_window=has_window, has_ceiling=True)
    mean, last = walk.means[steps.length], walk.last
    on_panels = on_final_panels(resolution, leg.claim, last.cuts + mean, last.counts, fitted=True)
    final = on_panels, _Far.at_expiry(leg, mean)
    step_back, count = partial(_step_back, resolution, has_window), walk.is_feasible * steps.length
    today, _ = resolution.loops.backwards(step_back, final, walk.dates, count)
    return walk.read_off(today[walk.panels_of(starts)], starts)
