"""One substep back: its frame, its mesh, and the value at its start."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.convolution.steps import OFF, Steps
from jaxbarrier.formulas.diffusion.drops import ZERO, after_drop, before_drop
from jaxbarrier.formulas.diffusion.elements import (
    Basis,
    Equation,
    Mesh,
    basis_of,
    element_matrices,
    factors_of,
    step_back,
)
from jaxbarrier.formulas.diffusion.exponential import resolvents
from jaxbarrier.formulas.diffusion.features import Features
from jaxbarrier.formulas.diffusion.fineness import Fineness
from jaxbarrier.formulas.diffusion.frame import Frame, within_walls
from jaxbarrier.formulas.diffusion.reach import Reach
from jaxbarrier.formulas.diffusion.reuse import Kept, Occasion, unless
from jaxbarrier.formulas.diffusion.sizes import Scene, vertices_for
from jaxbarrier.formulas.diffusion.substeps import Substep
from jaxbarrier.formulas.diffusion.surface import Smile
from jaxbarrier.formulas.diffusion.transfer import Pieces, Warp


class Value(NamedTuple):
    """Polynomials between `vertices`. Their `powers` are by layer, column, power and element.

    The last layer feels the barriers, and any other does not. `soundness` is 1, or NaN once a mesh
    has had too few elements. With `kept`, a mesh may serve several substeps.
    """

    vertices: Array
    powers: Array
    features: Features
    soundness: Array
    kept: Kept | None = None


class Setting(NamedTuple):
    """What a substep knows of the whole: the `step`'s row of `Steps`, and the `cuts` at its end.

    The value is rough at those that `are_fresh`. By side, a barrier may be `near` the paths. The
    step starts once that much of the `life` has `elapsed`. `powers` are those of the claim, and
    `row` is the surface's.
    """

    step: Steps
    cuts: Array
    are_fresh: Array
    near: Array
    elapsed: Array
    life: Array
    powers: Array
    row: Array


def _scene(
    reach: Reach, setting: Setting, substep: Substep, frame: Frame, features: Features
) -> Scene:
    """Its range takes in all paths, even beyond the walls."""
    step, (opening, closing) = setting.step, substep.shares
    half = step.duration * (closing - opening) / 2
    first, last = reach.edges(substep.step, substep.shares)
    edges = jnp.stack([frame.before(-half, first), frame.before(half, last)])
    return Scene(
        ends=lax.stop_gradient(jnp.array([edges.min(), edges.max()])),
        walls=frame.walls,
        features=features,
        starts=reach.forwards(substep.step) + step.drift * step.duration * opening,
        elapsed=setting.elapsed + step.duration * closing,
        life=setting.life,
        powers=setting.powers,
        widening=reach.widening(substep.step),
    )


def _occasion(reach: Reach, setting: Setting, substep: Substep) -> Occasion:
    step, (opening, closing) = setting.step, substep.shares
    found = Occasion(
        row=setting.row,
        cuts=jnp.where(substep.closes & setting.are_fresh, setting.cuts, OFF),
        is_unique=setting.near.any() | (step.drop is not None and substep.closes & (step.drop > 0)),
        duration=step.duration * (closing - opening),
        elapsed=setting.elapsed + step.duration * closing,
        forward=reach.forward[substep.step] + step.drift * step.duration * closing,
    )
    return lax.stop_gradient(found)


def _pinned(step: Steps, substep: Substep, poles: np.ndarray) -> Array:
    """By pole and side, the Laplace transform of what a touch pays."""
    if step.on_touch is None or step.touch_rate is None:
        return jnp.zeros((len(poles), 2))
    growth = (step.rate - step.touch_rate) * step.duration
    at_end = step.on_touch * jnp.exp(growth * substep.shares[1])
    return at_end[None, :] / (poles[:, None] + growth * jnp.diff(substep.shares)[0])


def _by_column(function: Callable[..., Array], value: Array) -> Array:
    """`function(one column of the value, whether its layer feels the barriers)`."""
    layers, columns = value.shape[:2]
    if layers == columns == 1:
        return function(value[0, 0], np.True_)[None, None]
    return jax.vmap(jax.vmap(function, (0, None)))(value, np.arange(layers) == layers - 1)


def _before_date(step: Steps, substep: Substep, pieces: Pieces, powers: Array) -> Array:
    """By layer, column, node and piece: the value just before the substep's end."""
    values = _by_column(lambda column, _: pieces.values(column), powers)
    if step.event is not None:
        turned = step.event(values[0], jnp.ones(()), pieces.below[None, :], pieces.above[None, :])
        return jnp.where(substep.closes, turned[None], values)
    below, above = jnp.zeros(2) if step.on_date is None else step.on_date
    if step.drop is not None and step.on_drop is not None:  # whose barrier does not slope
        dropped = jnp.where(pieces.below[None, :], after_drop(pieces.positions, step.drop), 0.0)
        below -= step.on_drop * (jnp.exp(step.closing[0]) - jnp.exp(dropped))
    return _by_column(partial(pieces.cut_off, below=below, above=above), values)


