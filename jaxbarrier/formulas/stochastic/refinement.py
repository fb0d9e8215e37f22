"""Runs finer and finer passes until two agree, and reads the spots off the last.

No rule foretells how many nodes the variance needs, so every price checks itself. Verified in
tests/pricers/test_heston_barriers.py.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.convolution.steps import OFF
from jaxbarrier.formulas.diffusion.spots import Starts, read_off
from jaxbarrier.formulas.numerics.loops import Loops, anywhere
from jaxbarrier.formulas.stochastic.backward import Problem, Today, value_today
from jaxbarrier.formulas.stochastic.fineness import Fineness


class Demand(NamedTuple):
    """The `places` of the spots, and the amounts of which the `aim` and the `limit` are shares.

    By layer, the value `is_wanted` or left as 0. A second layer is free of the barriers.
    """

    places: Array
    for_aim: Array
    for_limit: Array
    is_wanted: Array

    @classmethod
    def of(cls, places: Array, size: Array, spot: Array, is_wanted: Array) -> "Demand":
        """The limit is more lenient for payments of a `size` that is small beside the `spot`."""
        return lax.stop_gradient(cls(places, size, jnp.clip(spot, size, 10 * size), is_wanted))


class _Refined(NamedTuple):
    """The last passes, the `number` of their grade, their `values`, and the `gap` to earlier."""

    today: Today
    number: Array
    values: Array
    gap: Array


def _layers(fineness: Fineness, problem: Problem, is_wanted: Array, number: Array) -> Today:
    """With a first axis over the layers."""

    def one_layer(is_free: Array) -> Today:
        steps = problem.steps
        levels: dict[str, Any] = {
            name: jnp.where(is_free, OFF[None], getattr(steps, name))
            for name in ("opening", "closing", "fixing")
        }
        return value_today(fineness, problem._replace(steps=steps._replace(**levels)), number)

    def if_wanted(layer: Array) -> Today:
        blank = Today.blank(fineness, problem)
        found = lax.cond(anywhere(is_wanted[layer]), one_layer, lambda _: blank, layer > 0)
        return jax.tree.map(partial(jnp.where, is_wanted[layer]), found, blank)

    return lax.map(if_wanted, jnp.arange(len(is_wanted)))


def _at_spots(today: Today, places: Array) -> Array:
    """By layer, column and spot. A spot beyond a barrier gets 0."""
    by_column = jax.vmap(partial(read_off, starts=Starts(places)), (None, 0))
    values = jax.vmap(by_column)(*today)
    is_beyond = (places[None] < today.vertices[:, :1]) | (places[None] > today.vertices[:, -1:])
    return jnp.where(is_beyond[:, None], 0.0, values)


def _gap(change: Array) -> Array:
    """By spot. Of two layers, the free one and their difference are what is paid."""
    paid = change if len(change) == 1 else jnp.stack([change[1], change[0] - change[1]])
    return abs(paid).max(axis=(0, 1))


def _refined(fineness: Fineness, problem: Problem, demand: Demand) -> _Refined:
    """Under `vmap` the trades go through the grades together, and each keeps its own last pass."""

    def is_open(number: Array, found: _Refined) -> Array:
        return (number < 2) | ~jnp.all(found.gap <= fineness.aim * demand.for_aim)

    def goes_on(state: tuple[Array, _Refined]) -> Array:
        return (state[0] < len(fineness.grades)) & anywhere(is_open(*state))

    def refine(state: tuple[Array, _Refined]) -> tuple[Array, _Refined]:
        number, found = state
        today = _layers(fineness, problem, demand.is_wanted, number)
        values = _at_spots(lax.stop_gradient(today), demand.places)
        finer = _Refined(today, number, values, _gap(values - found.values))
        return number + 1, jax.tree.map(partial(jnp.where, is_open(*state)), finer, found)

    first, layers, spots = jnp.zeros((), int), len(demand.is_wanted), len(demand.places)
    blank = Today(*(jnp.stack([part] * layers) for part in Today.blank(fineness, problem)))
    nothing = _Refined(blank, first, jnp.zeros((layers, fineness.columns, spots)), jnp.zeros(spots))
    return lax.while_loop(goes_on, refine, (first, nothing))[1]


def _settled(fineness: Fineness, problem: Problem, demand: Demand) -> tuple[Today, Array]:
    found = _refined(fineness._replace(loops=Loops(reversible=False)), problem, demand)
    return found.today, found.gap


_reversibly_settled = jax.custom_jvp(_settled, nondiff_argnums=(0,))


@_reversibly_settled.defjvp
def _settled_jvp(fineness: Fineness, primals: Any, tangents: Any) -> tuple[Any, Any]:
    """Reverse mode cannot go through the search for a grade, so the last pass is run again."""
    found = _refined(fineness._replace(loops=Loops(reversible=False)), *lax.stop_gradient(primals))
    number = sum(
        (anywhere(found.number > k) for k in range(1, len(fineness.grades) - 1)), jnp.ones((), int)
    )
    last = partial(_layers, fineness, is_wanted=primals[1].is_wanted, number=number)
    today, change = jax.jvp(last, primals[:1], tangents[:1])
    return (today, found.gap), (change, jnp.zeros_like(found.gap))


def values(fineness: Fineness, problem: Problem, places: Array, demand: Demand) -> Array:
    """By layer, column and spot; NaN where the finest two passes do not agree."""
    settled = _reversibly_settled if fineness.loops.reversible else _settled
    today, gap = settled(fineness, problem, demand)
    soundness = jnp.where(gap <= fineness.limit * demand.for_limit, 1.0, np.nan)
    return _at_spots(today, places) * soundness[None, None, :]
