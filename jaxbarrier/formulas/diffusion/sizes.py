"""Where a substep's elements must be small, and the mesh that follows from that."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.diffusion.elements import Equation
from jaxbarrier.formulas.diffusion.features import Features
from jaxbarrier.formulas.diffusion.mesh import EXACT, ROUGH, Anchors, Flow, Limits, vertices_of
from jaxbarrier.formulas.diffusion.reach import Reach

# The sizes of elements, in deviations of what they must resolve.
_AT_FEATURE, _AT_START, _AT_KNOT = 1.5, 0.7, 3.0
_WALL_LAYERS = 2.0  # in `vol**2 / drift`
_FINEST = 1e-3  # as a share of the paths' spread, below which no roughness of the value is felt
# The most by which the logarithm of a value may change across an element.
_LOG_GROWTH, _TAIL_DECAY = 2.0, 4.0
_LEAKING = 1.25  # times `_LOG_GROWTH`, from which errors of vast values leak back to the spots
_LEAST_SURPLUS = 0.33


class Scene(NamedTuple):
    """What one mesh must hold: the range between its `ends`, the `walls`, and the `features`.

    The forwards of the outermost spots stand at `starts`, once that much of the trade's `life` has
    `elapsed`. The value grows like the price to these two `powers`. See `Reach` for `widening`.
    """

    ends: Array
    walls: Array
    features: Features
    starts: Array
    elapsed: Array
    life: Array
    powers: Array
    widening: Array | float = 1.0


def _anchors(scene: Scene, equation: Equation) -> Anchors:
    smile, knots, starts = equation.smile, equation.smile.knots, scene.starts
    wall_vols, start_vols = jnp.split(smile.at(jnp.append(scene.walls, starts)), 2)
    spreads = start_vols * jnp.sqrt(scene.elapsed)
    drifts = abs(equation.drift + equation.drift_slope * scene.walls) + 1e-9
    at_walls = _WALL_LAYERS * wall_vols**2 / drifts
    at_knots = smile.vols * jnp.where(
        (knots > starts[0]) & (knots < starts[1]),  # where a ladder's gamma is read
        2 * _AT_START * jnp.sqrt(scene.elapsed),
        _AT_KNOT * jnp.sqrt(scene.life),
    )
    at_features = _AT_FEATURE * jnp.sqrt(scene.features.variances)
    at_features = jnp.maximum(at_features, _FINEST * spreads.min())
    at_starts, at_ends = _AT_START * spreads, jnp.diff(scene.ends).repeat(2)
    beside_starts = starts + np.array([-0.5, 0.5]) * at_starts
    exact = jnp.concatenate([scene.ends, scene.walls, knots])
    rough = lax.stop_gradient(jnp.append(scene.features.places, beside_starts))
    return Anchors(
        places=jnp.append(exact, rough),
        sizes=jnp.concatenate([at_ends, at_walls, at_knots, at_features, at_starts]),
        slack=np.repeat([EXACT, ROUGH], [len(exact), len(rough)]),
    )


def _limits(scene: Scene, reach: Reach) -> Limits:
    """Where the value grows downwards, where it grows upwards, and on the way to a tail."""
    (first, last), offset, deviations = scene.starts, reach.tail_offset, reach.tail_deviations
    in_tail = jnp.where(deviations > 0, _TAIL_DECAY * abs(offset) / deviations**2, np.inf)
    return Limits(
        lows=jnp.array([-np.inf, first, first + jnp.minimum(offset, 0)]),
        highs=jnp.array([last, np.inf, last + jnp.maximum(offset, 0)]),
        sizes=jnp.append(_LOG_GROWTH / abs(scene.powers), in_tail),
    )


def vertices_for(scene: Scene, equation: Equation, reach: Reach, count: int) -> tuple[Array, Array]:
    """Those of `count` elements, and whether so many are enough."""
    limits = _limits(lax.stop_gradient(scene), reach)
    flow = Flow(equation.drift, scene.elapsed * scene.widening**2)
    vertices, surplus = vertices_of(_anchors(scene, equation), equation.smile, limits, flow, count)
    by_growth = limits._replace(sizes=limits.sizes.at[-1].set(np.inf)).by_interval(vertices)
    holds_growth = jnp.all(jnp.diff(vertices) <= _LEAKING * by_growth)
    return vertices, (surplus >= _LEAST_SURPLUS) & holds_growth
