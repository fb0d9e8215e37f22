"""The lowest and the highest price at which an American is exercised today."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier.formulas.obstacle.backward import Pass
from jaxbarrier.formulas.obstacle.mesh import Mesh
from jaxbarrier.formulas.obstacle.plan import plan_of
from jaxbarrier.formulas.obstacle.problem import Fineness, Problem
from jaxbarrier.formulas.obstacle.reading import NO_TIME_VALUE

INSTANT = 1e-9
"""Years. The choice just before a dividend is read so long before it."""

_WIDER = 7.0  # in log-price, so that the mesh spans a thousand times the reference either way
_INSTANT_GAIN = 10 * INSTANT  # more than that instant's interest


def _edge(mesh: Mesh, heights: Array, last: Array, outwards: int) -> Array:
    """Where the `heights` of the two nodes beyond the `last` exercised one extrapolate to 0."""
    nodes = jnp.clip(last + outwards * np.arange(3), 0, mesh.top)
    (inside, first, second), (_, low, high) = mesh.prices[nodes], heights[nodes]
    edge = first - low * (second - first) / jnp.where(high > low, high - low, 1.0)
    return jnp.clip(edge, jnp.minimum(inside, first), jnp.maximum(inside, first))


def exercise_region(problem: Problem, fineness: Fineness, is_before_drop: Array) -> Array:
    """The two prices, or NaN if there are none. They are the most exact if they are near 1.

    The time value grows like the square of the distance from an edge, but like the distance itself
    if an `INSTANT` from now `is_before_drop`.
    """
    option, steps, plan = problem.option, problem.steps, plan_of(problem, fineness.steps)
    plan = plan._replace(reach=plan.reach + np.array([[-_WIDER, _WIDER]]))
    mesh, values = Pass(problem, fineness, jnp.ones((), int), knocks_in=False).today(plan).free

    gains, index = option.gain(mesh.prices), np.arange(len(values))
    time_values = jnp.maximum(values - gains, 0)
    earns = option.flow(mesh.prices, steps.rate[0], steps.drift[0]) > 0
    is_exercised = (index > 0) & (index < mesh.top) & (gains > 0)
    is_exercised &= jnp.where(
        is_before_drop, time_values < _INSTANT_GAIN, earns & (time_values <= NO_TIME_VALUE)
    )
    heights = jnp.where(is_before_drop, time_values, jnp.sqrt(time_values))
    first, last = jnp.argmax(is_exercised), mesh.top - jnp.argmax(is_exercised[::-1])
    lowest = jnp.where(first == 1, option.levels[0], _edge(mesh, heights, first, -1))
    highest = jnp.where(last == mesh.top - 1, option.levels[1], _edge(mesh, heights, last, 1))
    return jnp.where(is_exercised.any(), jnp.stack([lowest, highest]), jnp.nan)
