"""Runs an optax optimizer on a least-squares problem, in compiled loops.

Each step starts with the Jacobian, which tells how far the minimum still is. For L-BFGS it also
rescales the variables every few steps, and serves for cheap corrections that need only prices.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from calibration._problem import Problem

_LBFGS = optax.lbfgs(scale_init_precond=False, linesearch=None)
_MEMORY = 4  # steps between rescalings
_TRIALS = 12
_NEAR = 1e-8  # a distance to the minimum, in the logarithm of volatility
_BLIND = 1e-8  # a direction this much weaker than the strongest is not seen by the quotes
_SCAN = np.log(np.geomspace(0.005, 3, 32))
_MORE_STARTS = 3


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
    return ways.T, strengths, strengths > _BLIND * strengths[0]


class _Slope(NamedTuple):
    """The loss's `gradient`, and `axes` along which it is round and its minimum at most 1 away.

    `correction` takes scaled residuals to the step of Gauss and Newton along those axes.
    """

    gradient: Array
    axes: Array
    correction: Array


def _assess(problem: Problem, point: Array, steps: Array) -> tuple[Solution, _Slope]:
    residuals, jacobian = _value_and_jacobian(problem.residuals, point)
    scaled, slopes = problem.scales * residuals, problem.scales[:, None] * jacobian
    ways, strengths, seen = directions(slopes)
    loss, gradient = scaled @ scaled / 2, scaled @ slopes
    pull, curvature = jnp.where(seen, gradient @ ways, 0.0), jnp.where(seen, strengths**2, 1.0)
    distance, gain = abs(pull / curvature).max(), pull @ (pull / curvature)
    # Where quotes are missed, the loss's own rounding hides the last digits of the minimum.
    near = (distance < _NEAR) | ((gain < 1e-12 * loss) & (distance < 1e-3))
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


def _line_search(problem: Problem, solution: Solution, slope: _Slope, move: Array) -> Array:
    """Shorten `move` until the loss falls. Then correct the point, while that converges fast."""

    def trial(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, point, loss, move, _ = carry
        scaled = problem.scales * problem.residuals(point + move)
        better, correction = scaled @ scaled / 2 < loss, slope.correction @ scaled
        size = abs(correction).max()
        fast = (size < abs(move).max() / 3) & (size > _NEAR / 2)
        going = jnp.where(better, fast, loss == solution.loss)
        return (
            count + 1,
            jnp.where(better, point + move, point),
            jnp.where(better, scaled @ scaled / 2, loss),
            jnp.where(better, correction, move / 3),
            going & (count < _TRIALS),
        )

    first: tuple[Array, ...] = (
        jnp.asarray(0),
        solution.point,
        solution.loss,
        move,
        jnp.asarray(True),
    )
    return lax.while_loop(lambda carry: carry[-1], trial, first)[1]


def _lbfgs_step(
    problem: Problem, solution: Solution, slope: _Slope, memory: Any
) -> tuple[Array, Any]:
    fresh = jnp.asarray(0), slope.axes, solution.point, _LBFGS.init(solution.point)
    age, axes, origin, state = jax.tree.map(partial(jnp.where, memory[0] >= _MEMORY), fresh, memory)
    place, gradient = jnp.linalg.pinv(axes) @ (solution.point - origin), slope.gradient @ axes
    update, state = _LBFGS.update(gradient, state, place)
    move = axes @ jnp.where(update @ gradient < 0, update, -gradient)
    point = _line_search(problem, solution, slope, move / jnp.maximum(abs(move).max(), 1))
    # A step that fails is tried once more, with no memory.
    failed = jnp.all(point == solution.point)
    point = jnp.where(failed & (age == 0), jnp.nan, point)
    return point, (jnp.where(failed, _MEMORY, age + 1), axes, origin, state)


def _optax_step(
    optimizer: Any, problem: Problem, solution: Solution, slope: _Slope, state: Any
) -> tuple[Array, Any]:
    known = {"value": solution.loss, "grad": slope.gradient, "value_fn": _forward_loss(problem)}
    optimizer = optax.with_extra_args_support(optimizer)
    update, state = optimizer.update(slope.gradient, state, solution.point, **known)
    return solution.point + update, state


def _descend(problem: Problem, optimizer: Any, most: Array, start: Array) -> Solution:
    """A step that gives NaN is the last."""
    step: Any = partial(_lbfgs_step, problem)
    state = jnp.asarray(_MEMORY), jnp.eye(len(start)), start, _LBFGS.init(start)
    if optimizer is not None:
        step, state = partial(_optax_step, optimizer, problem), optimizer.init(start)

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        before, point, state, steps = carry
        solution, slope = _assess(problem, point, steps)
        lost = ~jnp.isfinite(solution.loss)
        done = solution.converged | lost | (steps >= most)
        point, state = lax.cond(
            done, lambda *_: (point * jnp.nan, state), step, solution, slope, state
        )
        solution = jax.tree.map(partial(jnp.where, lost & (steps > 0)), before, solution)
        return solution, point, state, steps + 1

    first = _blank(problem), start, state, jnp.zeros((), int)
    return lax.while_loop(lambda carry: jnp.isfinite(carry[1]).all(), advance, first)[0]


def _blank(problem: Problem) -> Solution:
    point, rows = problem.start(), jnp.full_like(problem.scales, jnp.nan)
    return Solution(
        point,
        rows,
        jnp.outer(rows, point),
        jnp.asarray(jnp.inf),
        jnp.zeros((), int),
        jnp.asarray(False),
    )


def minimise(problem: Problem, optimizer: Any, most: Array, restart: bool) -> Solution:
    """From the problem's start. If that misses a quote, also from the flat volatilities at which
    the loss has a local minimum.
    """
    start = problem.start()
    if not restart:
        return _descend(problem, optimizer, most, start)
    allowances = jnp.concatenate([target.allowance for target in problem.targets])
    flat = jnp.where(problem.is_vol[None, :], _SCAN[:, None], start[None, :])

    def scan() -> tuple[Array, Array]:
        losses = jnp.nan_to_num(lax.map(problem.loss, flat), nan=jnp.inf, posinf=jnp.inf)
        padded = jnp.pad(losses, 1, constant_values=jnp.inf)
        lowest = (losses < padded[:-2]) & (losses <= padded[2:])
        order = jnp.argsort(jnp.where(lowest, losses, jnp.inf))[:_MORE_STARTS]
        return flat[order], jnp.minimum(lowest.sum(), _MORE_STARTS)

    def attempt(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        index, best, starts, count = carry
        found = _descend(problem, optimizer, most, jnp.where(index == 0, start, starts[index - 1]))
        steps, better = best.steps + found.steps, found.loss < best.loss * (1 - 1e-9)
        better |= (
            (index == 0)
            | jnp.isnan(best.loss)
            | (found.converged & ~best.converged & (found.loss <= best.loss * (1 + 1e-9)))
        )
        best = jax.tree.map(partial(jnp.where, better), found, best)._replace(steps=steps)
        repriced = jnp.all(abs(best.residuals[: len(allowances)]) <= allowances) & best.converged
        starts, count = lax.cond((index == 0) & ~repriced, scan, lambda: (starts, count))
        return index + 1, best, starts, jnp.where(repriced, 0, count)

    first = jnp.zeros((), int), _blank(problem), flat[:_MORE_STARTS], jnp.zeros((), int)
    return lax.while_loop(lambda carry: carry[0] <= carry[-1], attempt, first)[1]
