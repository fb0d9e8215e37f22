"""The value of a claim under any schedule of barriers, by backward convolution.

On each date the value is a polynomial on each of a few panels, found from those of the next date.
This evaluates the nested integrals of Altay et al., the normal sums of Lee et al. and the KODI of
Wang et al. at a cost linear in the dates. Verified in tests/pricers/test_schedules.py.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.formulas.convolution.layout import Layout, Needs, lay_out
from jaxbarrier.formulas.convolution.mesh import Resolution, most_panels
from jaxbarrier.formulas.convolution.starts import from_starts, in_rows
from jaxbarrier.formulas.convolution.step_back import Method, Source, earlier_panel
from jaxbarrier.formulas.convolution.steps import Claim, Steps
from jaxbarrier.formulas.numerics.panels import gauss_rule
from jaxbarrier.formulas.numerics.special import normal_density


def _is_resolved(
    claim: Claim,
    values: Array,
    last: Layout,
    deviation: Array,
    spread: Array,
    resolution: Resolution,
) -> Array:
    """Whether polynomials fit the payoff, and it has next to no weight where its tails are cut."""
    rule, (least, most) = gauss_rule(resolution.nodes), claim.powers
    positions = rule.spread(last.cuts[:-1], last.cuts[1:])
    below, above = -positions / deviation, (positions - spread) / deviation
    density = normal_density(jnp.maximum(jnp.maximum(below, above), 0))
    widths = jnp.where(jnp.arange(len(values)) < last.counts, jnp.diff(last.cuts), 0.0)
    masses = density * jnp.abs(values) * widths[:, None] * rule.weights[None, :]
    tails = (
        jnp.maximum(below + least * deviation, above - most * deviation) > resolution.reach - 0.5
    )
    misfit = jnp.abs(values @ rule.to_chebyshev[:, -4:]).max(axis=1) @ (
        density.max(axis=1) * widths
    )
    return misfit + jnp.sum(masses, where=tails) <= resolution.tolerance * masses.sum()


class Date(NamedTuple):
    """A step, the extent of its Gaussian, and the panels at its end and at its start."""

    is_first: Array
    step: Steps
    extent: tuple[Array, Array]
    later: Layout
    earlier: Layout


def dates_of(resolution: Resolution, steps: Steps, claim: Claim, layout: Layout) -> Date:
    """With a first axis over the steps."""
    size, variance = len(steps.duration), steps.vol**2 * steps.duration
    least, most = lax.stop_gradient(claim.powers)
    reach = resolution.reach * jnp.sqrt(variance)
    return Date(
        is_first=jnp.arange(size) == 0,
        step=steps._replace(length=jnp.zeros(size, int)),
        extent=(least * variance - reach, most * variance + reach),
        later=layout,
        earlier=jax.tree.map(lambda part: jnp.roll(part, 1, axis=0), layout),
    )


def on_final_panels(
    resolution: Resolution, claim: Claim, cuts: Array, panels: Array, *, fitted: bool
) -> Array:
    """By panel, the claim's values at the nodes; or if `fitted`, the polynomial through them."""
    rule, room = gauss_rule(resolution.nodes), len(cuts) - 1

    def on_panel(panel: Array, data: tuple[Claim, Array]) -> Array:
        claim, cuts = data
        values = claim.function(rule.spread(cuts[panel], cuts[panel + 1]))
        return rule.fit(values) if fitted else values

    shape, panels = (resolution.nodes,), jnp.minimum(panels, room)
    return resolution.loops.stack(on_panel, shape, room, 0, panels, (claim, cuts))


def _step_back(method: Method, starts: Array, polynomials: Array, date: Date) -> Array:
    """From the polynomials at a step's end to those at its start; or to the values at `starts`."""
    (room, nodes), step, later = polynomials.shape, date.step, date.later
    source = Source(step, later.cuts, later.counts, later.inner, polynomials, date.extent)
    first, stop = jnp.where(date.is_first, jnp.array([0, len(starts)]), date.earlier.inner)
    data = date.is_first, starts, date.earlier.cuts, source
    term = partial(earlier_panel, method)
    return method.resolution.loops.stack(term, (nodes,), room, first, stop, data)


def _backward(method: Method, steps: Steps, claim: Claim, origin: Array, offsets: Array) -> Array:
    """The values at the log-prices `origin + offsets`, which ascend and fit in the panels."""
    resolution, count = method.resolution, steps.length
    steps, means = steps.centred(origin)
    spread = lax.stop_gradient(offsets[-1])
    needs = Needs(claim.kinks - means[count], claim.powers, bool(method.sides), claim.opaque)
    layout = lay_out(steps, needs, spread, resolution)
    feasible = layout.counts.max() <= most_panels(len(steps.duration))

    last = Layout(*(part[count - 1] for part in layout))
    final = claim, last.cuts + means[count], last.counts
    polynomials = on_final_panels(resolution, *final, fitted=True)
    if claim.opaque:
        values = on_final_panels(resolution, *lax.stop_gradient(final), fitted=False)
        feasible &= _is_resolved(claim, values, last, steps.final_deviation, spread, resolution)

    step_back = partial(_step_back, method, in_rows(offsets, resolution.nodes))
    dates = dates_of(resolution, steps, claim, layout)
    values = resolution.loops.backwards(step_back, polynomials, dates, feasible * count)
    return values.ravel()[: len(offsets)] * jnp.where(feasible, 1.0, jnp.nan)


def out_of_reach(resolution: Resolution, steps: Steps, claim: Claim, starts: Array) -> Array:
    """For each of the `starts`, whether every level lies beyond the paths that `value` follows."""
    steps, (least, most) = steps.centred(jnp.zeros(()))[0], claim.powers
    deviation = steps.final_deviation
    levels = jnp.stack([steps.opening, steps.closing, steps.fixing])
    live = (jnp.arange(len(steps.duration)) < steps.length)[None, :]
    lower = jnp.where(live, levels[..., 0], -jnp.inf).max()
    upper = jnp.where(live, levels[..., 1], jnp.inf).min()
    return (lower < starts + (least * deviation - resolution.reach) * deviation) & (
        upper > starts + (most * deviation + resolution.reach) * deviation
    )


def value(method: Method, steps: Steps, claim: Claim, starts: Array) -> Array:
    """The value of `claim` and of the payments in `steps`, from each of the log-prices `starts`.

    It is NaN if a date needs more than `most_panels`, or if they do not resolve an opaque claim.
    """
    most = most_panels(len(steps.duration)) * method.resolution.nodes
    return from_starts(
        partial(_backward, method), method.resolution.loops, (), most, steps, claim, starts
    )
