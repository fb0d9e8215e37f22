"""One step of the backward convolution, for one panel of the earlier date:

    V(x) = exp(-rate dt) * integral of phi((y - x) / s) / s * stay(x, y) * V_next(y) dy + touch(x).

Here `s` is the step's deviation, `stay` the chance that a Brownian bridge keeps between the
barriers, and `touch` the value of what is paid for touching them. Gauss-Legendre nodes go on the
part of each later panel that the Gaussian reaches, so a step may be any length.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.convolution import bridge
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.convolution.steps import Steps
from jaxbarrier.formulas.flat.motion import Motion
from jaxbarrier.formulas.numerics.panels import Rule, constant, evaluate, gauss_rule
from jaxbarrier.formulas.numerics.special import INVERSE_ROOT_TWO_PI, fading


class Method(NamedTuple):
    """The static choices. `sides` lists those that have windows: 0 is the lower, 1 the upper."""

    resolution: Resolution
    sides: tuple[int, ...]


class Source(NamedTuple):
    """The later date of a step: its panels and their polynomials, and the Gaussian's extent.

    Paths go on in the `inner` run of panels. In the others they end, and are paid `on_date`.
    """

    step: Steps
    cuts: Array
    panels: Array
    inner: Array
    polynomials: Array
    extent: tuple[Array, Array]

    def polynomial(self, panel: Array) -> Array:
        own, paid = self.polynomials[panel], self.step.on_date
        if paid is None:
            return own
        below, above = panel < self.inner[0], panel >= self.inner[1]
        ended = constant(jnp.where(below, paid[0], paid[1]), own.shape[-1])
        return jnp.where(below | above, jnp.broadcast_to(ended, own.shape), own)


def _distances(position: Array, levels: Array) -> tuple[Array, Array]:
    # Not `jnp.maximum`, whose derivative has a division for ties.
    above, below = position - levels[0], levels[1] - position
    return jnp.where(above < 0, 0.0, above), jnp.where(below < 0, 0.0, below)


def stay(method: Method, step: Steps, start: Array, end: Array) -> Array | float:
    if not method.sides:
        return 1.0
    variance = step.vol**2 * step.duration
    before, after = _distances(start, step.opening), _distances(end, step.closing)
    if len(method.sides) == 1:
        return bridge.stay_on_one_side(before[method.sides[0]], after[method.sides[0]], variance)
    w0, w1 = (levels[1] - levels[0] for levels in (step.opening, step.closing))
    gap = jnp.minimum(step.opening[1], step.closing[1]) - jnp.maximum(
        step.opening[0], step.closing[0]
    )
    apart = gap > (method.resolution.reach + 0.5) * jnp.sqrt(variance)
    return bridge.stay_between(*before, *after, w0, w1, variance, apart)


def _touch(method: Method, step: Steps, start: Array) -> Array | float:
    if not method.sides or step.on_touch is None or step.touch_rate is None:
        return 0.0
    on_touch, rate = step.on_touch, step.touch_rate
    distances = jnp.stack(_distances(start, step.opening))
    approach = (step.closing - step.opening) * jnp.array([1, -1]) / step.duration
    w0, w1 = (levels[1] - levels[0] for levels in (step.opening, step.closing))

    def on_side(side: Array | int) -> Array:
        motion = Motion(approach[side], step.vol, rate, step.duration)
        if len(method.sides) == 1:
            return on_touch[side] * bridge.touch_one_line(motion, distances[side])
        return on_touch[side] * bridge.touch_first(
            motion, distances[side], distances[1 - side], w0, w1
        )

    def on_all_sides() -> Array:
        if len(method.sides) == 1:
            return on_side(*method.sides)
        return lax.map(on_side, np.arange(2)).sum(axis=0)

    if step.pays is None:
        return on_all_sides()
    return lax.cond(step.pays, on_all_sides, lambda: jnp.zeros_like(start))


def reached_nodes(
    rule: Rule, start: Array, ends: Array, extent: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """Nodes on the part of the panel between `ends` that a Gaussian of `extent` reaches.

    A row for each `start` comes twice over, as moves and as places in the panel, since either may
    be far the finer. Last comes the length of that part.
    """
    (down, up), left, right, width = extent, ends[0] - start, ends[1] - start, ends[1] - ends[0]
    reached = (left < up) & (right > down) & (width > 0)
    cut_left, cut_right = reached & (left < down), reached & (right > up)
    stretch = 2 / jnp.where(width > 0, width, 1)
    low = jnp.where(reached, jnp.where(cut_left, down, left), 0.0)
    high = jnp.where(reached, jnp.where(cut_right, up, right), 0.0)
    place = rule.spread(
        jnp.where(cut_left, (down - left) * stretch - 1, -1.0),
        jnp.where(cut_right, (up - right) * stretch + 1, 1.0),
    )
    return rule.spread(low, high), place, high - low


def _from_panel(method: Method, panel: Array, data: tuple[Array, Source]) -> Array:
    """The integral over one later panel, for a row of earlier positions; by column, if any."""
    start, source = data
    step, cuts, extent = source.step, source.cuts, source.extent
    rule, scale = gauss_rule(method.resolution.nodes), lax.rsqrt(step.vol**2 * step.duration)
    ends = lax.dynamic_slice(cuts, [panel], [2], allow_negative_indices=False)
    move, place, length = reached_nodes(rule, start, ends, extent)
    kernel = fading(move * move * (scale * scale / 2))
    kernel *= stay(method, step, start[:, None], start[:, None] + move)
    size = length * (INVERSE_ROOT_TWO_PI * scale / 2)

    def integral(polynomial: Array) -> Array:
        # On any other axis, `jacfwd` would have to transpose this sum, which doubles its time.
        return (kernel * evaluate(polynomial, place)) @ rule.weights * size

    later = source.polynomial(panel)
    return integral(later) if later.ndim == 1 else jnp.stack(list(map(integral, later)))


def values_from(method: Method, start: Array, source: Source) -> Array:
    """Those at a row of ascending positions at the step's start."""
    step, cuts, (down, up) = source.step, source.cuts, source.extent
    reach = jnp.stack([start[0] + down, start[-1] + up])
    beyond = jnp.sum(cuts[None, 1:] < reach[:, None], axis=1)
    first, stop = beyond[0], jnp.minimum(beyond[1] + 1, source.panels)
    term, shape = partial(_from_panel, method), source.polynomials.shape[1:]
    loops = method.resolution.loops
    survivors = loops.sum(term, shape, len(cuts) - 1, first, stop, (start, source))
    return jnp.exp(-step.rate * step.duration) * survivors + _touch(method, step, start)


def earlier_panel(method: Method, row: Array, data: tuple[Array, Array, Array, Source]) -> Array:
    """The polynomial on one earlier panel. On the first step, the values at one row of `starts`."""
    is_first, starts, earlier_cuts, source = data
    rule = gauss_rule(method.resolution.nodes)
    start = jnp.where(is_first, starts[row], rule.spread(earlier_cuts[row], earlier_cuts[row + 1]))
    values = values_from(method, start, source)
    return jnp.where(is_first, values, rule.fit(values))
