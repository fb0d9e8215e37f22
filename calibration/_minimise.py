"""Runs an optax optimizer on a least-squares problem, in compiled loops.

Each step starts with the Jacobian, which tells how far the minimum still is. For L-BFGS it also
rescales the variables every few steps, and serves for cheap corrections that need only prices.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from calibration._problem import Problem
from calibration._starts import MOST_STARTS, other_starts

_LBFGS = optax.lbfgs(scale_init_precond=False, linesearch=None)
_MEMORY = 4  # steps between rescalings
_TRIALS = 12
NEAR = 1e-8  # a distance to the minimum, in the logarithm of volatility
BLIND = 1e-8  # a direction this much weaker than the strongest is not seen by the quotes
Optimizer: TypeAlias = optax.GradientTransformation


class Solution(NamedTuple):
    """The `residuals` and their `jacobian` at `point`, not yet scaled."""

    point: Array
    residuals: Array
    jacobian: Array
    loss: Array
    steps: Array
    converged: Array


def _value_and_jacobian(function: Callable[[Array], Array], point: Array) -> tuple[Array, Array]:
    push = partial(jax.jvp, function, (point,))
    return jax.vmap(lambda way: push((way,)), out_axes=(None, -1))(jnp.eye(len(point)))


def directions(jacobian: Array) -> tuple[Array, Array, Array]:
    """Its right singular vectors as columns, their strengths, and which of them are seen."""
    square = jnp.pad(jacobian, ((0, max(jacobian.shape[1] - len(jacobian), 0)), (0, 0)))
    _, strengths, ways = jnp.linalg.svd(jnp.nan_to_num(square), full_matrices=False)
    return ways.T, strengths, strengths > BLIND * strengths[0]


class _Slope(NamedTuple):
    """The loss's `gradient`, and `axes` along which it is round and its minimum at most 1 away.

    `correction` takes scaled residuals to the step of Gauss and Newton along those axes.
    """

    gradient: Array
    axes: Array
    correction: Array


def _assess(problem: Problem, point: Array, steps: Array) -> tuple[Solution, _Slope]:
    residuals, jacobian = _value_and_jacobian(problem.residuals, point)
    jacobian = problem.without_noise(residuals, jacobian)
    scaled, slopes = problem.scales * residuals, problem.scales[:, None] * jacobian
    ways, strengths, seen = directions(slopes)
    loss, gradient = scaled @ scaled / 2, scaled @ slopes
    pull, curvature = jnp.where(seen, gradient @ ways, 0.0), jnp.where(seen, strengths**2, 1.0)
    distance, gain = abs(pull / curvature).max(), pull @ (pull / curvature)
    # Where quotes are missed, the loss's own rounding hides the last digits of the minimum.
    near = (distance < NEAR) | ((gain < 1e-12 * loss) & (distance < 1e-3))
    axes = ways * (seen * lax.rsqrt(jnp.maximum(curvature, abs(pull))))[None, :]
    converged = near & jnp.isfinite(loss + gradient.sum())
    solution = Solution(point, residuals, jacobian, loss, steps, converged)
    return solution, _Slope(gradient, axes, -axes @ (slopes @ axes).T)


def _forward_loss(problem: Problem) -> Callable[[Array], Array]:
    """The loss, with its gradient taken in forward mode, which is the faster here."""

    @jax.custom_jvp
    def loss(point: Array) -> Array:
        return problem.loss(point)

    @loss.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value, gradient = _value_and_jacobian(problem.loss, *primals)
        return value, gradient @ tangents[0]

    return loss


class _Search(NamedTuple):
    """The best `point` so far and its `loss`, and the `move` to try next if it is still `going`."""

    trials: Array
    point: Array
    loss: Array
    move: Array
    going: Array


def _line_search(problem: Problem, solution: Solution, slope: _Slope, move: Array) -> Array:
    """Shorten `move` until the loss falls. Then correct the point, while that converges fast."""

    def trial(search: _Search) -> _Search:
        point = search.point + search.move
        scaled = problem.scales * problem.residuals(point)
        loss, correction = scaled @ scaled / 2, slope.correction @ scaled
        better, size = loss < search.loss, abs(correction).max()
        fast = (size < abs(search.move).max() / 3) & (size > NEAR / 2)
        return _Search(
            trials=search.trials + 1,
            point=jnp.where(better, point, search.point),
            loss=jnp.where(better, loss, search.loss),
            move=jnp.where(better, correction, search.move / 3),
            going=jnp.where(better, fast, search.loss == solution.loss) & (search.trials < _TRIALS),
        )

    first = _Search(jnp.asarray(0), solution.point, solution.loss, move, going=jnp.asarray(True))
    return lax.while_loop(lambda search: search.going, trial, first).point


class _Memory(NamedTuple):
    """L-BFGS's `state`, along `axes` from an `origin` that were chosen `age` steps ago."""

    age: Array
    axes: Array
    origin: Array
    state: optax.OptState


def _lbfgs_step(
    problem: Problem, solution: Solution, slope: _Slope, memory: _Memory
) -> tuple[Array, _Memory]:
    fresh = _Memory(jnp.asarray(0), slope.axes, solution.point, _LBFGS.init(solution.point))
    age, axes, origin, state = jax.tree.map(
        partial(jnp.where, memory.age >= _MEMORY), fresh, memory
    )
    place, gradient = jnp.linalg.pinv(axes) @ (solution.point - origin), slope.gradient @ axes
    update, state = _LBFGS.update(gradient, state, place)
    move = axes @ jnp.where(update @ gradient < 0, update, -gradient)
    point = _line_search(problem, solution, slope, move / jnp.maximum(abs(move).max(), 1))
    # A step that fails is tried once more, with no memory.
    failed = jnp.all(point == solution.point)
    point = jnp.where(failed & (age == 0), jnp.nan, point)
    return point, _Memory(jnp.where(failed, _MEMORY, age + 1), axes, origin, state)


