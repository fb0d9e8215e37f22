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

from jaxbarrier.formulas.diffusion.spots import Starts, read_off
from jaxbarrier.formulas.numerics.loops import Loops, anywhere
from jaxbarrier.formulas.stochastic.backward import Problem, Today, value_today
from jaxbarrier.formulas.stochastic.fineness import Fineness


class Demand(NamedTuple):
    """The `places` of the spots, and the amounts of which the `aim` and the `limit` are shares."""

    places: Array
    for_aim: Array
    for_limit: Array


class _Refined(NamedTuple):
    """The last pass, the `number` of its grade, and by spot its `gap` to the one before."""

    today: Today
    number: Array
    gap: Array


def _at_spots(today: Today, places: Array) -> Array:
    """By column and spot."""
    return jax.vmap(partial(read_off, today.vertices, starts=Starts(places)))(today.powers)


def _gap(coarse: Today, fine: Today, places: Array) -> Array:
    """A spot beyond a barrier has none."""
    coarse, fine = lax.stop_gradient((coarse, fine))
    both = jax.tree.map(lambda *pair: jnp.stack(pair), coarse, fine)
    values = jax.vmap(_at_spots, (0, None))(both, places)
    is_beyond = (places <= fine.vertices[0]) | (places >= fine.vertices[-1])
    return jnp.where(is_beyond, 0.0, abs(values[1] - values[0]).max(axis=0))


def _refined(fineness: Fineness, problem: Problem, demand: Demand) -> _Refined:
    """Under `vmap` the trades go through the grades together, and each keeps its own last pass."""

    def is_open(number: Array, found: _Refined) -> Array:
        return (number < 2) | ~jnp.all(found.gap <= fineness.aim * demand.for_aim)

    def goes_on(state: tuple[Array, _Refined]) -> Array:
        return (state[0] < len(fineness.grades)) & anywhere(is_open(*state))

    def refine(state: tuple[Array, _Refined]) -> tuple[Array, _Refined]:
        number, found = state
        today = value_today(fineness, problem, number)
        finer = _Refined(today, number, _gap(found.today, today, demand.places))
        return number + 1, jax.tree.map(partial(jnp.where, is_open(*state)), finer, found)

    first = jnp.zeros((), int)
    nothing = _Refined(Today.blank(fineness, problem), first, jnp.zeros_like(demand.places))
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
    today, change = jax.jvp(
        partial(value_today, fineness, number=number), primals[:1], tangents[:1]
    )
    return (today, found.gap), (change, jnp.zeros_like(found.gap))


def by_column(
    fineness: Fineness, problem: Problem, places: Array, size: Array, spot: Array
) -> Array:
    """By column and spot; NaN where the finest two passes do not agree.

    The aim is a share of the `size` of the payments. Where they are small beside the `spot`, the
    limit is up to ten times as lenient.
    """
    demand = lax.stop_gradient(Demand(places, size, jnp.clip(spot, size, 10 * size)))
    settled = _reversibly_settled if fineness.loops.reversible else _settled
    today, gap = settled(fineness, problem, demand)
    soundness = jnp.where(gap <= fineness.limit * demand.for_limit, 1.0, np.nan)
    return _at_spots(today, places) * soundness[None, :]
