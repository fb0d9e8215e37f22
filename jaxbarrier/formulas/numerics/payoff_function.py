"""Evaluates a user's payoff function so that its derivatives stay finite."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero


def _tamed(function: Callable[..., Array]) -> Callable[..., Array]:
    """`function`, with every derivative that is not finite taken as 0.

    Those arise where a payoff is flat, as in `maximum(S - K, 0) ** 1.5` below the strike.
    """

    @jax.custom_jvp
    def tamed(price: Array, *captured: Array) -> Array:
        # Under `vmap` a value and its rule must be batched alike, even where it is constant.
        return function(price, *captured) + 0 * jnp.sign(price)

    def slope(index: int, *arguments: Array) -> Array:
        raw = jax.jacfwd(function, index)(*arguments)
        return jnp.where(jnp.isfinite(raw), raw, 0.0)

    @partial(tamed.defjvp, symbolic_zeros=True)
    def _(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        first, *rest = (
            jnp.tensordot(_tamed(partial(slope, index))(*primals), tangent, tangent.ndim)
            for index, tangent in enumerate(tangents)
            if not isinstance(tangent, SymbolicZero)
        )
        return tamed(*primals), sum(rest, first)

    return tamed


def evaluate_where(wanted: Array, function: Callable[[Array], Array], prices: Array) -> Array:
    """`function` of each price where `wanted`, else 0. Elsewhere it need not even be finite."""
    pure, captured = jax.closure_convert(function, jnp.ones((), float))
    return jnp.where(wanted, jnp.vectorize(lambda S: _tamed(pure)(S, *captured))(prices), 0.0)
