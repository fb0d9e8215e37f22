"""Runs finer and finer passes until two agree.

No rule foretells how many nodes the variance needs, so every price checks itself. Verified in
tests/pricers/test_heston_barriers.py.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.diffusion.barriers import Values, Wanted
from jaxbarrier.formulas.diffusion.spots import FIRST_WIDTH, Starts, by_group, groups_within
from jaxbarrier.formulas.numerics.loops import Loops, anywhere
from jaxbarrier.formulas.stochastic.backward import Problem, Today
from jaxbarrier.formulas.stochastic.fineness import Fineness
from jaxbarrier.formulas.stochastic.layers import at_spots, blank_layers, due_layers, layers_today

_MOST_LENIENT = 10.0
_BY_A_WALL = 0.003  # deviations
_BEFORE_A_DATE = 0.01  # of the step after it
_IN_DOUBT = 0.4  # times the limit


class _Demand(NamedTuple):
    """The `places` of the spots, and the layers that are due.

    The search takes at least the `fewest` grades, and ends on a gap within the `aim`.
    """

    places: Array
    is_due: Array
    fewest: Array
    aim: Array


class _Refined(NamedTuple):
    """The last passes, the `number` of their grade, their `values`, and the `gap` to earlier."""

    today: Today
    number: Array
    values: Values
    gap: Array


def _gap(coarse: Values, fine: Values) -> Array:
    """By spot. A knock-in is paid the free value, or its difference from the guarded one."""
    guarded, free = fine.guarded - coarse.guarded, fine.free - coarse.free
    return jnp.maximum(abs(free), abs(guarded - free)).max(axis=0)


def _refined(fineness: Fineness, problem: Problem, demand: _Demand) -> _Refined:
    """Under `vmap` the trades go through the grades together, and each keeps its own last pass."""
    fineness = fineness._replace(loops=Loops(reversible=False))

    def is_open(number: Array, found: _Refined) -> Array:
        return (number < demand.fewest) | ~jnp.all(found.gap <= demand.aim)

    def goes_on(state: tuple[Array, _Refined]) -> Array:
        return (state[0] < len(fineness.grades)) & anywhere(is_open(*state))

    def refine(state: tuple[Array, _Refined]) -> tuple[Array, _Refined]:
        number, found = state
        today = layers_today(fineness, problem, demand.is_due, number)
        values = at_spots(lax.stop_gradient(today), demand.is_due, demand.places)
        finer = _Refined(today, number, values, _gap(found.values, values))
        return number + 1, jax.tree.map(partial(jnp.where, is_open(*state)), finer, found)

    first, zeros = jnp.zeros((), int), jnp.zeros((fineness.columns, len(demand.places)))
    nothing = _Refined(blank_layers(fineness, problem), first, Values(zeros, zeros), zeros[0])
    return lax.while_loop(goes_on, refine, (first, nothing))[1]


def _settled(fineness: Fineness, problem: Problem, demand: _Demand) -> tuple[Today, Array]:
    found = _refined(fineness, problem, demand)
    return found.today, found.gap


_reversibly_settled = jax.custom_jvp(_settled, nondiff_argnums=(0,))


@_reversibly_settled.defjvp
def _settled_jvp(fineness: Fineness, primals: Any, tangents: Any) -> tuple[Any, Any]:
    """Reverse mode cannot go through the search for a grade, so the last passes are run again."""
    found = _refined(fineness, *lax.stop_gradient(primals))
    beyond = (anywhere(found.number > grade) for grade in range(1, len(fineness.grades) - 1))
    number = sum(beyond, jnp.ones((), int))  # the highest of a batch
    last = partial(layers_today, fineness, is_due=primals[1].is_due, number=number)
    today, change = jax.jvp(last, primals[:1], tangents[:1])
    return (today, found.gap), (change, jnp.zeros_like(found.gap))


def _is_by_a_wall(problem: Problem, places: Array) -> Array:
    """So near a barrier, the two coarsest passes may agree on one error."""
    steps = problem.steps
    variance = problem.dynamics.gathered(steps.live_duration.sum())
    distances = (places[:, None] - steps.opening[:1]) * np.array([[1, -1]])
    return jnp.any((distances > 0) & (distances**2 < _BY_A_WALL**2 * variance))


def _is_before_a_date(problem: Problem) -> Array:
    """So short a first step damps nothing, and its theta magnifies the next one's errors."""
    durations = jnp.append(problem.steps.live_duration, 0.0)
    return durations[0] < _BEFORE_A_DATE * durations[1]


class _Claimed(NamedTuple):
    """What the passes of all spots share. See `values`."""

    problem: Problem
    wanted: Wanted
    size: Array
    spot: Array


def _one_group(fineness: Fineness, claimed: _Claimed, starts: Starts) -> Array:
    """By spot, kind of `Values` and column."""
    (problem, wanted, size, spot), places = claimed, starts.places
    problem = problem._replace(starts=lax.stop_gradient(jnp.array([places.min(), places.max()])))
    doubt, is_due = problem.dynamics.doubt, due_layers(fineness, problem, wanted)
    more = jnp.array([doubt, _is_by_a_wall(problem, places), 2 * _is_before_a_date(problem)])
    demand = _Demand(places, is_due, fewest=2 + more.max(), aim=fineness.aim * size)
    settled = _reversibly_settled if fineness.loops.reversible else _settled
    today, gap = settled(fineness, problem, lax.stop_gradient(demand))
    limit = fineness.limit * jnp.clip(spot, size, _MOST_LENIENT * size)
    is_sound = gap <= jnp.where(problem.dynamics.is_erratic, _IN_DOUBT, 1.0) * limit
    found = jnp.moveaxis(jnp.stack(at_spots(today, is_due, places)), -1, 0)
    return found * jnp.where(is_sound, 1.0, np.nan)[:, None, None]


def values(
    fineness: Fineness, problem: Problem, places: Array, wanted: Wanted, *, size: Array, spot: Array
) -> Values:
    """By column and spot; NaN where the finest two passes do not agree.

    Gaps count as shares of the `size` of the payments. If that is small beside the `spot`, the
    limit is more lenient. Spots share their passes, unless a date is so near that one mesh cannot
    resolve them all.
    """
    first_variance = problem.dynamics.gathered(problem.steps.live_duration[0])
    groups = groups_within(*lax.stop_gradient((places, FIRST_WIDTH * jnp.sqrt(first_variance))))
    claimed, shape = _Claimed(problem, wanted, size, spot), (2, fineness.columns)
    one_group = partial(_one_group, fineness)
    found = by_group(one_group, fineness.loops, shape, claimed, Starts(places), groups)
    return Values(*jnp.moveaxis(found, 0, -1))
