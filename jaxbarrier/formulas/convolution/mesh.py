"""Cuts each date's range of positions into panels on which the value is a polynomial.

The value at a date is smooth except near *features*: the levels, kinks and range ends of later
dates, each blurred by the deviation up to that date. Panels are narrow at a sharp feature and grow
geometrically away from it. So their number depends only on the logarithm of the shortest step.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.numerics.loops import Loops

_EXACT_LAGS = 16  # features of later dates than this are pooled, in blocks that double in length


def most_panels(steps: int) -> int:
    """The room on each date. It costs time, and only long, erratic schedules need the more."""
    return 64 if steps <= 400 else 96


class Resolution(NamedTuple):
    """A panel at a feature spans `span` deviations; further out, `growth` times its distance.

    A normal density is cut off at `reach` deviations. An unknown payoff must fit to `tolerance`.
    Other methods take their own settings from its `accuracy`.
    """

    accuracy: str
    nodes: int
    span: float
    growth: float
    reach: float
    tolerance: float
    loops: Loops = Loops()


class Features(NamedTuple):
    """By date and feature: it lies between `low` and `high`, and is from `scale` to `fade` wide."""

    low: Array
    high: Array
    scale: Array
    fade: Array

    @classmethod
    def at(cls, places: Array, scale: Array) -> "Features":
        return cls(places, places, scale, scale)


def _blur(variance: Array, later: np.ndarray) -> Array:
    """The variance from each date to each of its `later` ones, on a new axis for the kinds."""
    return (variance[np.minimum(later, len(variance) - 1)] - variance[:, None])[:, :, None]


def near_features(levels: Array, own: Array, variance: Array, count: Array) -> Features:
    """The `levels`, by date and kind, of the next few dates. On its own date each is `own` wide."""
    size = len(levels)
    later = np.arange(size)[:, None] + np.arange(1, min(size, _EXACT_LAGS + 1))[None, :]
    rows = np.minimum(later, size - 1)
    scale = jnp.sqrt(_blur(variance, later) + own[rows] ** 2)
    scale = jnp.where((later < count)[:, :, None], scale, jnp.inf)
    return Features.at(levels[rows].reshape(size, -1), scale.reshape(size, -1))


def pooled_features(levels: Array, variance: Array, count: Array) -> Features:
    """The `levels` of all the dates after those, with one feature for each block and kind."""
    size, dates = len(levels), np.arange(len(levels))
    if size <= _EXACT_LAGS + 1:
        return Features.at(levels[:, :0], levels[:, :0])

    def double(bounds: tuple[Array, Array], length: Array) -> tuple[Any, Any]:
        least, most = bounds  # over the `length` dates from each on
        ahead, block = (jnp.minimum(dates + length + i, count - 1) for i in (0, 1))
        doubled = jnp.minimum(least, least[ahead]), jnp.maximum(most, most[ahead])
        return doubled, (least[block], most[block])

    lengths = 2 ** np.arange(math.ceil(math.log2(size)))
    pooled = lengths >= _EXACT_LAGS
    _, blocks = lax.scan(double, (levels, levels), jnp.asarray(lengths))
    low, high = (part[pooled].swapaxes(0, 1) for part in blocks)
    first, beyond = (dates[:, None] + n * lengths[None, pooled] + 1 for n in (1, 2))
    scale = jnp.where((first < count)[:, :, None], jnp.sqrt(_blur(variance, first)), jnp.inf)
    parts = low, high, scale, jnp.sqrt(_blur(variance, beyond))
    return Features(*(jnp.broadcast_to(part, low.shape).reshape(size, -1) for part in parts))


def _furthest(
    start: Array, features: Features, resolution: Resolution, widening: Array | float
) -> Array:
    """By date, how far a panel from `start` may go."""
    low, high, scale, fade = features
    span, growth, reach = widening * resolution.span, widening * resolution.growth, resolution.reach
    start = start[:, None]
    behind = start - high
    leaving = jnp.where(behind > reach * fade, jnp.inf, start + growth * behind)
    nearing = jnp.maximum((start + growth * low) / (1 + growth), low - reach * fade)
    end = jnp.maximum(start + span * scale, jnp.where(behind >= 0, leaving, nearing))
    return jnp.min(end, axis=1, initial=jnp.inf)


def cut_panels(
    start: Array,
    stops: Array,
    features: Features,
    widest: Array,
    resolution: Resolution,
    widening: Array | float,
) -> tuple[Array, Array, Array]:
    """By date, cuts from `start` to the first of `stops`, through each of the others.

    Returns the cuts after the first, the stop that each lies on or else -1, and their number.
    That number exceeds `most_panels` if they do not suffice.
    """
    end, room = stops[:, 0], most_panels(len(stops))

    def unfinished(state: tuple[Array, ...]) -> Array:
        index, position, *_ = state
        return (index < room) & (position < end).any()

    def add_panel(state: tuple[Array, ...]) -> tuple[Array, ...]:
        index, position, cuts, labels, counts = state
        ahead = jnp.where(stops > position[:, None], stops, jnp.inf)
        stop = jnp.minimum(ahead.min(axis=1), end)
        free = jnp.minimum(_furthest(position, features, resolution, widening), position + widest)
        cut, label = jnp.minimum(stop, free), jnp.where(stop <= free, ahead.argmin(axis=1), -1)
        counts += position < end
        return index + 1, cut, cuts.at[index].set(cut), labels.at[index].set(label), counts

    blank = jnp.broadcast_to(end[None, :], (room, len(end)))
    counts = jnp.zeros(len(end), int)
    first: tuple[Array, ...] = jnp.asarray(0), start, blank, jnp.zeros(blank.shape, int), counts
    _, position, cuts, labels, counts = lax.while_loop(unfinished, add_panel, first)
    return cuts.T, labels.T, counts + (position < end)
