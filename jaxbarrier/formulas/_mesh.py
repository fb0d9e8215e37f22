"""Cuts each date's range of positions into panels on which the value is a polynomial.

The value at a date is smooth except near *features*: the levels, kinks and range ends of later
dates, each blurred by the deviation up to that date. Panels are narrow at a sharp feature and grow
geometrically away from it. So their number depends only on the logarithm of the shortest step.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

PANELS = 64
"""The most panels that one date may have."""

_EXACT_LAGS = 16  # features of later dates than this are pooled, in blocks that double in length


class Resolution(NamedTuple):
    """A panel at a feature spans `span` deviations; further out, `growth` times its distance.

    A normal density is cut off at `reach` deviations.
    """

    nodes: int
    span: float
    growth: float
    reach: float


class Features(NamedTuple):
    """By date and feature: it lies between `low` and `high`, and is `scale` wide."""

    low: Array
    high: Array
    scale: Array


def later_features(levels: Array, variance: Array, count: Array) -> Features:
    """The `levels` (by date and kind) of the dates after each, given the variance up to each."""
    size, kinds = levels.shape
    dates = np.arange(size)[:, None]
    lags = np.arange(1, min(size, _EXACT_LAGS + 1))
    low = high = levels[jnp.minimum(dates + lags, count - 1)]
    if size > _EXACT_LAGS + 1:

        def double(bounds: tuple[Array, Array], length: Array) -> tuple[tuple[Array, Array], ...]:
            least, most = bounds  # over the `length` dates from each on
            ahead, block = (jnp.minimum(dates[:, 0] + length + i, count - 1) for i in (0, 1))
            doubled = jnp.minimum(least, least[ahead]), jnp.maximum(most, most[ahead])
            return doubled, (least[block], most[block])

        lengths = 2 ** np.arange(math.ceil(math.log2(size)))
        pooled = lengths >= _EXACT_LAGS
        _, blocks = lax.scan(double, (levels, levels), lengths)
        low, high = (jnp.concatenate([low, part[pooled].swapaxes(0, 1)], axis=1) for part in blocks)
        lags = np.concatenate([lags, lengths[pooled] + 1])
    later = dates + lags
    blur = jnp.sqrt(variance[np.minimum(later, size - 1)] - variance[:, None])
    scale = jnp.repeat(jnp.where(later < count, blur, jnp.inf), kinds, axis=1)
    return Features(low.reshape(scale.shape), high.reshape(scale.shape), scale)


def _furthest(start: Array, features: Features, resolution: Resolution) -> Array:
    """By date, how far a panel from `start` may go."""
    (low, high, scale), (_, span, growth, reach) = features, resolution
    start = start[:, None]
    behind = start - high
    leaving = jnp.where(behind > reach * scale, jnp.inf, start + growth * behind)
    nearing = jnp.maximum((start + growth * low) / (1 + growth), low - reach * scale)
    end = jnp.maximum(start + span * scale, jnp.where(behind >= 0, leaving, nearing))
    return jnp.min(end, axis=1, initial=jnp.inf)


def cut_panels(
    start: Array, stops: Array, features: Features, widest: Array, resolution: Resolution
) -> tuple[Array, Array, Array]:
    """By date, cuts from `start` to the first of `stops`, through each of the others.

    Returns the cuts after the first, the stop that each lies on or else -1, and their number.
    That number exceeds `PANELS` if they do not suffice.
    """
    end = stops[:, 0]

    def unfinished(state: tuple[Array, ...]) -> Array:
        index, position, *_ = state
        return (index < PANELS) & (position < end).any()

    def add_panel(state: tuple[Array, ...]) -> tuple[Array, ...]:
        index, position, cuts, labels, counts = state
        ahead = jnp.where(stops > position[:, None], stops, jnp.inf)
        stop = jnp.minimum(ahead.min(axis=1), end)
        free = jnp.minimum(_furthest(position, features, resolution), position + widest)
        cut, label = jnp.minimum(stop, free), jnp.where(stop <= free, ahead.argmin(axis=1), -1)
        counts += position < end
        return index + 1, cut, cuts.at[index].set(cut), labels.at[index].set(label), counts

    blank = jnp.broadcast_to(end[None, :], (PANELS, len(end)))
    counts = jnp.zeros(len(end), int)
    first: tuple[Array, ...] = jnp.asarray(0), start, blank, jnp.zeros(blank.shape, int), counts
    _, position, cuts, labels, counts = lax.while_loop(unfinished, add_panel, first)
    return cuts.T, labels.T, counts + (position < end)
