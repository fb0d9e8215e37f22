"""One pass from expiry back to today under Heston's model, for any schedule of barriers.

Each substep has a mesh of its own, in a frame that moves with its barriers or else with the
forward. In `Steps`, `drift` is the carry, and `vol` is not used.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.convolution.steps import OFF, Claim, Steps
from jaxbarrier.formulas.diffusion.elements import basis_of
from jaxbarrier.formulas.diffusion.features import Features
from jaxbarrier.formulas.diffusion.frame import Frame, within_walls
from jaxbarrier.formulas.diffusion.substeps import Substep
from jaxbarrier.formulas.diffusion.transfer import Pieces
from jaxbarrier.formulas.numerics.panels import gauss_rule
from jaxbarrier.formulas.stochastic import equation as stepping
from jaxbarrier.formulas.stochastic.dynamics import Dynamics
from jaxbarrier.formulas.stochastic.equation import Equation, right_last
from jaxbarrier.formulas.stochastic.fineness import Fineness, Grade
from jaxbarrier.formulas.stochastic.mesh import Mesh, mesh_of
from jaxbarrier.formulas.stochastic.plan import Plan, Stage, extent_of, sizing_of
from jaxbarrier.formulas.stochastic.variances import Variances, variances_of

_EVEN_WITHIN = 3.0  # in log-price
_ELEMENTS_A_KINK = 6
_SUBSTEPS_A_DATE, _FURTHER_SUBSTEPS = 2, 1024  # the most that a pass may take


class Problem(NamedTuple):
    """Paths start from log-prices between the two `starts`, which are not differentiated."""

    steps: Steps
    dynamics: Dynamics
    claim: Claim
    starts: Array


class Today(NamedTuple):
    """Polynomials between `vertices`. Their `powers` are by column, power and element."""

    vertices: Array
    powers: Array

    @classmethod
    def blank(cls, fineness: Fineness, problem: Problem) -> "Today":
        size = fineness.elements + _ELEMENTS_A_KINK * max(len(problem.claim.kinks) - 2, 0)
        return cls(jnp.zeros(size + 1), jnp.zeros((fineness.columns, fineness.degree + 1, size)))


class _Value(NamedTuple):
    """The same, with a last axis of variances. `soundness` is 1, or NaN once a mesh has not fit."""

    vertices: Array
    powers: Array
    features: Features
    soundness: Array


class _Sweep(NamedTuple):
    steps: Steps
    coupling: Array
    variances: Variances
    plan: Plan
    grade: Array


def _final_value(claim: Claim, ends: Array, middle: Array, shape: tuple[int, ...]) -> _Value:
    """The claim, on elements that are even near the `middle` and are also cut at its kinks.

    Fat tails make the range hundreds of units wide, over which even elements would fit no price.
    """
    columns, functions, size, _ = shape
    rule, (low, high) = gauss_rule(functions), ends
    low -= jnp.minimum(high - low, 1) * np.sqrt(2e-4)  # so that no vertex falls on a round strike
    is_inside = (claim.kinks > low) & (claim.kinks < high)
    kinks = jnp.where(is_inside, claim.kinks, high + (high - low) * 1e-3)
    first, last = jnp.arcsinh((jnp.array([low, high]) - middle) / _EVEN_WITHIN)
    graded = jnp.sinh(first + (last - first) * np.linspace(0, 1, size + 1 - len(kinks)))
    vertices = jnp.sort(jnp.append(middle + _EVEN_WITHIN * graded, kinks))
    powers = rule.fit(claim.function(rule.spread(vertices[:-1], vertices[1:]))).T[::-1]
    powers = jnp.pad(powers[None, :, :, None], ((0, columns - 1), (0, 0), (0, 0), (0, 0)))
    features = Features.of(lax.stop_gradient(claim.kinks))
    return _Value(vertices, jnp.broadcast_to(powers, shape), features, jnp.ones(()))


def _loads(step: Steps, substep: Substep, pieces: Pieces, powers: Array) -> Array:
    """By column, element, function and variance: those of the value just before the date."""
    degree = powers.shape[1] - 1
    values = jax.vmap(jax.vmap(pieces.values, 2))(powers)  # by column, variance, node and piece
    below, above = pieces.below[None, None, :], pieces.above[None, None, :]
    if step.event is None:
        beyond = jnp.zeros(2) if step.on_date is None else step.on_date
        values = jnp.where(below[None], beyond[0], jnp.where(above[None], beyond[1], values))
    else:
        values = jnp.where(substep.closes, step.event(values, jnp.ones(()), below, above), values)
    basis = basis_of(degree)
    places = jnp.stack([pieces.earlier_places**k for k in range(degree + 1)])
    tests = jnp.tensordot(basis.powers[right_last(degree)], places, 1) * pieces.weights[None]
    by_piece = jnp.sum(tests[None, :, None] * values[:, None], axis=3)
    return jnp.moveaxis(by_piece @ pieces.members, -1, 1)


def _as_powers(coefficients: Array, count: Array) -> Array:
    """By column, power, element and variance. Idle elements hold the value at the last vertex."""
    degree = coefficients.shape[2] - 1
    powers = jnp.einsum("ik,cein->cken", basis_of(degree).powers[right_last(degree)], coefficients)
    last = jnp.pad(coefficients[:, count, None, :1], ((0, 0), (0, degree), (0, 0), (0, 0)))
    return jnp.where((np.arange(powers.shape[2]) < count)[None, None, :, None], powers, last)


def _equation(sweep: _Sweep, step: Steps, substep: Substep, frame: Frame, mesh: Mesh) -> Equation:
    on_touch, decay = jnp.zeros(2), jnp.zeros(())
    if step.on_touch is not None and step.touch_rate is not None:
        decay = step.rate - step.touch_rate
        on_touch = step.on_touch * jnp.exp(decay * step.duration * substep.shares[1])
    return Equation(
        vertices=mesh.vertices,
        used=mesh.used,
        drift=step.drift - frame.speed,
        drift_slope=-frame.stretch,
        coupling=sweep.coupling,
        rate=step.rate,
        duration=step.duration * jnp.diff(substep.shares)[0],
        is_wall=jnp.array(
            [mesh.vertices[0] <= frame.walls[0], mesh.vertices[-1] >= frame.walls[1]]
        ),
        on_touch=on_touch,
        touch_decay=decay,
        top_power=jnp.clip(sweep.plan.powers[1], 0, 1),
    )


def _on_variances(
    fineness: Fineness,
    width: int,
    equation: Equation,
    variances: Variances,
    loads: Array,
    terms: Array,
) -> Array:
    """`step_back` on the first variances, of that `width`."""
    found = stepping.step_back(
        equation,
        variances.first(width),
        loads[..., :width],
        terms,
        most_terms=Grade.of(width).most_terms,
        reversible=fineness.loops.reversible,
    )
    return jnp.pad(found, [(0, 0)] * 3 + [(0, loads.shape[-1] - width)])


def _substep_back(fineness: Fineness, turn: Array, later: _Value, sweep: _Sweep) -> _Value:
    plan, grade = sweep.plan, fineness.grade(sweep.grade)
    substep = Substep.numbered(plan.stops[-1] - 1 - turn, plan.counts, plan.stops, plan.graded)
    stage: Stage
    step, stage = jax.tree.map(lambda rows: rows[substep.step], (sweep.steps, plan.stages))
    frame = Frame.of(step, stage.near, substep.shares)
    frame = frame._replace(
        speed=jnp.where(stage.near.any(), frame.speed, lax.stop_gradient(step.drift))
    )
    share = jnp.diff(substep.shares)[0]
    duration, (cuts, are_fresh) = step.duration * share, (stage.cuts, stage.are_fresh)
    cuts = jnp.where(substep.closes, cuts, OFF)

    features = later.features
    for side in 0, 1:
        features = features.with_level(cuts[side], substep.closes & are_fresh[side])
    features = lax.stop_gradient(features.moved(step.drift * duration, stage.gathered * share))
    starts = stage.starts + step.drift * step.duration * substep.shares[0]
    stage = stage._replace(starts=starts)
    ends = within_walls(stage.ends, frame.walls)
    sizing = sizing_of(grade, plan, stage, frame, features, step.drift, duration)
    mesh = mesh_of(ends, sizing, len(later.vertices) - 1)

    later_vertices, cuts = (frame.before(duration / 2, x) for x in (later.vertices, cuts))
    pieces = Pieces.of(basis_of(fineness.degree), later_vertices, cuts, mesh.vertices)
    coefficients = lax.switch(
        jnp.sum(grade.variances > np.array(fineness.widths)),
        [partial(_on_variances, fineness, width) for width in fineness.widths],
        _equation(sweep, step, substep, frame, mesh),
        sweep.variances,
        _loads(step, substep, pieces, later.powers),
        stage.terms,
    )
    return _Value(
        vertices=frame.after(-duration / 2, mesh.vertices),
        powers=_as_powers(coefficients, mesh.used),
        features=features,
        soundness=jnp.where(mesh.fits, later.soundness, np.nan),
    )


def value_today(fineness: Fineness, problem: Problem, number: Array, splits: Array) -> Today:
    """At the grade of that `number`, with `splits` times the substeps in a corridor that slopes.

    Its powers are NaN if the elements or the substeps run out.
    """
    steps, dynamics, claim, starts = problem
    grade, widest = fineness.grade(number), fineness.grades[-1].variances
    fixed = lax.stop_gradient(dynamics)
    plan = Plan.of(grade, steps, fixed, claim, starts, fineness.may_slope).split(splits)
    variances = variances_of(dynamics, extent_of(grade, plan), jnp.asarray(grade.variances), widest)
    shape = *Today.blank(fineness, problem).powers.shape, widest
    final = _final_value(claim, plan.final_ends, plan.stages.starts[steps.length - 1].mean(), shape)
    rows = steps._replace(length=jnp.zeros(len(steps.duration), int))
    sweep = _Sweep(rows, dynamics.correlation * dynamics.vol_of_vol, variances, plan, number)
    limit = _SUBSTEPS_A_DATE * len(steps.duration) + _FURTHER_SUBSTEPS
    total = jnp.where(plan.stops[-1] <= limit, plan.stops[-1], 0)
    value = fineness.loops.repeat(partial(_substep_back, fineness), final, limit, total, sweep)
    soundness = jnp.where(total > 0, value.soundness, np.nan)
    return Today(value.vertices, value.powers @ variances.today * soundness)
