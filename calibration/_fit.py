"""Fits a market to quotes."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from calibration._minimise import Solution, directions, minimise
from calibration._problem import Problem, labels
from calibration._quotes import Target, gathered, in_few_kinds, rising, warn_of_expired
from calibration._result import Fit as Fit  # released pickles look for it here
from jaxbarrier import Market
from jaxbarrier._internal import (
    CURVED,
    Batch,
    Program,
    Quote,
    as_numbers,
    choose,
    enforce,
    is_traced,
    not_negative,
    on_host,
    trade_shapes,
)


@partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def _solved(problem: Problem, optimizer: Any, restart: bool, most: Array) -> Solution:
    return minimise(problem, optimizer, most, restart)


@partial(_solved.defjvp, symbolic_zeros=True)
def _solved_jvp(
    optimizer: Any, restart: bool, primals: Any, tangents: Any
) -> tuple[Solution, Solution]:
    """The implicit function theorem: the loss's gradient stays zero. Only the point moves."""
    problem, solution = primals[0], _solved(primals[0], optimizer, restart, primals[1])
    numbers, structure = jax.tree.flatten(problem)
    moving = {
        i: t for i, t in enumerate(jax.tree.leaves(tangents[0])) if not isinstance(t, SymbolicZero)
    }

    def gradient(point: Array, moved: dict[int, Array], reversible: bool) -> Array:
        changed = jax.tree.unflatten(structure, [moved.get(i, x) for i, x in enumerate(numbers)])
        return jax.jacfwd(changed.loss)(point, reversible)

    pull = partial(gradient, solution.point, reversible=True)
    _, change = jax.jvp(pull, ({index: numbers[index] for index in moving},), (moving,))
    hessian = jax.jacfwd(gradient)(solution.point, {}, False)
    shift = -jnp.linalg.pinv(hessian, rtol=1e-14, hermitian=True) @ change
    still = jax.tree.map(lambda x: SymbolicZero(jax.typeof(x).to_tangent_aval()), solution)
    return solution, still._replace(point=shift)


def _uncertainty(problem: Problem, solution: Solution, count: int) -> tuple[Array, Array]:
    """The standard errors, and the parameters that have a part in a direction that is not seen."""
    scales = problem.scales[:count]
    ways, strengths, seen = directions(scales[:, None] * solution.jacobian[:count])
    scaled = scales * solution.residuals[:count]
    seen &= strengths > 1e-6 * jnp.linalg.norm(scaled)
    variances = ways**2 @ jnp.where(seen, 1 / strengths**2, 0.0)
    # A quote that answers to no parameter says nothing of the scatter either.
    telling = (scales > 0) & jnp.any(solution.jacobian[:count] != 0, axis=1)
    has_no_spread = [np.full(len(x.unit), x.quotes.spread is None) for x in problem.targets]
    scatter = jnp.sum(scaled**2, where=telling) / jnp.maximum(telling.sum() - seen.sum(), 1)
    variances *= jnp.where(jnp.any(telling & np.concatenate(has_no_spread)), scatter, 1.0)
    undetermined = ways**2 @ ~seen > 1e-8
    _, errors = jax.jvp(problem.values, (solution.point,), (jnp.sqrt(variances),))
    return jnp.where(undetermined, jnp.inf, errors), undetermined


@Program
def _fit(
    batches: list[Batch],
    market: Market,
    smoothness: Array,
    rises: Array,
    most: Array,
    *,
    parameters: tuple[str, ...],
    optimizer: Any,
    restart: bool,
) -> Fit:
    targets = [Target.of(batch.terms, market, parameters) for batch in batches]
    rows = jnp.concatenate([batch.rows for batch in batches])
    problem = Problem(targets, market, smoothness, rises[rows], parameters)
    order = jnp.argsort(rows)
    solution = _solved(problem, optimizer, restart, most)
    fixed, frozen = jax.lax.stop_gradient((problem, solution))
    errors, undetermined = _uncertainty(fixed, frozen, len(order))
    residuals = solution.residuals[: len(order)]
    missed = problem.missed(residuals)
    # A price that has stopped answering to a volatility, while quotes are missed, is no minimum.
    strengths = jnp.linalg.norm(fixed.scales[:, None] * frozen.jacobian, axis=0)
    weak = strengths <= jnp.maximum(1e-6 * jnp.sqrt(2 * frozen.loss), 1e-7 * strengths.max())
    stalled = missed.any() & (weak.all() | jnp.any(weak & (abs(frozen.point - fixed.start()) > 3)))
    return Fit(
        market=problem.market_at(solution.point),
        residuals=residuals[order],
        missed=missed[order],
        values=problem.values(solution.point),
        standard_errors=errors,
        undetermined=undetermined,
        loss=2 * solution.loss,
        converged=solution.converged & ~stalled,
        steps=solution.steps,
        names=labels(market, parameters),
    )


def fit(
    quotes: Iterable[Quote],
    market: Market,
    *,
    parameters: Iterable[str] = ("vol",),
    optimizer: Any = None,
    smoothness: float = 0.0,
    max_steps: int | None = None,
    restart: bool = True,
) -> Fit:
    """The `parameters` of `market` that bring its prices nearest the `quotes`, by least squares.

    `market` is the start. Each parameter is `"vol"`, `"rate"` or `"dividend"`, and is fitted as it
    is given there: one number, or the values of a `Curve`. `smoothness` weighs the squared steps
    between knots. `optimizer` is one of optax's for plain arrays, by default L-BFGS; it sees the
    logarithm of volatility. If quotes are missed and may have several minima, it will `restart`
    from the best that a scan of each knot finds. Expired quotes are left out. The fitted market is
    differentiable in the quotes.

    >>> import jaxbarrier as jb
    >>> quotes = Quote(jb.European(jb.Call(100), [1, 2]), vol=[0.1, 0.5])
    >>> print(fit(quotes, jb.Market(spot=100, vol=jb.Curve([1, 2], 0.2))).values.round(6))
    [0.1 0.7]
    """
    if not isinstance(market, Market):
        raise TypeError(f"market is {market!r}, but must be a Market")
    if batched := trade_shapes(market, market):
        raise ValueError(f"fit takes one market, but its {batched[0][0].split('.')[1]} is an array")
    names = tuple(dict.fromkeys([parameters] if isinstance(parameters, str) else parameters))
    for name in names or (None,):
        choose("fit", "parameters", name, CURVED)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(f"optimizer is {optimizer!r}, but must be such as optax.adam(0.01)")
    most = (300 if optimizer is None else 5000) if max_steps is None else max_steps
    penalty = as_numbers("fit", "smoothness", smoothness)
    enforce("fit", [not_negative("smoothness", on_host(penalty)), not_negative("max_steps", most)])
    batches = gathered(quotes, market)
    weights = [batch.terms.weight for batch in batches]
    if not any(is_traced(weight) or weight.any() for weight in weights):
        raise ValueError("every quote has a weight of 0: give at least one a weight")
    warn_of_expired(batches, market)
    rises = rising(batches, market, names)
    restart = bool(restart) and "vol" in names and not rises.all()
    numbers = in_few_kinds(batches, market), market, penalty, rises, int(most)
    found = _fit(*numbers, parameters=names, optimizer=optimizer, restart=restart)
    # A user's function is not kept, so that the result can always be pickled.
    return replace(found, _quotes=tuple(x for x in batches if not x.terms.contract._holds_code))
