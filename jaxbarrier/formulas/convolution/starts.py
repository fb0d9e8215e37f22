"""Shares a backward pass among starting points that lie near each other."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.formulas.convolution.steps import Steps
from jaxbarrier.formulas.numerics.loops import Loops

_GROUP_WIDTH = 20.0  # in final deviations

Pass = Callable[[Steps, Any, Array, Array], Array]
"""From the steps, other data, an origin and ascending offsets from it, to a value for each."""


def in_rows(values: Array, length: int) -> Array:
    """`values` in rows of `length`, with the last one repeated to fill them."""
    return jnp.pad(values, (0, -len(values) % length), mode="edge").reshape(-1, length)


def _in_groups(
    backward: Pass, loops: Loops, shape: tuple[int, ...], steps: Steps, data: Any, starts: Array
) -> Array:
    cells = jnp.floor((starts - starts[0]) / (_GROUP_WIDTH * steps.final_deviation))
    groups = jnp.cumsum(jnp.diff(cells, prepend=cells[:1]) > 0, dtype=int)

    def one_group(index: Array, inputs: tuple[Steps, Any, Array, Array]) -> Array:
        steps, data, starts, groups = inputs
        origin, end = starts[jnp.sum(groups < index)], starts[jnp.sum(groups <= index) - 1]
        offsets = jnp.where(groups < index, origin, jnp.where(groups > index, end, starts)) - origin
        own = (groups == index).reshape(-1, *[1] * len(shape))
        return jnp.where(own, backward(steps, data, origin, offsets), 0.0)

    inputs, size = (steps, data, starts, groups), len(starts)
    return loops.sum(one_group, (size, *shape), size, 0, groups[-1] + 1, inputs)


def from_starts(
    backward: Pass,
    loops: Loops,
    shape: tuple[int, ...],
    most: int,
    steps: Steps,
    data: Any,
    starts: Array,
) -> Array:
    """A value of `shape` for each of `starts`, from passes that serve at `most` that many."""
    size = len(starts)
    if size == 1:
        return backward(steps, data, starts[0], jnp.zeros(1))
    order = jnp.argsort(starts)
    chunks = in_rows(starts[order], min(size, most))
    values = lax.map(partial(_in_groups, backward, loops, shape, steps, data), chunks)
    values = values.reshape(-1, *shape)[:size]
    return jnp.zeros_like(values).at[order].set(values, unique_indices=True)
