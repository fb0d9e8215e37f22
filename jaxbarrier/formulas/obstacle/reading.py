"""The value at the spot, from three passes, each twice as fine as the last.

Richardson's rule removes their errors of the second order, and then of the third. A trade is
refused if the second of those corrections exceeds what its accuracy allows.

Gamma jumps at the exercise boundary. Beside it the root of the time value is smooth, so that is
read off instead, from the side where the option is held.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.obstacle.backward import COARSEST, Column, Pass
from jaxbarrier.formulas.obstacle.mesh import polynomial_through
from jaxbarrier.formulas.obstacle.plan import plan_of
from jaxbarrier.formulas.obstacle.problem import Fineness, Option, Problem

NO_TIME_VALUE = 1e-13
_POINTS = 6
_ROOT_POINTS = 4
_ROOT_STARTS = np.array([-1, 0, -2, 1, -3])  # from the spot's cell, the most central first


class _Reading(NamedTuple):
    """`is_smooth` if no exercise boundary is within a few nodes of the spot."""

    value: Array
    is_smooth: Array


def _free_reading(column: Column, option: Option, spot: Array) -> _Reading:
    mesh, values = column
    gains, cell = option.gain(mesh.prices), mesh.cell_of(spot[None])[0]
    index = np.arange(len(values))
    is_held = (values - gains > NO_TIME_VALUE) & (index <= mesh.top)
    is_exercised = ~is_held & (gains > 0) & (index > 0) & (index < mesh.top)
    is_near = (is_exercised & (abs(index - cell - 0.5) < _POINTS / 2)).any()

    stencils = cell + _ROOT_STARTS[:, None] + np.arange(_ROOT_POINTS)[None, :]
    are_held = (is_held[stencils] & (stencils >= 0) & (stencils <= mesh.top)).all(axis=1)
    has_root, stencil = is_near & are_held.any(), stencils[jnp.argmax(are_held)]
    nodes = jnp.where(has_root, mesh.prices[stencil], np.arange(_ROOT_POINTS))
    roots = jnp.sqrt(jnp.where(has_root, (values - gains)[stencil], 1.0))
    root = polynomial_through(nodes, roots, spot)

    is_inside = is_near & ~is_held[cell] & ~is_held[cell + 1]
    beside = option.gain(spot) + jnp.where((root > 0) & ~is_inside, root**2, 0.0)
    smooth = mesh.interpolate(values, spot[None], _POINTS)[0]
    return _Reading(jnp.where(has_root | is_inside, beside, smooth), ~is_near)


def _extrapolated(readings: _Reading, limit: float) -> Array:
    """From the passes, coarse to fine. One that is not smooth has no series for its error."""
    values, (_, is_middle_smooth, is_finest_smooth) = readings
    rough, better = jnp.where(readings.is_smooth[1:], values[1:] + jnp.diff(values) / 3, values[1:])
    best = better + jnp.where(is_middle_smooth & is_finest_smooth, (better - rough) / 7, 0.0)
    error = abs(better - rough) / jnp.where(is_finest_smooth, 6, 3)
    return best * jnp.where(error <= limit * jnp.maximum(abs(best), 1), 1.0, jnp.nan)


def value_at(
    problem: Problem, fineness: Fineness, spot: Array, *, knocks_in: bool, is_in: Array
) -> Array:
    """NaN if it is not resolved. An option that `knocks_in` is the plain one if it `is_in`."""
    plan = plan_of(problem, fineness.steps)

    def reading(stride: Array) -> _Reading:
        free, waiting = Pass(problem, fineness, stride, knocks_in).today(plan)
        found = _free_reading(free, problem.option, spot)
        if waiting is None:
            return found
        value = waiting.mesh.interpolate(waiting.values, spot[None], _POINTS)[0]
        return _Reading(jnp.where(is_in, found.value, value), found.is_smooth | ~is_in)

    return _extrapolated(lax.map(reading, COARSEST // 2 ** np.arange(3)), fineness.limit)
