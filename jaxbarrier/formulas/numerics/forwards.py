"""Gradients by forward mode, for a function of a few scalars whose reverse is slow to compile."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

Inputs = TypeVar("Inputs")
_Numbers = Sequence[Array]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _applied(function: Callable[[_Numbers], Array], numbers: _Numbers) -> Array:
    return function(numbers)


@partial(_applied.defjvp, symbolic_zeros=True)
def _applied_jvp(
    function: Callable[[_Numbers], Array], primals: tuple[_Numbers], tangents: tuple[_Numbers]
) -> tuple[Array, Array]:
    moving = {i: x for i, x in enumerate(tangents[0]) if not isinstance(x, SymbolicZero)}

    def moved(shifts: Array) -> Array:
        by_index = dict(zip(moving, shifts, strict=True))
        return function([x + by_index[i] if i in moving else x for i, x in enumerate(primals[0])])

    push = partial(jax.jvp, moved, (jnp.zeros(len(moving)),))
    value, slopes = jax.vmap(lambda way: push((way,)), out_axes=(None, 0))(jnp.eye(len(moving)))
    return value, jnp.tensordot(jnp.stack(list(moving.values())), slopes, 1)


def by_forward_mode(function: Callable[[Inputs], Array], inputs: Inputs) -> Array:
    """`function(inputs)`, of a pytree of scalars. Even under `jax.grad`, its slopes are found
    forwards: one for each input that moves.
    """
    numbers, structure = jax.tree.flatten(inputs)
    floats = [jnp.asarray(number, float) for number in numbers]
    return _applied(lambda numbers: function(jax.tree.unflatten(structure, numbers)), floats)
