"""Solves the equations of a row of elements, each of which shares a vertex with the next.

An element *owns* the unknowns of its left vertex and of its bubbles. They are eliminated from left
to right, which leaves a Schur complement on the right vertex. Nothing here is differentiated, so
the loops run over just the elements that are in use.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


class Factors(NamedTuple):
    """By element, with `o` for what it owns and `r` for its right vertex.

    The `inverses` are `oo^-1`, `rightward` is `ro oo^-1`, and `leftward` is `oo^-1 or`.
    """

    inverses: Array
    rightward: Array
    leftward: Array


def _row(rows: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(rows, index, 0, False, allow_negative_indices=False)


def _with_row(rows: Array, row: Array, index: Array) -> Array:
    return lax.dynamic_update_index_in_dim(rows, row, index, 0, allow_negative_indices=False)


def _inverse(matrix: Array) -> Array:
    """By Gauss and Jordan's elimination. The equation is coercive, so no pivot is small.

    LAPACK would start threads for so small a job, which is slow beside the other cores' trades.
    """
    index = np.arange(len(matrix))

    def eliminate(k: Array, matrix: Array) -> Array:
        row, column, is_pivot = _row(matrix, k), _row(matrix.T, k), index == k
        row = jnp.where(is_pivot, 1.0, row) / _row(row, k)
        kept = jnp.where(is_pivot[:, None] | is_pivot[None, :], 0.0, matrix)
        return kept - jnp.where(is_pivot, -1.0, column)[:, None] * row[None, :]

    return lax.fori_loop(0, len(matrix), eliminate, matrix)


def _swept(matrix: Array, width: int) -> Array:
    """The same by blocks, for all but the last: `oo^-1`, `oo^-1 or`, `-ro oo^-1` and the rest."""
    block = np.arange(len(matrix)) // width
    units = np.tile(np.eye(width), block[-1] + 1)

    def eliminate(k: Array, matrix: Array) -> Array:
        rows = lax.dynamic_slice_in_dim(matrix, k * width, width, 0)
        columns = lax.dynamic_slice_in_dim(matrix, k * width, width, 1)
        inverse, is_pivot = (
            _inverse(lax.dynamic_slice_in_dim(rows, k * width, width, 1)),
            block == k,
        )
        rows = inverse @ jnp.where(is_pivot[None, :], units, rows)
        kept = jnp.where(is_pivot[:, None] | is_pivot[None, :], 0.0, matrix)
        return kept - jnp.where(is_pivot[:, None], -units.T, columns) @ rows

    return lax.fori_loop(0, block[-1], eliminate, matrix)


def factors_of(
    matrix_of: Callable[[Array], Array], is_pinned: Array, width: int, count: Array
) -> Factors:
    """Those of the first `count` elements. An element's matrix has its right vertex last.

    A vertex has `width` unknowns. `is_pinned` says by element and row whether the equation is
    just that the unknown equals its load.
    """
    size, own = is_pinned.shape[0], is_pinned.shape[1] - width
    identity = jnp.eye(own + width) * (jnp.arange(own + width) < own)[:, None]

    def eliminate(index: Array, state: tuple[Factors, Array]) -> tuple[Factors, Array]:
        factors, complement = state
        matrix = matrix_of(index) + jnp.pad(complement, (0, own))
        matrix = jnp.where(_row(is_pinned, index)[:, None], identity, matrix)
        swept = _swept(matrix, width)
        found = Factors(swept[:own, :own], -swept[own:, :own], swept[:own, own:])
        factors = Factors(*(_with_row(*pair, index) for pair in zip(factors, found, strict=True)))
        return factors, swept[own:, own:]

    shapes = (size, own, own), (size, width, own), (size, own, width)
    blank = Factors(*map(jnp.zeros, shapes)), jnp.zeros((width, width))
    return lax.fori_loop(0, count, eliminate, blank)[0]


def solved(factors: Factors, count: Array, loads: Array, *, transposed: bool = False) -> Array:
    """By element and owned unknown. Beyond `count` elements, the solution is the `loads`."""
    inverses, rightward, leftward = factors
    if transposed:
        rightward, leftward = leftward, rightward
    width = factors.rightward.shape[1]

    def times(matrices: Array, index: Array, vector: Array) -> Array:
        return vector @ _row(matrices, index) if transposed else _row(matrices, index) @ vector

    def pass_on(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, passed = state
        row = _row(loads, index) - jnp.pad(passed, (0, loads.shape[1] - width))
        return _with_row(rows, times(inverses, index, row), index), times(rightward, index, row)

    def substitute(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (rows, right), index = state, count - 1 - turn
        row = _row(rows, index) - times(leftward, index, right)
        return _with_row(rows, row, index), row[:width]

    rows, _ = lax.fori_loop(0, count, pass_on, (loads, jnp.zeros(width)))
    return lax.fori_loop(0, count, substitute, (rows, jnp.zeros(width)))[0]
