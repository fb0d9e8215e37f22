"""Reads the values at the spots off today's polynomials. Near spots share one pass."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.convolution.steps import Steps
from jaxbarrier.formulas.diffusion.surface import Surface
from jaxbarrier.formulas.diffusion.transfer import evaluate, place_in
from jaxbarrier.formulas.numerics.loops import Loops

Data = TypeVar("Data")

_GROUP_WIDTH = 8.0  # in final deviations
FIRST_WIDTH = 150.0  # in those of the first step: over more, its mesh would blur theta and gamma


class Starts(NamedTuple):
    """Log-prices. Each may first gather a vanishing `variance`, which only a derivative feels."""

    places: Array
    variance: Array | None = None

    def in_group(self, groups: Array, group: Array) -> "Starts":
        """With one of that `group` in place of all others."""
        is_own = groups == group
        return jax.tree.map(lambda row: jnp.where(is_own, row, row[jnp.argmax(is_own)]), self)


def read_off(vertices: Array, powers: Array, starts: Starts) -> Array:
    """The polynomials of one column. A start beyond the mesh is beyond a barrier, and not used."""
    elements = jnp.sum(vertices[1:-1, None] <= starts.places[None, :], axis=0)
    places = place_in(vertices, elements, starts.places[None, :])
    places = jnp.where(abs(places) < 2, places, 0.0)
    values = evaluate(powers, elements, places)[0]
    if starts.variance is None:
        return values
    derivative, per_place = np.diag(np.arange(1.0, len(powers)), 1), 2 / jnp.diff(vertices)[None, :]
    slopes = derivative @ powers * per_place
    convexity = derivative @ slopes * per_place - slopes
    return values + starts.variance / 2 * evaluate(convexity, elements, places)[0]


def groups_of(steps: Steps, surface: Surface, places: Array) -> Array:
    """For each of the `places`, the number of its group, from 0 on."""
    steps, surface, places = lax.stop_gradient((steps, surface, places))
    durations, vol = steps.live_duration, surface.smile(jnp.asarray(0)).at(places).min()
    width = vol * jnp.minimum(
        _GROUP_WIDTH * jnp.sqrt(durations.sum()), FIRST_WIDTH * jnp.sqrt(durations[0])
    )
    return groups_within(places, width)


def groups_within(places: Array, width: Array) -> Array:
    """The same, for groups of at most that `width`."""
    if len(places) == 1:
        return jnp.zeros(1, int)
    cells = jnp.floor((places - places.min()) / width)

    def number_next(state: tuple[Array, Array]) -> tuple[Array, Array]:
        groups, number = state
        is_next = cells == jnp.min(cells, where=groups < 0, initial=np.inf)
        return jnp.where(is_next | jnp.isnan(cells), number, groups), number + 1

    none = jnp.full(len(places), -1), jnp.zeros((), int)
    return lax.while_loop(lambda state: jnp.any(state[0] < 0), number_next, none)[0]


def by_group(
    one_pass: Callable[[Data, Starts], Array],
    loops: Loops,
    shape: tuple[int, ...],
    data: Data,
    starts: Starts,
    groups: Array,
) -> Array:
    """A value of `shape` for each of the `starts`, from `one_pass` for each of their `groups`."""

    def one_group(group: Array, inputs: tuple[Data, Starts, Array]) -> Array:
        data, starts, groups = inputs
        is_own = (groups == group).reshape(-1, *[1] * len(shape))
        return jnp.where(is_own, one_pass(data, starts.in_group(groups, group)), 0.0)

    if (size := len(groups)) == 1:  # reverse mode would compile the pass once more for the loop
        return one_pass(data, starts)
    return loops.sum(one_group, (size, *shape), size, 0, groups.max() + 1, (data, starts, groups))
