"""The value of a claim under any schedule of barriers, by backward convolution.

On each date the value is a polynomial on each of a few panels. One step back is

    V(x) = exp(-rate dt) * integral of phi((y - x) / s) / s * stay(x, y) * V_next(y) dy + touch(x),

with `s` the step's deviation and `stay` the chance that a Brownian bridge keeps between the
barriers. Gauss-Legendre nodes go on the part of each panel that the Gaussian reaches, so a step may
be any length. This evaluates the nested integrals of Altay et al., the normal sums of Lee et al.
and the KODI of Wang et al. at a cost linear in the dates. Verified in tests/test_schedules.py.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas import _bridge
from jaxbarrier.formulas._layout import Layout, lay_out
from jaxbarrier.formulas._loops import stack_range, sum_range
from jaxbarrier.formulas._mesh import PANELS, Resolution
from jaxbarrier.formulas._motion import Motion
from jaxbarrier.formulas._panels import Rule, constant, evaluate, gauss_rule
from jaxbarrier.formulas._special import normal_density
from jaxbarrier.formulas._steps import Claim, Steps

_GROUP_WIDTH = 20.0  # starts within this many final deviations share one backward pass


class Method(NamedTuple):
    """The static choices. `sides` lists those that have windows: 0 is the lower, 1 the upper."""

    resolution: Resolution
    sides: tuple[int, ...]


class _Source(NamedTuple):
    """The later date of a step: its panels and their polynomials, and the Gaussian's extent."""

    step: Steps
    cuts: Array
    panels: Array
    polynomials: Array
    extent: tuple[Array, Array]


def _distances(position: Array, levels: Array) -> tuple[Array, Array]:
    return jnp.maximum(position - levels[0], 0), jnp.maximum(levels[1] - position, 0)


def _stay(method: Method, step: Steps, start: Array, end: Array) -> Array | float:
    if not method.sides:
        return 1.0
    variance = step.vol**2 * step.duration
    before, after = _distances(start, step.opening), _distances(end, step.closing)
    if len(method.sides) == 1:
        return _bridge.stay_on_one_side(before[method.sides[0]], after[method.sides[0]], variance)
    w0, w1 = (levels[1] - levels[0] for levels in (step.opening, step.closing))
    return _bridge.stay_between(*before, *after, w0, w1, variance)


def _touch(method: Method, step: Steps, start: Array) -> Array | float:
    if not method.sides or step.on_touch is None or step.touch_rate is None:
        return 0.0
    distances, on_touch, rate = (
        jnp.stack(_distances(start, step.opening)),
        step.on_touch,
        step.touch_rate,
    )
    approach = (step.closing - step.opening) * jnp.array([1, -1]) / step.duration
    w0, w1 = (levels[1] - levels[0] for levels in (step.opening, step.closing))

    def on_side(side: Array | int) -> Array:
        motion = Motion(approach[side], step.vol, rate, step.duration)
        if len(method.sides) == 1:
            return on_touch[side] * _bridge.touch_one_line(motion, distances[side])
        return on_touch[side] * _bridge.touch_first(
            motion, distances[side], distances[1 - side], w0, w1
        )

    return (
        on_side(*method.sides) if len(method.sides) == 1 else lax.map(on_side, np.arange(2)).sum(0)
    )


def _from_panel(method: Method, panel: Array, data: tuple[Array, _Source]) -> Array:
    """The integral over one later panel, for a row of earlier positions."""
    start, (step, cuts, _, polynomials, (down, up)) = data
    rule, scale = gauss_rule(method.resolution.nodes), lax.rsqrt(step.vol**2 * step.duration)
    ends = lax.dynamic_slice(cuts, [panel], [2], allow_negative_indices=False)
    left, right, width = ends[0] - start, ends[1] - start, ends[1] - ends[0]
    reached = (left < up) & (right > down) & (width > 0)
    cut_left, cut_right = reached & (left < down), reached & (right > up)
    stretch = 2 / jnp.where(width > 0, width, 1)
    # The nodes twice over: as moves, and as places in the panel. Either may be far the finer.
    low = jnp.where(reached, jnp.where(cut_left, down, left), 0.0)
    high = jnp.where(reached, jnp.where(cut_right, up, right), 0.0)
    move = rule.spread(low, high)
    place = rule.spread(
        jnp.where(cut_left, (down - left) * stretch - 1, -1.0),
        jnp.where(cut_right, (up - right) * stretch + 1, 1.0),
    )
    kernel = normal_density(move * scale) * _stay(method, step, start[None], start[None] + move)
    integral = rule.weights @ (kernel * evaluate(polynomials[panel], place))
    return integral * (high - low) * scale / 2


def _row(method: Method, row: Array, data: tuple[Array, Array, Array, _Source]) -> Array:
    """The polynomial on one earlier panel. On the first step, the values at one row of `starts`."""
    is_first, starts, earlier_cuts, source = data
    step, cuts, count, _, (down, up) = source
    rule = gauss_rule(method.resolution.nodes)
    start = jnp.where(is_first, starts[row], rule.spread(earlier_cuts[row], earlier_cuts[row + 1]))
    reach = jnp.stack([start[0] + down, start[-1] + up])
    beyond = jnp.sum(cuts[None, 1:] < reach[:, None], axis=1)
    first, stop = beyond[0], jnp.minimum(beyond[1] + 1, count)
    term = partial(_from_panel, method)
    survivors = sum_range(term, start.shape, PANELS, first, stop, (start, source))
    values = jnp.exp(-step.rate * step.duration) * survivors + _touch(method, step, start)
    return jnp.where(is_first, values, rule.fit(values))