def _optax_step(
    optimizer: Optimizer, problem: Problem, solution: Solution, slope: _Slope, state: Any
) -> tuple[Array, Any]:
    known = {"value": solution.loss, "grad": slope.gradient, "value_fn": _forward_loss(problem)}
    optimizer = optax.with_extra_args_support(optimizer)
    update, state = optimizer.update(slope.gradient, state, solution.point, **known)
    return solution.point + update, state


def first_state(optimizer: Optimizer, start: Array) -> Any:
    """Refuses an optimizer that needs more than `_optax_step` gives it."""
    known = {"value": start.sum(), "grad": start, "value_fn": jnp.sum}
    try:
        state = optimizer.init(start)
        optax.with_extra_args_support(optimizer).update(start, state, start, **known)
    except (AttributeError, TypeError, ValueError) as error:
        raise TypeError(
            "optimizer must work on a plain array, given only the gradient and the loss, as "
            "optax.adam and optax.lbfgs do. One with parameters or arguments of its own, such as "
            f"optax.lookahead, needs a loop of your own. This one failed with: {error}"
        ) from error
    return state


@partial(jax.jit, static_argnums=0)
def modelled_move(
    optimizer: Optimizer,
    state: optax.OptState,
    point: Array,
    loss: Array,
    gradient: Array,
    hessian: Array,
) -> tuple[Array, optax.OptState]:
    """For a loss that is steered from the host, so a line search is given its quadratic model."""

    def model(other: Array) -> Array:
        move = other - point
        return loss + gradient @ move + move @ hessian @ move / 2

    known = {"value": loss, "grad": gradient, "value_fn": model}
    return optax.with_extra_args_support(optimizer).update(gradient, state, point, **known)


class _Descent(NamedTuple):
    """The last sound `solution`, the `point` to assess next, and the optimizer's `state`."""

    solution: Solution
    point: Array
    state: Any
    steps: Array


def _descend(problem: Problem, optimizer: Optimizer | None, most: Array, start: Array) -> Solution:
    """A step that gives NaN is the last."""
    step: Callable[..., tuple[Array, Any]] = partial(_lbfgs_step, problem)
    state = _Memory(jnp.asarray(_MEMORY), jnp.eye(len(start)), start, _LBFGS.init(start))
    if optimizer is not None:
        step, state = partial(_optax_step, optimizer, problem), first_state(optimizer, start)

    def advance(descent: _Descent) -> _Descent:
        before, point, state, steps = descent
        solution, slope = _assess(problem, point, steps)
        lost = ~jnp.isfinite(solution.loss)
        done = solution.converged | lost | (steps >= most)
        point, state = lax.cond(
            done, lambda *_: (point * jnp.nan, state), step, solution, slope, state
        )
        solution = jax.tree.map(partial(jnp.where, lost & (steps > 0)), before, solution)
        return _Descent(solution, point, state, steps + 1)

    first = _Descent(_blank(problem), start, state, steps=jnp.zeros((), int))
    return lax.while_loop(
        lambda descent: jnp.isfinite(descent.point).all(), advance, first
    ).solution


def _blank(problem: Problem) -> Solution:
    point, rows = problem.start(), jnp.full_like(problem.scales, jnp.nan)
    return Solution(
        point=point,
        residuals=rows,
        jacobian=jnp.outer(rows, point),
        loss=jnp.asarray(jnp.inf),
        steps=jnp.zeros((), int),
        converged=jnp.asarray(False),
    )


class _Attempts(NamedTuple):
    """The `best` of those `made`. The first tells how many further `starts` are `due`."""

    made: Array
    best: Solution
    starts: Array
    due: Array


def _improves(found: Solution, best: Solution) -> Array:
    is_lower = jnp.isnan(best.loss) | (found.loss < best.loss * (1 - 1e-9))
    is_as_low = found.loss <= best.loss * (1 + 1e-9)
    return is_lower | (is_as_low & found.converged & ~best.converged)


def minimise(problem: Problem, optimizer: Optimizer | None, most: Array, restart: bool) -> Solution:
    """From the problem's start. If that misses a quote, and it may `restart`, from others too."""
    start = problem.start()
    if not restart:
        return _descend(problem, optimizer, most, start)

    def attempt(attempts: _Attempts) -> _Attempts:
        made, best, starts, due = attempts
        found = _descend(problem, optimizer, most, jnp.where(made == 0, start, starts[made - 1]))
        steps, better = best.steps + found.steps, (made == 0) | _improves(found, best)
        best = jax.tree.map(partial(jnp.where, better), found, best)._replace(steps=steps)
        repriced = best.converged & ~problem.missed(best.residuals).any()
        scan = partial(other_starts, problem, best.point, best.residuals, best.jacobian)
        starts, due = lax.cond((made == 0) & ~repriced, scan, lambda: (starts, due))
        return _Attempts(made + 1, best, starts, jnp.where(repriced, 0, due))

    none = jnp.zeros((), int)
    first = _Attempts(
        made=none, best=_blank(problem), starts=jnp.tile(start, (MOST_STARTS, 1)), due=none
    )
    return lax.while_loop(lambda attempts: attempts.made <= attempts.due, attempt, first).best
