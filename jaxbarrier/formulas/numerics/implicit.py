"""The root of a system of equations, with the derivatives of the implicit function theorem.

    residual(root, data) = 0,   so   d root = -(d residual / d root)^-1 (d residual / d data) d data

The search is never differentiated, so its length may depend on the data, also in reverse mode.
"""

from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import jax
from jax import Array

Data = TypeVar("Data")


class Equations(NamedTuple, Generic[Data]):
    """`search(guess, data)` finds where `residual(point, data)` vanishes.

    `divide(point, data, vector)` applies the inverse of the residual's Jacobian at that point.
    """

    residual: Callable[[Array, Data], Array]
    search: Callable[[Array, Data], Array]
    divide: Callable[[Array, Data, Array], Array]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def root_of(equations: Equations[Data], guess: Array, data: Data) -> Array:
    return equations.search(guess, data)


@root_of.defjvp
def _root_jvp(
    equations: Equations[Data], primals: tuple[Array, Data], tangents: tuple[Array, Data]
) -> tuple[Array, Array]:
    guess, data = primals
    root = root_of(equations, guess, data)
    _, change = jax.jvp(partial(equations.residual, root), (data,), (tangents[1],))
    return root, -equations.divide(root, data, change)
