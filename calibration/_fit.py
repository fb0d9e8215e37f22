"""Fits a market to quotes."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from calibration._currency.fit import AnyQuote, fit_from, listed, plain_among
from calibration._heston.fit import fit_heston
from calibration._minimise import Optimizer, Solution, directions, minimise
from calibration._problem import Problem, labels
from calibration._quotes import (
    Target,
    checked_quotes,
    checked_smoothness,
    in_few_kinds,
    kept_quotes,
    require_one_market,
    rising,
)
from calibration._result import Fit as Fit  # released pickles look for it here
from calibration._surface.fit import fit_given_surface
from jaxbarrier import Heston, LocalVol, Market, VannaVolga
from jaxbarrier._internal import (
    HESTON_PARAMETERS,
    Batch,
    Program,
    choose,
    enforce,
    not_negative,
    with_fields,
)


@partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def _solved(problem: Problem, optimizer: Optimizer | None, restart: bool, most: Array) -> Solution:
    return minimise(problem, optimizer, most, restart)


@partial(_solved.defjvp, symbolic_zeros=True)
def _solved_jvp(
    optimizer: Optimizer | None, restart: bool, primals: Any, tangents: Any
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
    optimizer: Optimizer | None,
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
    quotes: Iterable[AnyQuote],
    market: Market,
    *,
    parameters: Iterable[str] = ("vol",),
    optimizer: Optimizer | None = None,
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

    From a `LocalVol`, it fits that surface's values as `fit_surface` does, to concrete quotes.
    From a `Heston`, `"vol"` is all five of its parameters, or any of them may be named. That fit
    too takes concrete quotes, and its default optimizer is Levenberg and Marquardt's.
    Concrete `SmileQuote`s may be among the quotes, and have residuals in their own terms.

    >>> import jaxbarrier as jb
    >>> from calibration import Quote
    >>> quotes = Quote(jb.European(jb.Call(100), [1, 2]), vol=[0.1, 0.5])
    >>> print(fit(quotes, jb.Market(spot=100, vol=jb.Curve([1, 2], 0.2))).values.round(6))
    [0.1 0.7]
    """
    require_one_market("fit", market)
    if isinstance(market.vol, VannaVolga):
        raise ValueError(
            "fit: a VannaVolga is three quotes of one expiry, and no model to fit. Give it those "
            "quotes, or find one of them with solve. To fit, start from a number, a Curve, a "
            "LocalVol or a Heston"
        )
    names = tuple(dict.fromkeys([parameters] if isinstance(parameters, str) else parameters))
    of_model = ("vol", *HESTON_PARAMETERS) if isinstance(market.vol, Heston) else ("vol",)
    for name in names or (None,):
        choose("fit", "parameters", name, (*of_model, "rate", "dividend"))
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(f"optimizer is {optimizer!r}, but must be such as optax.adam(0.01)")
    most = (300 if optimizer is None else 5000) if max_steps is None else max_steps
    penalty = checked_smoothness("fit", smoothness)
    enforce("fit", [not_negative("max_steps", most)])
    if len(plain := plain_among(quotes := listed(quotes))) < len(quotes):
        plain_fit = partial(fit, optimizer=optimizer, smoothness=smoothness, max_steps=max_steps)
        return fit_from(plain_fit, quotes, market, names, restart=restart)
    batches = checked_quotes(plain, market)
    if isinstance(market.vol, LocalVol):
        if names != ("vol",):
            raise ValueError(
                f"fit: parameters is {names}, but under a LocalVol only 'vol' is fitted: take the "
                "rates from put-call parity or from a fit of curves, and then fit the surface"
            )
        return fit_given_surface(batches, market, float(penalty), optimizer, int(most))
    if isinstance(market.vol, Heston):
        return fit_heston(
            batches,
            market,
            names,
            smoothness=penalty,
            optimizer=optimizer,
            most_steps=int(most),
            restart=bool(restart),
        )
    rises = rising(batches, market, names)
    restart = bool(restart) and "vol" in names and not rises.all()
    numbers = in_few_kinds(batches, market), market, penalty, rises, int(most)
    found = _fit(*numbers, parameters=names, optimizer=optimizer, restart=restart)
    return replace(found, _quotes=kept_quotes(batches), _start=market, smoothness=penalty)


@Program
def _pulled_back(
    batches: list[Batch],
    start: Market,
    fitted: Market,
    smoothness: Array,
    slopes: Array,
    *,
    parameters: tuple[str, ...],
) -> tuple[list[Array], Array]:
    """The gradient of `slopes @ values` in each batch's levels and the spot, by `_solved_jvp`."""

    def moved(levels: list[Array], spot: Array) -> Array:
        first, last = (with_fields(market, {"spot": spot}) for market in (start, fitted))
        targets = [
            Target.of(
                with_fields(quotes, {"price" if quotes.vol is None else "vol": level}),
                first,
                parameters,
            )
            for (_, quotes), level in zip(batches, levels, strict=True)
        ]
        problem = Problem(targets, last, smoothness, jnp.zeros(0, bool), parameters)
        return slopes @ problem.values(_solved(problem, None, False, jnp.zeros((), int)).point)

    return jax.grad(moved, argnums=(0, 1))([batch.terms._level for batch in batches], start.spot)


def through_curves(
    found: Fit, start: Market, slopes: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, float]:
    """What the `slopes` in the values of a flat or curved market come to by quote, and in spot."""
    parameters = tuple(dict.fromkeys(name.partition("[")[0] for name in found.names))
    batches, by_quote = in_few_kinds(found._quotes, start), np.zeros(len(found.residuals))
    in_values = np.concatenate([slopes[name] for name in parameters])
    by_batch, by_spot = _pulled_back(
        batches, start, found.market, found.smoothness, in_values, parameters=parameters
    )
    for batch, own in zip(batches, by_batch, strict=True):
        by_quote[batch.rows] = own
    return by_quote, float(by_spot)
