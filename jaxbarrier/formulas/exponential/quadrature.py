"""The expectation of any payoff function at a combination of exponential times.

The variable is the log-price over spot. Out to `_REACH` the discounted density is integrated
adaptively. Its tails are exponential, so beyond that the payoff goes on as a power of the price.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.exponential.closed_forms import Half
from jaxbarrier.formulas.numerics.adaptive import Nodes, in_halves, off_the_ends, refine
from jaxbarrier.formulas.numerics.payoff_function import evaluate_where

_REACH = 60.0
_GRADES = np.linspace(0, 1, 32)
_LAYER = np.array([3.0, 8.0, 18.0, 40.0])  # cuts beside a barrier, in units of its layer


class _Problem(NamedTuple):
    """The halves of the density above and below the spot, each by term and already weighted."""

    spot: Array
    halves: tuple[Half, Half]


def _integrate(
    function: Callable[[Array], Array], problem: _Problem, panels: tuple[Array, Array], rule: Nodes
) -> Array:
    left, right = (ends[:, None] for ends in panels)
    (nodes, weights), half = (column[None, :] for column in rule), (right - left) / 2
    position = left + half + half * nodes
    above = (left + half) >= 0
    density = jnp.zeros_like(position)
    for side, terms, own in zip((1, -1), problem.halves, (above, ~above), strict=True):
        distance = jnp.where(own, side * position, 0.0)
        density += jnp.where(own, jax.vmap(Half.density, (0, None))(terms, distance).sum(0), 0.0)
    prices = problem.spot * jnp.exp(off_the_ends(position, half, nodes))
    return jnp.sum(
        evaluate_where(density != 0, function, prices) * density * weights * half, axis=1
    )


def _tail(function: Callable[[Array], Array], spot: Array, side: int, terms: Half) -> Array:
    """The value beyond `_REACH`. It is NaN if it is infinite, or matters and follows no power."""
    open_side = True if terms.barrier is None else terms.barrier[0] > _REACH
    density = jnp.where(open_side, terms.height * jnp.exp(-terms.decay * _REACH), 0.0)
    prices = spot * jnp.exp(side * (_REACH - jnp.arange(3.0)))
    payoffs = evaluate_where(jnp.any(density != 0), function, prices)
    steady = jnp.all(jnp.sign(payoffs) * jnp.sign(payoffs[0]) > 0) | jnp.isinf(payoffs[0])
    powers = -jnp.diff(jnp.log(abs(jnp.where(steady, payoffs, 1.0))))
    room = jnp.where(density != 0, terms.decay - powers[0], 1.0)
    value = payoffs[0] * jnp.sum(density / room)
    doubt = abs(value * (powers[0] - powers[1])) / room.min()
    return value * jnp.where(
        (room.min() > 0) & (doubt <= 1e-10 * (spot + abs(value))), 1.0, jnp.nan
    )


def expectation(
    function: Callable[[Array], Array],
    kinks: Sequence[Array],
    spot: Array,
    above: Half,
    below: Half,
) -> Array:
    """That of `function(spot * exp(X))`, for one trade. NaN marks one that cannot be resolved."""
    problem, ends, free = _Problem(spot, (above, below)), [], []
    frozen = lax.stop_gradient(problem)
    for side, terms in (-1, below), (1, above):
        end = (
            jnp.asarray(_REACH) if terms.barrier is None else jnp.minimum(terms.barrier[0], _REACH)
        )
        nearest = jnp.minimum(0.41 / terms.decay.max(), 0.041)
        ends.append(side * end)
        free += [side * nearest * (0.9 * _REACH / nearest) ** _GRADES]
        free += [side * (end - _LAYER / terms.gap.max())]

    def within(cuts: Array) -> Array:
        return jnp.where(cuts <= ends[0], ends[0], jnp.where(cuts >= ends[1], ends[1], cuts))

    bound, loose = within(jnp.array([*kinks, 0.0, *ends])), lax.stop_gradient(jnp.concatenate(free))
    first = lax.stop_gradient(jnp.sort(jnp.concatenate([bound, within(loose)])))
    search = partial(_integrate, lambda S: lax.stop_gradient(function(S)), frozen)
    added, count, error = refine(search, first, 1e-13 * (1 + abs(frozen.halves[0].height).sum()))
    # Free cuts are held at their prices, which keeps Greeks right across undeclared kinks.
    added = jnp.where(jnp.arange(len(added)) < count, added, -jnp.inf)
    loose = jnp.concatenate([loose, lax.stop_gradient(added)]) - jnp.log(spot / frozen.spot)
    cuts = jnp.sort(jnp.concatenate([bound, within(loose)]))
    value = in_halves(partial(_integrate, function, problem), cuts[:-1], cuts[1:]).sum()
    value += _tail(function, spot, 1, above) + _tail(function, spot, -1, below)
    return value * jnp.where(error <= 1e-10 * frozen.spot, 1.0, jnp.nan)
