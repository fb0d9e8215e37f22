"""Cuts a range of log-prices into a fixed number of elements.

The wanted size of an element is least at a feature of the value, and grows in proportion to the
distance from it. Vertices stand on the *anchors*, and are graded geometrically between them.
Only the anchors' places are differentiated.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.diffusion.surface import Smile

_GROWTH = 0.7  # of an element's size, per distance
_SLOPE_ROOM = 0.9  # in distances to where the volatility's line meets 0
_SURPLUSES = np.geomspace(1 / 16, 16, 49)
EXACT, ROUGH = 3e-5, 0.5
"""The slack of an anchor that must be a vertex, and of one that only asks for a size."""


class Anchors(NamedTuple):
    """In order of rank: their `places`, and the `sizes` of elements that they ask for.

    One that is within its `slack`, in elements, of an earlier one is no vertex. The first two are
    the ends of the range.
    """

    places: Array
    sizes: Array
    slack: np.ndarray


class Limits(NamedTuple):
    """By stretch: the elements from `lows` to `highs` ask for at most these `sizes`."""

    lows: Array
    highs: Array
    sizes: Array

    def by_interval(self, places: Array) -> Array:
        middles = (places[None, 1:] + places[None, :-1]) / 2
        is_within = (middles > self.lows[:, None]) & (middles < self.highs[:, None])
        return jnp.where(is_within, self.sizes[:, None], np.inf).min(axis=0)


class Flow(NamedTuple):
    """The `drift`, and the time `elapsed` since today."""

    drift: Array
    elapsed: Array

    def largest(self, vols: Array) -> Array:
        """Where drift rules, elements wider than the paths' spread would carry wiggles far."""
        return jnp.maximum(
            2 * vols * jnp.sqrt(self.elapsed), 6 * vols**2 / (abs(self.drift) + 1e-3)
        )


def sorting(keys: Array) -> Array:
    """A stable `argsort` by comparing all pairs, which is the faster for a short row."""
    index = np.arange(len(keys))
    is_before = jnp.where(
        index[:, None] < index[None, :],
        keys[:, None] <= keys[None, :],
        keys[:, None] < keys[None, :],
    )
    ranks = jnp.sum(is_before, axis=0, dtype=jnp.int32)
    return jnp.sum((ranks[:, None] == index[None, :]) * index[:, None], axis=0, dtype=jnp.int32)


def _kept(anchors: Anchors) -> tuple[Array, Array]:
    """The places of the vertices in order, with the last repeated; and the size at each."""
    places, index = lax.stop_gradient(anchors.places), np.arange(len(anchors.slack))
    distances = abs(places[:, None] - places[None, :])
    sizes = jnp.min(anchors.sizes[:, None] + _GROWTH * distances, axis=0)
    is_inside = (places >= places[0]) & (places <= places[1])
    outranks = (index[:, None] < index[None, :]) & is_inside[:, None]
    is_crowded = jnp.any(outranks & (distances < (anchors.slack * sizes)[None, :]), axis=0)
    is_kept = (index < 2) | (is_inside & ~is_crowded)
    order = jnp.where(index < is_kept.sum(), sorting(jnp.where(is_kept, places, np.inf)), 1)
    return anchors.places[order], sizes[order]


class _Grading(NamedTuple):
    """By interval: sizes grow from the `left` one to the `peak`, stay, and fall to the `right`.

    Of the elements that it `needs`, so many are `rising` and so many `falling`.
    """

    width: Array
    left: Array
    peak: Array
    right: Array
    rising: Array
    falling: Array
    needs: Array

    @classmethod
    def of(
        cls, places: Array, sizes: Array, smile: Smile, limits: Limits, flow: Flow
    ) -> "_Grading":
        width, vols = jnp.diff(places), smile.at(places)
        largest = jnp.minimum(
            limits.by_interval(places), flow.largest(jnp.maximum(vols[1:], vols[:-1]))
        )
        per_vol = _SLOPE_ROOM * width / jnp.maximum(abs(jnp.diff(vols)), 1e-30)
        limit = jnp.where(width > 0, per_vol, np.inf)
        left = jnp.minimum(jnp.minimum(sizes[:-1], limit * vols[:-1]), largest)
        right = jnp.minimum(jnp.minimum(sizes[1:], limit * vols[1:]), largest)
        left, right = (
            jnp.minimum(a, b + _GROWTH * width) for a, b in ((left, right), (right, left))
        )
        peak = jnp.minimum((left + right + _GROWTH * width) / 2, largest)
        rising, falling = jnp.log(peak / left) / _GROWTH, jnp.log(peak / right) / _GROWTH
        level = (width - (2 * peak - left - right) / _GROWTH) / peak
        return cls(width, left, peak, right, rising, falling, rising + level + falling)

    def share_of_width(self, share_of_needs: Array) -> Array:
        passed, remaining = share_of_needs * self.needs, (1 - share_of_needs) * self.needs
        near_left = self.left * jnp.expm1(_GROWTH * jnp.minimum(passed, self.rising)) / _GROWTH
        near_right = self.right * jnp.expm1(_GROWTH * remaining) / _GROWTH
        offset = jnp.where(
            remaining < self.falling,
            self.width - near_right,
            near_left + self.peak * jnp.maximum(passed - self.rising, 0),
        )
        return jnp.where(share_of_needs > 0, offset / self.width, 0.0)


def _allotted(grading: _Grading, count: int) -> tuple[Array, Array]:
    """The elements of each interval, `count` in all; and the least ratio of those to its needs."""
    is_real = grading.width > 0
    needs = jnp.where(is_real, jnp.maximum(grading.needs, 1e-9), 0)
    fits = jnp.ceil(_SURPLUSES[:, None] * needs[None, :]).sum(axis=1) <= count
    surplus = jnp.max(fits * _SURPLUSES)
    counts = jnp.maximum(jnp.ceil(surplus * needs), is_real)
    is_neediest = np.arange(len(needs)) == jnp.argmax(needs / jnp.maximum(counts, 1))
    return counts + is_neediest * (count - counts.sum()), surplus


def vertices_of(
    anchors: Anchors, smile: Smile, limits: Limits, flow: Flow, count: int
) -> tuple[Array, Array]:
    """Those of `count` elements, and how many times finer than wanted they are."""
    places, sizes = _kept(anchors._replace(sizes=lax.stop_gradient(anchors.sizes)))
    grading = _Grading.of(*lax.stop_gradient((places, sizes, smile, limits, flow)))
    counts, surplus = _allotted(grading, count)
    stops, element = counts @ np.triu(np.ones((len(counts),) * 2)), np.arange(count)
    interval = jnp.sum(stops[:, None] <= element[None, :], axis=0)
    stop, own_count, *own = jnp.stack([stops, counts, *grading])[:, interval]
    shares = _Grading(*own).share_of_width((element - stop + own_count) / own_count)
    lefts = places[interval] + shares * jnp.diff(places)[interval]
    return jnp.append(lefts, places[-1]), surplus
