"""Cuts a batch into blocks under a trace, where its size is part of the program."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.runtime import devices

Result = TypeVar("Result")

BLOCK = 2048
"""The elements of a closed form whose intermediate values stay in a CPU's cache."""


def map_elements(
    function: Callable[..., Result], inputs: Sequence[Any], shape: tuple[int, ...]
) -> Result:
    """An elementwise `function`, which sees the leaves of `inputs` as float64 of one shape."""
    size = math.prod(shape)
    inputs = jax.tree.map(lambda leaf: jnp.broadcast_to(jnp.asarray(leaf, float), shape), inputs)
    if size <= 2 * BLOCK or not devices.on_cpu():
        return function(*inputs)

    def cut(leaf: Array) -> Array:
        return jnp.pad(leaf.ravel(), (0, -size % BLOCK), mode="edge").reshape(-1, BLOCK)

    blocks = lax.map(lambda block: function(*block), jax.tree.map(cut, inputs))
    return jax.tree.map(lambda leaf: leaf.ravel()[:size].reshape(shape), blocks)


def map_rows(
    function: Callable[..., Result], inputs: Sequence[Any], count: int, side_by_side: int
) -> Result:
    """`function` of each of the `count` rows of `inputs`. A leaf with a single row is shared."""
    leaves, structure = jax.tree.flatten(inputs)
    varying = {index: leaf for index, leaf in enumerate(leaves) if len(leaf) == count}

    def one_row(row: dict[int, Array]) -> Result:
        chosen = (row[index] if index in row else leaf[0] for index, leaf in enumerate(leaves))
        return function(*jax.tree.unflatten(structure, chosen))

    if (block := min(side_by_side, count)) <= 1:
        return lax.map(one_row, varying)
    rows = jnp.minimum(jnp.arange(count + -count % block), count - 1).reshape(-1, block)
    blocks = lax.map(jax.vmap(one_row), {index: leaf[rows] for index, leaf in varying.items()})
    return jax.tree.map(lambda found: found.reshape(-1, *found.shape[2:])[:count], blocks)
