"""Fits a combination of exponentials to a life table."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier import LifeTable, Lifetime
from jaxbarrier._internal import each_number, shape_of, survival

_MOST_TERMS = 30
# Even in the root of time, as an option's value grows. The fit must also vanish long after the end.
_TIMES = 400 * np.linspace(0, 1, 801)[1:] ** 2
# Prices see the error through smooth averages such as these, so they count extra.
_AVERAGES = np.exp(-np.outer([0.01, 0.025, 0.05, 0.1, 0.2], _TIMES))
_RIDGE = 2e-7  # the cost of a weight's size, which holds the weights below about a million
# Rates are `first + k * spacing`. These candidates are in units of one over the life expectancy.
_CANDIDATES = np.stack(np.meshgrid(np.geomspace(0.5, 6, 24), np.geomspace(0.05, 3, 24)), -1)


class LifetimeFit(NamedTuple):
    """The fitted `lifetime`, and its largest `error` in the chance of being alive."""

    lifetime: Lifetime
    error: Array


def _weights(rates: Array, alive: Array) -> tuple[Array, Array]:
    """Least squares with a sum of 1, and its residuals. Normal equations would lose all digits."""
    basis = jnp.exp(-_TIMES[:, None] * rates[None, :])
    columns = jnp.hstack([basis[:, 1:], alive[:, None]]) - basis[:, :1]
    rows = jnp.vstack([columns, _AVERAGES @ columns, _RIDGE * np.eye(len(rates))[:-1]])
    design, target = rows[:, :-1], rows[:, -1]
    q, r = jnp.linalg.qr(design)
    others = jax.scipy.linalg.solve_triangular(r, target @ q)
    return jnp.append(1 - others.sum(), others), design @ others - target


def _fit_one(table: LifeTable, terms: int) -> tuple[Array, Array, Array]:
    ends, densities = survival(table, jnp.zeros(()))
    starts = jnp.maximum(ends - 1, 0)
    alive = (
        1 - jnp.clip(_TIMES[:, None] - starts[None], 0, (ends - starts).clip(0)[None]) @ densities
    )
    frozen = lax.stop_gradient(alive)
    expectancy = frozen @ np.diff(_TIMES, prepend=0)
    first, spacing = _CANDIDATES.reshape(-1, 2, 1).swapaxes(0, 1)
    candidates = (first + spacing * np.arange(terms)) / expectancy
    costs = lax.map(lambda rates: jnp.sum(_weights(rates, frozen)[1] ** 2), candidates)
    rates = candidates[jnp.argmin(costs)]
    weights, residuals = _weights(rates, alive)
    return rates, weights, abs(residuals[: len(_TIMES)]).max()


@partial(jax.jit, static_argnums=1)
def _fit(table: LifeTable, terms: int) -> tuple[Array, Array, Array]:
    shape = shape_of(table)

    def by_row(number: Array, dated: bool) -> Array:
        ages = number.shape[-1:] if dated else ()
        return jnp.broadcast_to(number, shape + ages).reshape(-1, *ages)

    rows = each_number(by_row, table)
    found = lax.map(partial(_fit_one, terms=terms), rows)
    return jax.tree.map(lambda part: part.reshape(shape + part.shape[1:]), found)


def fit_lifetime(table: LifeTable, *, terms: int = 10) -> LifetimeFit:
    """The `Lifetime` of `terms` exponentials whose chance of being alive is nearest the table's.

    A table with an array of ages gives a lifetime for each. It is differentiable in the table.
    """
    if not isinstance(table, LifeTable):
        raise TypeError(f"table is {table!r}, but must be a LifeTable")
    if table.term is not None:
        raise ValueError("the table has a term, but a Lifetime has none: price the table directly")
    if not isinstance(terms, int | np.integer) or not 1 <= terms <= _MOST_TERMS:
        raise ValueError(f"terms is {terms!r}, but must be a whole number from 1 to {_MOST_TERMS}")
    rates, weights, error = _fit(table, int(terms))
    return LifetimeFit(Lifetime(rates, weights), error)