def _final_deviation(steps: Steps) -> Array:
    live = jnp.arange(len(steps.duration)) < steps.length
    return jnp.sqrt(jnp.where(live, steps.vol**2 * steps.duration, 0).sum())


def _is_resolved(values: Array, last: Layout, deviation: Array, spread: Array, rule: Rule) -> Array:
    """Whether polynomials fit the payoff wherever paths are likely to end."""
    misfit = jnp.abs(values @ rule.to_chebyshev[:, -4:]).max(axis=1)
    remoteness = jnp.maximum(jnp.maximum(last.cuts[:-1] - spread, -last.cuts[1:]), 0) / deviation
    weight = normal_density(remoteness) * jnp.diff(last.cuts) * (jnp.arange(PANELS) < last.counts)
    return jnp.sum(weight * misfit) <= 1e-10 * jnp.sum(weight * jnp.abs(values).max(axis=1))


def _backward(method: Method, steps: Steps, claim: Claim, origin: Array, offsets: Array) -> Array:
    """The values at the log-prices `origin + offsets`, which ascend and fit in `PANELS` rows."""
    resolution, count = method.resolution, steps.length
    rule, size, nodes = gauss_rule(resolution.nodes), len(steps.duration), resolution.nodes
    means = origin + jnp.cumsum(jnp.concatenate([jnp.zeros(1), steps.drift * steps.duration]))
    steps = steps._replace(
        opening=steps.opening - means[:-1, None],
        closing=steps.closing - means[1:, None],
        fixing=steps.fixing - means[1:, None],
    )
    spread = lax.stop_gradient(offsets[-1])
    layout = lay_out(
        steps, claim.kinks - means[count], claim, spread, resolution, bool(method.sides)
    )
    last = Layout(*(part[count - 1] for part in layout))

    def final_values(panel: Array, data: tuple[Claim, Array]) -> Array:
        claim, cuts = data
        return claim.function(rule.spread(cuts[panel], cuts[panel + 1]))

    feasible, final = layout.counts.max() <= PANELS, (claim, last.cuts + means[count])
    panels = jnp.minimum(last.counts, PANELS)
    polynomials = stack_range(
        lambda *at: rule.fit(final_values(*at)), (nodes,), PANELS, panels, final
    )
    if claim.opaque:
        values = stack_range(final_values, (nodes,), PANELS, panels, lax.stop_gradient(final))
        feasible &= _is_resolved(values, last, _final_deviation(steps), spread, rule)
    rows = -(-len(offsets) // nodes)
    starts = jnp.pad(offsets, (0, rows * nodes - len(offsets)), mode="edge").reshape(rows, nodes)
    least, most = lax.stop_gradient(claim.powers)
    variance = steps.vol**2 * steps.duration
    reach = resolution.reach * jnp.sqrt(variance)
    extents = least * variance - reach, most * variance + reach

    def step_back(polynomials: Array, index: Array, *step_data: Any) -> Array:
        step, extent, later, earlier = step_data
        if step.on_date is not None:
            middles = (later.cuts[:-1, None] + later.cuts[1:, None]) / 2
            for side, beyond in (1, middles >= later.gate[1]), (0, middles <= later.gate[0]):
                payment = constant(step.on_date[side], nodes)
                polynomials = jnp.where(beyond, payment[None], polynomials)
        source = _Source(step, later.cuts, later.counts, polynomials, extent)
        stop, data = (
            jnp.where(index == 0, rows, earlier.counts),
            (index == 0, starts, earlier.cuts, source),
        )
        return stack_range(partial(_row, method), (nodes,), PANELS, stop, data)

    @partial(jax.checkpoint, prevent_cse=False)  # reverse mode then stores one array a step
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


def _in_groups(method: Method, steps: Steps, claim: Claim, starts: Array) -> Array:
    """One backward pass for each group of the ascending `starts` that are near each other."""
    cells = jnp.floor((starts - starts[0]) / (_GROUP_WIDTH * _final_deviation(steps)))
    groups = jnp.cumsum(jnp.diff(cells, prepend=cells[:1]) > 0, dtype=int)

    def one_group(index: Array, data: tuple[Steps, Claim, Array, Array]) -> Array:
        steps, claim, starts, groups = data
        origin, end = starts[jnp.sum(groups < index)], starts[jnp.sum(groups <= index) - 1]
        offsets = jnp.where(groups < index, origin, jnp.where(groups > index, end, starts)) - origin
        return jnp.where(groups == index, _backward(method, steps, claim, origin, offsets), 0.0)

    data = steps, claim, starts, groups
    return sum_range(one_group, starts.shape, len(starts), jnp.asarray(0), groups[-1] + 1, data)


def value(method: Method, steps: Steps, claim: Claim, starts: Array) -> Array:
    """The value of `claim` and of the payments in `steps`, from each of the log-prices `starts`.

    It is NaN if a date needs more than `PANELS` panels, or if they do not resolve an opaque claim.
    """
    size, most = len(starts), PANELS * method.resolution.nodes
    if size == 1:
        return _backward(method, steps, claim, starts[0], jnp.zeros(1))
    order = jnp.argsort(starts)
    chunks = jnp.pad(starts[order], (0, -size % min(size, most)), mode="edge")
    values = lax.map(partial(_in_groups, method, steps, claim), chunks.reshape(-1, min(size, most)))
    return jnp.zeros(size).at[order].set(values.ravel()[:size], unique_indices=True)
