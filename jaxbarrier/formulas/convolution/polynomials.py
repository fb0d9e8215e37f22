"""The backward convolution that goes on to today's polynomials, and reads the spots off them.

So derivatives in the spot cost nothing. The value may have several columns, which an event on each
date may mix. Verified in tests/pricers/test_autocallables.py.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.formulas.convolution.backward import Date, dates_of, on_final_panels
from jaxbarrier.formulas.convolution.layout import Layout, Needs, lay_out
from jaxbarrier.formulas.convolution.mesh import most_panels
from jaxbarrier.formulas.convolution.starts import from_starts
from jaxbarrier.formulas.convolution.step_back import Method, Source, values_from
from jaxbarrier.formulas.convolution.steps import Claim, Steps
from jaxbarrier.formulas.convolution.today import from_before_today, read_off
from jaxbarrier.formulas.numerics.panels import constant, gauss_rule


def _middles(cuts: Array) -> Array:
    return (cuts[..., :-1] + cuts[..., 1:]) / 2


def _after_event(polynomials: Array, date: Date) -> Array:
    """By panel, column and power: going back, from just after a date to just before it."""
    if (event := date.step.event) is None:
        return polynomials
    middles, (lower, upper) = _middles(date.later.cuts)[:, None], date.step.fixing
    one = constant(jnp.ones(()), polynomials.shape[-1])[None]
    return event(polynomials.swapaxes(0, 1), one, middles < lower, middles > upper).swapaxes(0, 1)


def _earlier_panel(method: Method, row: Array, data: tuple[Array, Source]) -> Array:
    (cuts, source), rule = data, gauss_rule(method.resolution.nodes)
    return rule.fit(values_from(method, rule.spread(cuts[row], cuts[row + 1]), source))


def _step_back(method: Method, polynomials: Array, date: Date) -> Array:
    (room, *shape), later = polynomials.shape, date.later
    before = _after_event(polynomials, date)
    source = Source(date.step, later.cuts, later.counts, later.inner, before, date.extent)
    (first, stop), term = date.earlier.inner, partial(_earlier_panel, method)
    data = date.earlier.cuts, source
    return method.resolution.loops.stack(term, tuple(shape), room, first, stop, data)


def _backward(
    method: Method, columns: int, steps: Steps, claim: Claim, origin: Array, offsets: Array
) -> Array:
    resolution, count, fixed_origin = method.resolution, steps.length, lax.stop_gradient(origin)
    steps, means = from_before_today(steps, resolution.reach).centred(fixed_origin)
    has_events, mean = steps.event is not None, means[count + 1]
    needs = Needs(claim.kinks - mean, claim.powers, bool(method.sides), beyond=has_events)
    layout = lay_out(steps, needs, lax.stop_gradient(offsets[-1]), resolution)
    if has_events:  # above its upper level, an event makes no use of the value
        goes_on = jnp.sum(_middles(layout.cuts) < steps.fixing[:, 1:], axis=1)
        layout = layout._replace(inner=layout.inner.at[:, 1].min(goes_on))
    feasible = layout.counts.max() <= most_panels(len(steps.duration))

    today, last = (Layout(*(part[index] for part in layout)) for index in (0, count))
    final = on_final_panels(resolution, claim, last.cuts + mean, last.counts, fitted=True)
    final = jnp.pad(final[:, None], ((0, 0), (0, columns - 1), (0, 0)))
    dates = jax.tree.map(lambda rows: rows[1:], dates_of(resolution, steps, claim, layout))
    found = resolution.loops.backwards(partial(_step_back, method), final, dates, feasible * count)
    values = read_off(today, found, offsets + (origin - fixed_origin))
    return values * jnp.where(feasible, 1.0, jnp.nan)


def by_column(method: Method, steps: Steps, claim: Claim, columns: int, starts: Array) -> Array:
    """By start and column. At the end the first column is the `claim`, and any other is 0.

    It is NaN if a date needs more than `most_panels`.
    """
    backward, loops = partial(_backward, method, columns), method.resolution.loops
    return from_starts(backward, loops, (columns,), len(starts), steps, claim, starts)
