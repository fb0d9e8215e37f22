"""The expectation of any payoff function under flat barriers, by adaptive Gauss quadrature.

The variable is `z = (y - mean) / deviation`, for the log-price `y`. Panels are cut at barriers and
kinks, then halved where two rules disagree. That search is not differentiated; the final sum is.
Verified against the closed forms and mpmath in tests/pricers/test_custom.py.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.flat import barriers
from jaxbarrier.formulas.flat.motion import Corridor, Motion
from jaxbarrier.formulas.numerics.adaptive import in_halves, off_the_ends, refine
from jaxbarrier.formulas.numerics.payoff_function import evaluate_where
from jaxbarrier.formulas.numerics.special import normal_density

_REACH = 37.0  # the normal density underflows just beyond this many deviations
_LARGEST_LOG_MOVE = 600.0  # keeps the final price finite
# Off centre, so that an undeclared kink at the money does not hide on a cut.
_GRID = (-_REACH, -30, -24, -19, -15, *np.arange(-12, 13, 3) + 0.4142, 15, 19, 24, 30, _REACH)
_LAYER = (6.0, 18.0, 42.0)  # cuts through a barrier's boundary layer, in units of its thickness
_NARROW = 1e-3


Paths = Literal["all", "out", "in"]


class _Problem(NamedTuple):
    """One trade's numbers, all scalars."""

    motion: Motion
    corridor: Corridor
    kinks: Sequence[Array]
    spot: Array
    touched: Array


def _density(problem: _Problem, paths: Paths, z: Array, position: Array, middle: Array) -> Array:
    """The density of `z` over `paths`, in a panel whose centre is at the position `middle`."""
    free = normal_density(z)
    if paths == "all":
        return free
    spread = partial(jnp.broadcast_to, shape=z.shape)
    motion, (lower, upper) = jax.tree.map(spread, (problem.motion, problem.corridor))
    inside = ~problem.touched
    inside &= True if lower is None else middle > lower
    inside &= True if upper is None else middle < upper
    corridor, end = Corridor(lower, upper), jnp.where(inside, position, 0.0)
    within = barriers.density(motion, corridor, end, z, touching=paths == "in")
    return jnp.where(inside, within, free if paths == "in" else 0.0)


def _integrate(
    function: Callable[[Array], Array],
    problem: _Problem,
    paths: Paths,
    panels: tuple[Array, Array],
    rule: tuple[np.ndarray, np.ndarray],
) -> Array:
    """The undiscounted integral over each panel, from `panels[0]` to `panels[1]` in `z`."""
    mean, deviation = problem.motion.mean, problem.motion.deviation
    left, right = (ends[:, None] for ends in panels)
    middle, half = (left + right) / 2, (right - left) / 2
    nodes, weights = (column[None, :] for column in rule)
    z = middle + half * nodes
    position = mean + deviation * z
    density = _density(problem, paths, z, position, mean + deviation * middle)
    prices = problem.spot * jnp.exp(off_the_ends(position, half, nodes))
    payoffs = evaluate_where(density != 0, function, prices)
    return jnp.sum(payoffs * density * weights * half, axis=1)


def _first_cuts(problem: _Problem) -> tuple[Array, Array]:
    """Cuts in `z`: those that belong to a barrier or a kink, and those free to lie anywhere."""
    motion = problem.motion
    levels, layers = list(problem.kinks), []
    for level in problem.corridor:
        if level is not None:
            # Next to a barrier at distance d, reflections fade over a length variance / (2 d).
            levels.append(level)
            layers += [level - depth * motion.variance / (2 * level) for depth in _LAYER]
    bound, free = ((jnp.array(cuts) - motion.mean) / motion.deviation for cuts in (levels, layers))
    grid = jnp.array(_GRID)
    # In a sliver beside a kink, rounding would decide which side of it the nodes see.
    gaps = jnp.abs(grid[:, None] - bound[None, :])
    crowded = (gaps < jnp.minimum(1e-12 / motion.deviation, 1)).any(axis=1)
    free = jnp.concatenate([jnp.where(crowded, grid + 1.5, grid), free])
    highest = jnp.minimum(_REACH, (_LARGEST_LOG_MOVE - motion.mean) / motion.deviation)
    highest = lax.stop_gradient(highest)
    return jnp.clip(bound, -_REACH, highest), jnp.clip(free, -_REACH, highest)


def _expectation(function: Callable[[Array], Array], problem: _Problem, paths: Paths) -> Array:
    motion, frozen = problem.motion, lax.stop_gradient(problem)
    bound, free = _first_cuts(problem)
    first = lax.stop_gradient(jnp.sort(jnp.concatenate([bound, free])))
    search = partial(_integrate, lambda S: lax.stop_gradient(function(S)), frozen, paths)
    # At a small deviation the final price itself has few digits to tell the nodes apart.
    added, count, error = refine(search, first, 1e-13 + 1e-14 / frozen.motion.deviation)
    free = lax.stop_gradient(jnp.concatenate([free, added]))

    # Free cuts may move as they like. Held at their prices, they leave all derivatives to the
    # density, which is right across undeclared kinks but cancels when it is very narrow. Held
    # in `z`, they differentiate the function instead.
    shift = frozen.motion.mean - motion.mean - jnp.log(problem.spot / frozen.spot)
    at_prices = (free * frozen.motion.deviation + shift) / motion.deviation
    follow = (frozen.motion.deviation < _NARROW) & (count == 0)
    moving = jnp.where(follow, free, free + (at_prices - lax.stop_gradient(at_prices)))
    cuts = jnp.sort(jnp.concatenate([bound, moving]))

    value = in_halves(partial(_integrate, function, problem, paths), cuts[:-1], cuts[1:]).sum()
    resolved = error <= 1e-11 * frozen.spot
    return value * jnp.exp(-motion.rate * motion.time) * jnp.where(resolved, 1.0, jnp.nan)


def expectation(
    function: Callable[[Array], Array],
    kinks: Sequence[Array],
    spot: Array,
    motion: Motion,
    corridor: Corridor,
    paths: Paths,
    touched: Array,
) -> Array:
    """The discounted expectation of `function(spot * exp(X))` on `paths`.

    `paths` is `"all"`, those that stay inside (`"out"`), or those that touch (`"in"`). `kinks` are
    positions, like the barriers. NaN marks a function too rough to integrate to 1e-11 of spot.
    """
    if spot.size == 0:
        return jnp.zeros_like(spot)
    problems = _Problem(motion, corridor, kinks, spot, touched)
    if spot.ndim == 0:
        return _expectation(function, problems, paths)
    # A trade has thousands of nodes, which is work enough: trades go one at a time.
    one = jax.checkpoint(lambda problem: _expectation(function, problem, paths), prevent_cse=False)
    return lax.map(one, jax.tree.map(jnp.ravel, problems)).reshape(spot.shape)
