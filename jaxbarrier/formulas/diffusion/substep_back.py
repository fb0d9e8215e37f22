"""One substep back: its frame, its mesh, and the value at its start."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.convolution.steps import Steps
from jaxbarrier.formulas.diffusion.elements import (
    Equation,
    Mesh,
    basis_of,
    element_matrices,
    step_back,
)
from jaxbarrier.formulas.diffusion.exponential import resolvents
from jaxbarrier.formulas.diffusion.features import Features
from jaxbarrier.formulas.diffusion.fineness import Fineness
from jaxbarrier.formulas.diffusion.mesh import EXACT, ROUGH, Anchors, Flow, Limits, vertices_of
from jaxbarrier.formulas.diffusion.reach import Reach
from jaxbarrier.formulas.diffusion.substeps import Substep
from jaxbarrier.formulas.diffusion.surface import Smile
from jaxbarrier.formulas.diffusion.transfer import Pieces
from jaxbarrier.formulas.numerics.special import FAR

OFF = np.array([-FAR, FAR])
# The sizes of elements, in deviations of what they must resolve.
_AT_FEATURE, _AT_START, _AT_KNOT = 1.5, 0.7, 3.0
_WALL_LAYERS = 2.0  # in `vol**2 / drift`
_FINEST = 1e-3  # as a share of the paths' spread, below which no roughness of the value is felt
_LOG_GROWTH = 2.0  # the most by which the logarithm of a value may change across an element
_LEAKING = 1.25  # times that
_TAIL_DECAY = 4.0  # likewise, on the way to a kink in a tail
_LEAST_SURPLUS = 0.33


class Value(NamedTuple):
    """Polynomials between `vertices`. Their `powers` are by layer, column, power and element.

    The last layer feels the barriers, and any other does not. `soundness` is 1, or NaN once a mesh
    has had too few elements.
    """

    vertices: Array
    powers: Array
    features: Features
    soundness: Array


class Setting(NamedTuple):
    """What a substep knows of the whole: the `step`'s row of `Steps`, and the `cuts` at its end.

    The value is rough at those that `are_fresh`. It grows like the price to these two `powers`.
    """

    step: Steps
    cuts: Array
    are_fresh: Array
    near: Array
    elapsed: Array
    life: Array
    powers: Array


class _Frame(NamedTuple):
    """It moves with the `walls`, at `speed + stretch * x`. Places in it are those of mid-step."""

    walls: Array
    speed: Array
    stretch: Array

    @classmethod
    def of(cls, setting: Setting, substep: Substep) -> "_Frame":
        step, near = setting.step, setting.near
        travel = jnp.where(near, step.closing - step.opening, 0.0)
        walls = jnp.where(near, step.opening + substep.shares.mean() * travel, OFF)
        speeds = travel / step.duration
        stretch = jnp.where(near.all(), (speeds[1] - speeds[0]) / (walls[1] - walls[0]), 0.0)
        return cls(walls, jnp.where(near[0], speeds[0] - stretch * walls[0], speeds[1]), stretch)

    def after(self, time: Array, places: Array) -> Array:
        return places + time * (self.speed + self.stretch * places)

    def before(self, time: Array, places: Array) -> Array:
        return (places - time * self.speed) / (1 + time * self.stretch)


def _ends(edges: Array, walls: Array) -> Array:
    """The range between the `edges`, cut off at the `walls`; or a stretch beside the nearer one."""
    least = (edges[1] - edges[0]) / 4
    low, high = lax.stop_gradient(
        (jnp.minimum(edges[0], walls[1] - least), jnp.maximum(edges[1], walls[0] + least))
    )
    return jnp.where(jnp.array([low <= walls[0], high >= walls[1]]), walls, jnp.array([low, high]))


def _anchors(
    ends: Array,
    walls: Array,
    equation: Equation,
    features: Features,
    starts: Array,
    elapsed: Array,
    life: Array,
) -> Anchors:
    """`starts` are where the forwards of the outermost spots stand, after the time `elapsed`."""
    smile, knots = equation.smile, equation.smile.knots
    vols = smile.at(jnp.concatenate([walls, starts]))
    spreads = vols[2:] * jnp.sqrt(elapsed)
    drifts = abs(equation.drift + equation.drift_slope * walls) + 1e-9
    at_walls = _WALL_LAYERS * vols[:2] ** 2 / drifts
    is_among_starts = (knots > starts[0]) & (knots < starts[1])
    at_knots = smile.vols * jnp.where(
        is_among_starts, 2 * _AT_START * jnp.sqrt(elapsed), _AT_KNOT * jnp.sqrt(life)
    )
    at_features = jnp.maximum(_AT_FEATURE * jnp.sqrt(features.variances), _FINEST * spreads.min())
    at_starts = _AT_START * spreads
    beside_starts = starts + np.array([-0.5, 0.5]) * at_starts
    exact, rough = 4 + len(knots), 2 + len(at_features)
    return Anchors(
        places=jnp.concatenate(
            [ends, walls, knots, lax.stop_gradient(jnp.append(features.places, beside_starts))]
        ),
        sizes=jnp.concatenate(
            [jnp.diff(ends).repeat(2), at_walls, at_knots, at_features, at_starts]
        ),
        slack=np.repeat([EXACT, ROUGH], [exact, rough]),
    )


def _limits(reach: Reach, starts: Array, powers: Array) -> Limits:
    """Where the value grows downwards, where it grows upwards, and on the way to a tail."""
    by_growth = _LOG_GROWTH / abs(powers)
    offset, deviations = reach.tail_offset, reach.tail_deviations
    in_tail = jnp.where(deviations > 0, _TAIL_DECAY * abs(offset) / deviations**2, np.inf)
    return Limits(
        lows=jnp.array([-np.inf, starts[0], starts[0] + jnp.minimum(offset, 0)]),
        highs=jnp.array([starts[1], np.inf, starts[1] + jnp.maximum(offset, 0)]),
        sizes=jnp.append(by_growth, in_tail),
    )


def _holds_growth(vertices: Array, limits: Limits) -> Array:
    """Over wider elements, the errors of vast values far away would leak back to the spots."""
    growth = limits._replace(sizes=limits.sizes.at[-1].set(np.inf))
    return jnp.all(jnp.diff(vertices) <= _LEAKING * growth.by_interval(vertices))


def _pinned(step: Steps, substep: Substep, poles: np.ndarray) -> Array:
    """By pole and side, the Laplace transform of what a touch pays."""
    if step.on_touch is None or step.touch_rate is None:
        return jnp.zeros((len(poles), 2))
    growth = (step.rate - step.touch_rate) * step.duration
    at_end = step.on_touch * jnp.exp(growth * substep.shares[1])
    return at_end[None, :] / (poles[:, None] + growth * jnp.diff(substep.shares)[0])


def _by_column(function: Callable[..., Array], powers: Array) -> Array:
    """`function(powers of one column, whether its layer feels the barriers)`."""
    layers, columns = powers.shape[:2]
    if layers == columns == 1:
        return function(powers[0, 0], np.True_)[None, None]
    return jax.vmap(jax.vmap(function, (0, None)))(powers, np.arange(layers) == layers - 1)


def earlier_value(
    fineness: Fineness,
    reach: Reach,
    setting: Setting,
    substep: Substep,
    smile: Smile,
    later: Value,
) -> Value:
    step, frame, basis = setting.step, _Frame.of(setting, substep), basis_of(fineness.degree)
    duration, exponential = step.duration * jnp.diff(substep.shares)[0], resolvents(fineness.poles)
    equation = Equation(smile, step.drift - frame.speed, -frame.stretch, step.rate, duration)
    cuts = jnp.where(substep.closes, setting.cuts, OFF)

    features = later.features
    for side in 0, 1:
        features = features.with_level(cuts[side], substep.closes & setting.are_fresh[side])
    features = lax.stop_gradient(features.earlier(smile, step.drift, duration))
    first, last = reach.edges(substep.step, substep.shares)
    first, last = frame.before(-duration / 2, first), frame.before(duration / 2, last)
    edges = lax.stop_gradient(jnp.array([jnp.minimum(first, last)[0], jnp.maximum(first, last)[1]]))
    ends = _ends(edges, frame.walls) if len(later.powers) == 1 else edges
    starts = (
        reach.starts + reach.forward[substep.step] + step.drift * step.duration * substep.shares[0]
    )
    elapsed = setting.elapsed + step.duration * substep.shares[1]
    anchors = _anchors(ends, frame.walls, equation, features, starts, elapsed, setting.life)
    count = len(later.vertices) - 1
    limits = lax.stop_gradient(_limits(reach, starts, setting.powers))
    vertices, surplus = vertices_of(anchors, smile, limits, Flow(equation.drift, elapsed), count)
    is_resolved = (surplus >= _LEAST_SURPLUS) & _holds_growth(vertices, limits)

    later_vertices, cuts = (frame.before(duration / 2, x) for x in (later.vertices, cuts))
    mesh = Mesh.of(vertices, smile)
    pieces = Pieces.of(basis, later_vertices, cuts, mesh, duration)
    matrices = element_matrices(basis, mesh, equation, exponential.poles)
    is_below, is_above = vertices <= frame.walls[0], vertices >= frame.walls[1]
    by_side = _pinned(step, substep, exponential.poles)
    pinned = jnp.where(is_below[None, :], by_side[:, :1], by_side[:, 1:])
    beyond = jnp.zeros(2) if step.on_date is None else step.on_date

    def one_column(powers: Array, feels_barriers: Array) -> Array:
        loads = pieces.loads(basis, powers, feels_barriers, beyond)
        is_pinned = feels_barriers & (is_below | is_above)
        return step_back(basis, exponential, matrices, loads, is_pinned, pinned)

    return Value(
        vertices=frame.after(-duration / 2, vertices),
        powers=_by_column(one_column, later.powers),
        features=features,
        soundness=jnp.where(is_resolved, later.soundness, np.nan),
    )
