"""Other starts for a fit that may be caught in a false minimum.

A barrier's price rises and falls with volatility, so each knot of a curve may have several minima.
But a quote depends only on the knots up to its last date. So the knots are settled in turn: each is
scanned against the quotes that end by then, after each of the few best curves so far. A flat
volatility is the case of one knot.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from calibration._problem import Problem

MOST_STARTS = 6
_SCAN = np.log(np.geomspace(0.005, 3, 32))
_FINE = np.linspace(_SCAN[0], _SCAN[-1], 16 * len(_SCAN))
_SPREAD = np.log(np.geomspace(0.03, 0.6, MOST_STARTS))
_PINNED = 0.05  # the relative change in volatility that would make up for a rising quote's miss
_ROUGHNESS = 0.02  # the share of the quotes by which a start may miss them, though it is right


class _Beam(NamedTuple):
    """The first `size` of the `points` are the best so far."""

    points: Array
    size: Array


def _interpolated(rows: Array) -> Array:
    """From a row for each of `_SCAN` to one for each of `_FINE`, by Lagrange's cubics."""
    place = (_FINE - _SCAN[0]) / (_SCAN[1] - _SCAN[0])
    first = np.clip(place.astype(int) - 1, 0, len(_SCAN) - 4)
    shares = [
        np.prod([(place - first - j) / (i - j) for j in range(4) if j != i], axis=0)
        for i in range(4)
    ]
    return sum((share[:, None] * rows[first + i] for i, share in enumerate(shares)), jnp.zeros(()))


def _lowest_minima(losses: Array) -> tuple[Array, Array, Array]:
    """Of the minima along the rows of `losses`, the lowest few: their rows, columns and values."""
    padded = jnp.pad(losses, ((0, 0), (1, 1)), constant_values=jnp.inf)
    is_minimum = (losses < padded[:, :-2]) & (losses <= padded[:, 2:])
    negated, places = lax.top_k(-jnp.where(is_minimum, losses, jnp.inf).ravel(), MOST_STARTS)
    rows, columns = jnp.divmod(places, losses.shape[1])
    return rows, columns, -negated


def _with_levels(problem: Problem, knot: Array, points: Array, levels: Array) -> Array:
    return jnp.where((problem.knots == knot)[None], levels[:, None], points)


def _scanned(problem: Problem, most_loss: Array, knot: Array, beam: _Beam) -> _Beam:
    """With `knot` at its best minima. Those after the first must be below `most_loss`."""
    scales = jnp.where(problem.last_knots <= knot, problem.scales, 0.0)

    def scan(index: Array, losses: Array) -> Array:
        points = _with_levels(problem, knot, beam.points[index][None], jnp.asarray(_SCAN))
        scaled = lax.map(lambda x: jnp.where(scales > 0, scales * problem.residuals(x), 0), points)
        found = jnp.sum(_interpolated(scaled) ** 2, axis=1) / 2
        return losses.at[index].set(jnp.nan_to_num(found, nan=jnp.inf, posinf=jnp.inf))

    losses = lax.fori_loop(0, beam.size, scan, jnp.full((MOST_STARTS, len(_FINE)), jnp.inf))
    parents, places, lowest = _lowest_minima(losses)
    points = _with_levels(problem, knot, beam.points[parents], jnp.asarray(_FINE)[places])
    return _Beam(points, jnp.maximum(jnp.sum(lowest < most_loss, dtype=int), 1))


def _spread_out(problem: Problem, knot: Array, beam: _Beam) -> _Beam:
    """With a range of values for a `knot` that only later quotes can judge."""
    parents = beam.points[np.arange(MOST_STARTS) % beam.size]
    points = _with_levels(problem, knot, parents, jnp.asarray(_SPREAD))
    return _Beam(points, jnp.asarray(MOST_STARTS, int))


def _first_loose_knot(
    problem: Problem, last_knots: Array, residuals: Array, slopes: Array
) -> Array:
    """A quote that rises with volatility has one minimum, so if nearly met it pins its knot."""
    count = len(last_knots)
    pins = problem.rising & (abs(residuals) < _PINNED * abs(slopes @ problem.is_vol))[:count]
    knots = np.arange(problem.is_vol.sum() + 1)  # the one after the last is never pinned
    return jnp.argmin(jnp.any(pins[None] & (last_knots[None] == knots[:, None]), axis=1))


def other_starts(
    problem: Problem, point: Array, residuals: Array, jacobian: Array
) -> tuple[Array, Array]:
    """`MOST_STARTS` points, the best first, and how many of them may do better than `point`."""
    rough = sum(jnp.sum((_ROUGHNESS * x.scale * x.quotes._level) ** 2) for x in problem.targets)
    most_loss = jnp.nan_to_num(jnp.sum((problem.scales * residuals) ** 2), nan=jnp.inf) + rough / 2
    counts = jnp.concatenate([target.scale > 0 for target in problem.targets])
    last_knots = jnp.where(counts, problem.last_knots[: len(counts)], -1)
    scanned, spread_out = partial(_scanned, problem, most_loss), partial(_spread_out, problem)

    def advance(knot: Array, beam: _Beam) -> _Beam:
        return lax.cond(jnp.any(last_knots == knot), scanned, spread_out, knot, beam)

    first, end = _first_loose_knot(problem, last_knots, residuals, jacobian), last_knots.max() + 1
    start = jnp.where(problem.is_vol & (problem.knots < first), point, problem.start())
    beam = _Beam(jnp.tile(start, (MOST_STARTS, 1)), jnp.ones((), int))
    points, count = lax.fori_loop(first, end, advance, beam)
    return points, jnp.where(first < end, count, 0)
