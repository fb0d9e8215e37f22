"""Where the convolution puts its panels on each date.

Positions here are log-prices less their mean, so the motion has no drift and all barriers slope.
Paths start between 0 and `spread`. Row `i` is the date on which step `i` ends.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.formulas.convolution.mesh import (
    Features,
    Resolution,
    cut_panels,
    near_features,
    pooled_features,
)
from jaxbarrier.formulas.convolution.steps import OFF, Steps
from jaxbarrier.formulas.numerics.special import FAR

_WIDEST = 8.0  # over the largest power; a polynomial follows the price itself no further
_OPAQUE_PANELS = 32


class Needs(NamedTuple):
    """What the value is like: its final `kinks`, and the `powers` of the price that bound it.

    `opaque` marks unknown smoothness. With `beyond`, a path goes on after it touches a window.
    A `ceiling` ends each date's panels where the caller knows the value, so it is no feature.
    Panels are wider than usual by the `widening`, which may be a column by date.
    """

    kinks: Array
    powers: tuple[Array | float, Array | float]
    windows: bool
    opaque: bool = False
    beyond: bool = False
    ceiling: Array | None = None
    widening: Array | float = 1.0


class Layout(NamedTuple):
    """By date: the panels' ends and number, and the `inner` run in which paths go on."""

    cuts: Array
    counts: Array
    inner: Array


def _tighter(first: Array, second: Array) -> Array:
    """The narrower side of each. A tie takes `first`, so that one of them has all the risk."""
    return jnp.where((second - first) * jnp.array([[1, -1]]) > 0, second, first)


def _following(values: Array, count: Array, otherwise: Array | float) -> Array:
    """Each step's next one, or `otherwise` for the last."""
    has_next = jnp.arange(1, len(values) + 1) < count
    return jnp.where(has_next[:, None], jnp.roll(values, -1, axis=0), otherwise)


def _layers(steps: Steps, variance: Array) -> list[Features]:
    """The features of windows beyond their sharp ends.

    Beside a line that moves by more than the step's deviation, the chance of a touch changes over
    a thinner layer, about variance over movement. That at the opening is seen from earlier dates.
    """
    deviation = (steps.vol * jnp.sqrt(steps.duration))[:, None]
    thickness = 2 * deviation**2 / jnp.abs(steps.closing - steps.opening)
    at_closing = jnp.where(thickness < deviation, thickness, jnp.inf)
    at_opening = _following(jnp.minimum(thickness, deviation), steps.length, jnp.inf)
    opening = _following(steps.opening, steps.length, 0.0)
    earlier = near_features(opening, at_opening, variance, steps.length)
    return [Features.at(steps.closing, at_closing), Features.at(opening, at_opening), earlier]


class _Range(NamedTuple):
    """By date: the `ends` of the panels, and the `gate` within which paths go on.

    `levels` are all the places at which the value is cut off or jumps.
    """

    ends: Array
    gate: Array
    levels: Array


def _range(steps: Steps, needs: Needs, edges: Array) -> _Range:
    """`edges` bound the paths that matter."""
    gate = _tighter(steps.fixing, _following(steps.opening, steps.length, jnp.asarray(OFF[None])))
    if needs.beyond:
        ends, gate = edges, _tighter(steps.closing, gate)
    else:
        ends = _tighter(steps.closing, edges)
    if steps.on_date is None and not needs.beyond:  # nothing beyond the gate needs a panel
        ends = _tighter(ends, gate)
        return _Range(ends, gate, levels=ends)
    if steps.pays is not None:
        ends = jnp.where(steps.pays[:, None], ends, _tighter(ends, gate))
    return _Range(ends, gate, jnp.hstack([ends, jnp.clip(gate, ends[:, :1], ends[:, 1:])]))


def _search(
    steps: Steps, needs: Needs, levels: Array, stops: Array, resolution: Resolution
) -> tuple[Array, Array, Array]:
    """`cut_panels` for the features of each date. Nothing in it is differentiated."""
    steps, levels, stops, kinks = lax.stop_gradient((steps, levels, stops, needs.kinks))
    least, most = lax.stop_gradient(needs.powers)
    dates, last = jnp.arange(len(steps.duration)), steps.length - 1
    variance = jnp.cumsum(steps.vol**2 * steps.duration)
    to_last = jnp.sqrt(jnp.maximum(variance[last] - variance, 0))
    blur = jnp.where(dates < last, to_last, jnp.inf)
    parts = [
        near_features(levels, jnp.zeros_like(levels), variance, steps.length),
        pooled_features(levels, variance, steps.length),
        Features.at(*jnp.broadcast_arrays(kinks[None, :], blur[:, None])),
        *(_layers(steps, variance) if needs.windows else []),
    ]
    features = Features(*(jnp.hstack(part) for part in zip(*parts, strict=True)))
    widest = jnp.full(dates.shape, _WIDEST / jnp.maximum(1, jnp.maximum(-least, most)))
    if needs.opaque:
        finest = (levels[last, 1] - levels[last, 0]) / _OPAQUE_PANELS
        widest = jnp.minimum(widest, jnp.maximum(finest, resolution.span * to_last))
    start = jnp.where(dates <= last, levels[:, 0], jnp.inf)
    return cut_panels(start, stops, features, widest, resolution, needs.widening)


def _motion(cuts: Array, labels: Array, stops: Array, deviation: Array, spread: Array) -> Array:
    """Zeros, whose derivatives are those of the `cuts`. One that lies on a stop follows it."""
    # A free cut may move as it likes. Stretching with the deviation keeps vega from cancelling.
    stretch = (deviation - lax.stop_gradient(deviation)) / lax.stop_gradient(deviation)
    free = (cuts - jnp.clip(cuts, 0, lax.stop_gradient(spread))) * stretch[:, None]
    bound = jnp.take_along_axis(stops - lax.stop_gradient(stops), jnp.maximum(labels, 0), axis=1)
    return jnp.where(labels < 0, free, bound)


def lay_out(steps: Steps, needs: Needs, spread: Array, resolution: Resolution) -> Layout:
    """The cuts lie on levels and kinks where they must, and follow them under differentiation."""
    variance = jnp.cumsum(steps.vol**2 * steps.duration)
    deviation = jnp.sqrt(variance)
    (least, most), reach = lax.stop_gradient(needs.powers), resolution.reach * deviation
    edges = jnp.stack([least * variance - reach, spread + most * variance + reach], axis=1)
    if needs.ceiling is not None:
        edges = edges.at[:, 1].set(needs.ceiling)
    ends, gate, levels = _range(steps, needs, edges)
    if needs.ceiling is not None:
        levels = jnp.where(levels < needs.ceiling[:, None], levels, FAR)

    is_last = jnp.arange(len(variance)) == steps.length - 1
    stops = jnp.hstack([ends[:, 1:], gate, jnp.where(is_last[:, None], needs.kinks[None, :], FAR)])
    cuts, labels, counts = _search(steps, needs, levels, stops, resolution)
    cuts = jnp.hstack([ends[:, :1], cuts + _motion(cuts, labels, stops, deviation, spread)])
    if steps.on_date is None:
        return Layout(cuts, counts, jnp.stack([0 * counts, counts], axis=1))
    middles = (cuts[:, None, :-1] + cuts[:, None, 1:]) / 2
    below = jnp.sum(middles < gate[:, :, None], axis=2)
    return Layout(cuts, counts, jnp.minimum(below, counts[:, None]))
