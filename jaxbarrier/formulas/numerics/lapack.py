"""Linear algebra that hands LAPACK one matrix at a time.

On a CPU, jaxlib shares a batch of matrices among XLA's threads and waits for them, on one of those
very threads. If all of them do so at once, as when each core runs a program, they wait for ever.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap


def _over_batch(function: custom_vmap, *batches: Array) -> Any:
    def in_turn(*batches: Array) -> Any:
        return lax.map(lambda one: function(*one), batches)

    return lax.platform_dependent(*batches, cpu=in_turn, default=jax.vmap(function.fun))


@custom_vmap
def eigenpairs(symmetric: Array) -> tuple[Array, Array]:
    """The values and the vectors of a matrix that is not differentiated."""
    values, vectors = jnp.linalg.eigh(symmetric)
    return values, vectors


@eigenpairs.def_vmap
def _eigenpairs_vmap(
    size: int, batched: list[bool], symmetric: Array
) -> tuple[tuple[Array, Array], tuple[bool, bool]]:
    return _over_batch(eigenpairs, symmetric), (True, True)


@custom_vmap
def _solved(bands: Array, columns: Array) -> Array:
    lower, middle, upper = bands
    return lax.linalg.tridiagonal_solve(lower, middle, upper, columns)


@_solved.def_vmap
def _solved_vmap(
    size: int, batched: list[bool], bands: Array, columns: Array
) -> tuple[Array, bool]:
    if batched[0]:
        columns = jnp.broadcast_to(columns, (size, *columns.shape[-2:]))
        return _over_batch(_solved, bands, columns), True
    side_by_side = _solved(bands, columns.swapaxes(0, 1).reshape(columns.shape[1], -1))
    return side_by_side.reshape(len(side_by_side), size, -1).swapaxes(0, 1), True


def solve_tridiagonal_once(bands: Array, right: Array) -> Array:
    """`solve_tridiagonal`, for a place where it is not differentiated."""
    # Systems that lie end to end are one system.
    return _solved(bands.reshape(3, -1), right.reshape(-1, 1)).reshape(right.shape)


def _neighbours(values: Array) -> tuple[Array, Array]:
    return jnp.pad(values[:-1], (1, 0)), jnp.pad(values[1:], (0, 1))


def solve_tridiagonal(bands: Array, right: Array) -> Array:
    """The `x` with `lower[i] x[i - 1] + middle[i] x[i] + upper[i] x[i + 1] = right[i]`.

    `bands` stacks those three, each in the shape of `right`. Axes before the last make several
    systems. The first of each `lower` and the last of each `upper` must be 0.
    """
    lower, middle, upper = bands = bands.reshape(3, -1)

    def product(unknown: Array) -> Array:
        before, after = _neighbours(unknown)
        return lower * before + middle * unknown + upper * after

    def solve(bands: Array, _: object, vector: Array) -> Array:
        return solve_tridiagonal_once(bands, vector)

    transposed = jnp.stack([_neighbours(upper)[0], middle, _neighbours(lower)[1]])
    solvers = partial(solve, bands), partial(solve, transposed)
    return lax.custom_linear_solve(product, right.ravel(), *solvers).reshape(right.shape)