def _features_at_end(setting: Setting, substep: Substep, features: Features) -> Features:
    """Those of the later value, with those that the date adds, just before the substep's end."""
    step, levels = setting.step, list(zip(setting.cuts, setting.are_fresh, strict=True))
    if step.drop is not None:
        features = features.before_drop(substep.closes * step.drop)
        if step.on_drop is not None:
            levels.append((step.closing[0], setting.near[0] & (step.drop > 0)))
    for level, is_fresh in levels:
        features = features.with_level(level, substep.closes & is_fresh)
    return features


def _pieces(
    basis: Basis, setting: Setting, substep: Substep, frame: Frame, later: Array, earlier: Array
) -> Pieces:
    """Between the `later` vertices, and the `earlier` ones, which are in the `frame`."""
    step, cuts = setting.step, jnp.where(substep.closes, setting.cuts, OFF)
    half, warp = step.duration * jnp.diff(substep.shares)[0] / 2, None
    if step.drop is not None:
        drop = substep.closes * step.drop
        ruin = lax.stop_gradient(frame.before(half, before_drop(jnp.asarray(ZERO), drop)))
        warp = Warp(lambda positions: after_drop(frame.after(half, positions), drop), later, ruin)
        later = before_drop(later, drop)
    return Pieces.of(basis, frame.before(half, later), frame.before(half, cuts), earlier, warp)


def earlier_value(
    fineness: Fineness,
    reach: Reach,
    setting: Setting,
    substep: Substep,
    smile: Smile,
    later: Value,
) -> Value:
    step, frame, basis = (
        setting.step,
        Frame.of(setting.step, setting.near, substep.shares),
        basis_of(fineness.degree),
    )
    duration, exponential = step.duration * jnp.diff(substep.shares)[0], resolvents(fineness.poles)
    equation = Equation(smile, step.drift - frame.speed, -frame.stretch, step.rate, duration)

    features = _features_at_end(setting, substep, later.features)
    features = lax.stop_gradient(
        features.moved(step.drift * duration, smile.at(features.places) ** 2 * duration)
    )

    def new_mesh() -> tuple[Array, Array]:
        scene = _scene(reach, setting, substep, frame, features)
        if len(later.powers) == 1:  # no layer lives beyond the walls
            scene = scene._replace(ends=within_walls(scene.ends, frame.walls))
        return vertices_for(scene, equation, reach, len(later.vertices) - 1)

    if (kept := later.kept) is None:
        vertices, is_resolved = new_mesh()
    else:
        occasion = _occasion(reach, setting, substep)
        suits = kept.occasion.suits(occasion, lax.stop_gradient(smile.vols.min()))
        vertices, is_resolved, occasion = unless(
            suits, (later.vertices, suits, kept.occasion), lambda: (*new_mesh(), occasion)
        )

    mesh = Mesh.of(vertices, smile)
    pieces = _pieces(basis, setting, substep, frame, later.vertices, vertices)
    pieces = pieces.slowed(mesh, duration)
    matrices = element_matrices(basis, mesh, equation, exponential.poles)
    if kept is not None:
        kept = kept._replace(occasion=occasion).with_factors(matrices, equation, suits)
    factors = factors_of(lax.stop_gradient(matrices)) if kept is None else kept.factors
    is_below, is_above = vertices <= frame.walls[0], vertices >= frame.walls[1]
    by_side = _pinned(step, substep, exponential.poles)
    pinned = jnp.where(is_below[None, :], by_side[:, :1], by_side[:, 1:])

    def one_column(values: Array, feels_barriers: Array) -> Array:
        loads = pieces.loads(basis, values)
        is_pinned = feels_barriers & (is_below | is_above)
        return step_back(basis, exponential, matrices, factors, loads, is_pinned, pinned)

    return Value(
        vertices=frame.after(-duration / 2, vertices),
        powers=_by_column(one_column, _before_date(step, substep, pieces, later.powers)),
        features=features,
        soundness=jnp.where(is_resolved, later.soundness, np.nan),
        kept=kept,
    )
