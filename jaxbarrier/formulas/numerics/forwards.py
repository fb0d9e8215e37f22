"""Reverse mode for a function of a few scalars that only forward mode can go through."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

Inputs = TypeVar("Inputs")


def _reversible(function: Callable[[Sequence[Array]], Array]) -> Callable[..., Array]:
    def with_slopes(moving: list[int], numbers: Sequence[Array]) -> Array:
        """The value, and then its slope in each of the `moving` numbers, on a first axis."""

        def moved(shifts: Array) -> Array:
            by_index = dict(zip(moving, shifts, strict=True))
            return function([x + by_index[i] if i in moving else x for i, x in enumerate(numbers)])

        push = partial(jax.jvp, moved, (jnp.zeros(len(moving)),))
        value, slopes = jax.vmap(lambda way: push((way,)), out_axes=(None, 0))(jnp.eye(len(moving)))
        return jnp.concatenate([value[None], slopes])

    def rule(
        primals: tuple[Sequence[Array]], tangents: tuple[Sequence[Array]]
    ) -> tuple[Array, Array]:
        moving = [i for i, x in enumerate(tangents[0]) if not isinstance(x, SymbolicZero)]
        value, *slopes = _reversible(partial(with_slopes, moving))(*primals)
        first, *rest = (slope * tangents[0][i] for i, slope in zip(moving, slopes, strict=True))
        return value, sum(rest, first)

    wrapped = jax.custom_jvp(lambda numbers: function(numbers))
    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def by_forward_mode(function: Callable[[Inputs], Array], inputs: Inputs) -> Array:
    """`function(inputs)`, for a pytree of scalars. Derivatives of every order are found forwards,
    one for each input that moves, so a loop that finds its own end is no obstacle to `jax.grad`.
    """
    numbers, structure = jax.tree.flatten(inputs)
    floats = [jnp.asarray(number, float) for number in numbers]
    return _reversible(lambda numbers: function(jax.tree.unflatten(structure, numbers)))(floats)
