"""The value of a claim under any schedule of barriers, by backward convolution.

On each date the value is a polynomial on each of a few panels, found from those of the next date.
This evaluates the nested integrals of Altay et al., the normal sums of Lee et al. and the KODI of
Wang et al. at a cost linear in the dates. Verified in tests/test_schedules.py.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.formulas._layout import Layout, Needs, lay_out
from jaxbarrier.formulas._mesh import Resolution, most_panels
from jaxbarrier.formulas._panels import constant, gauss_rule
from jaxbarrier.formulas._special import normal_density
from jaxbarrier.formulas._starts import from_starts, in_rows
from jaxbarrier.formulas._step_back import Method, Source, earlier_panel
from jaxbarrier.formulas._steps import Claim, Steps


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


def _backward(method: Method, steps: Steps, claim: Claim, origin: Array, offsets: Array) -> Array:
    """The values at the log-prices `origin + offsets`, which ascend and fit in the panels."""
    resolution, count = method.resolution, steps.length
    rule, size, nodes = gauss_rule(resolution.nodes), len(steps.duration), resolution.nodes
    room = most_panels(size)
    steps, means = steps.centred(origin)
    spread = lax.stop_gradient(offsets[-1])
    needs = Needs(claim.kinks - means[count], claim.powers, bool(method.sides), claim.opaque)
    layout = lay_out(steps, needs, spread, resolution)
    last = Layout(*(part[count - 1] for part in layout))

    def final_values(panel: Array, data: tuple[Claim, Array]) -> Array:
        claim, cuts = data
        return claim.function(rule.spread(cuts[panel], cuts[panel + 1]))

    feasible, final = layout.counts.max() <= room, (claim, last.cuts + means[count])
    panels = jnp.minimum(last.counts, room)
    polynomials = resolution.loops.stack(
        lambda *at: rule.fit(final_values(*at)), (nodes,), room, 0, panels, final
    )
    if claim.opaque:
        values = resolution.loops.stack(
            final_values, (nodes,), room, 0, panels, lax.stop_gradient(final)
        )
        feasible &= _is_resolved(claim, values, last, steps.final_deviation, spread, resolution)
    starts = in_rows(offsets, nodes)
    least, most = lax.stop_gradient(claim.powers)
    variance = steps.vol**2 * steps.duration
    reach = resolution.reach * jnp.sqrt(variance)
    extents = least * variance - reach, most * variance + reach

    def step_back(polynomials: Array, index: Array, *step_data: Any) -> Array:
        step, extent, later, earlier = step_data
        if step.on_date is not None:
            row = jnp.arange(room)[:, None]
            for side, beyond in (1, row >= later.inner[1]), (0, row < later.inner[0]):
                polynomials = jnp.where(
                    beyond, constant(step.on_date[side], nodes)[None], polynomials
                )
        source = Source(step, later.cuts, later.counts, polynomials, extent)
        first, stop = jnp.where(index == 0, jnp.array([0, len(starts)]), earlier.inner)
        data = index == 0, starts, earlier.cuts, source
        term = partial(earlier_panel, method)
        return resolution.loops.stack(term, (nodes,), room, first, stop, data)

    @resolution.loops.checkpoint  # reverse mode then stores one array a step
    def visit(polynomials: Array, data: tuple[Any, ...]) -> tuple[Array, None]:
        live = feasible & (data[0] < count)
        return lax.cond(live, step_back, lambda same, *_: same, polynomials, *data), None

    earlier = jax.tree.map(lambda part: jnp.roll(part, 1, axis=0), layout)
    by_step = (
        jnp.arange(size),
        steps._replace(length=jnp.zeros(size, int)),
        extents,
        layout,
        earlier,
    )
    values, _ = lax.scan(visit, polynomials, by_step, reverse=True)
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
