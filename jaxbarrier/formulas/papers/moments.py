"""The coefficients (17) of Altay et al., which turn digitals into moments of a count of coupons."""

from collections.abc import Iterator
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier._checks import Numbers, Rule
from jaxbarrier.formulas.papers.formula import Formula

_MOST = 150  # beyond it the coefficients overflow


def _coefficient(*, order: Array, size: Array) -> Array:
    sizes = np.arange(_MOST + 1.0)

    def next_order(by_size: Array, reached: Array) -> tuple[Array, None]:
        raised = sizes * (by_size + jnp.roll(by_size, 1))
        return jnp.where(reached < order, raised, by_size), None

    by_size, _ = lax.scan(next_order, jnp.where(sizes == 0, 1.0, 0.0), jnp.asarray(sizes[:-1]))
    return jnp.where(sizes == size, by_size, 0.0).sum()


def _rules(given: SimpleNamespace) -> Iterator[Rule]:
    for name, count in ("order", given.order), ("size", given.size):
        is_whole = (count % 1 == 0) & (count >= 0)
        yield Rule(name, count, is_whole, "must be a whole number from 0")
    yield Rule("order", given.order, given.order <= _MOST, f"must be at most {_MOST}")


def moment_coefficients(order: Numbers, size: Numbers) -> Array:
    """Altay's `c(v, J)` of (17), for the moment of `order` v and a set J of `size` coupons.

    It sums the multinomial coefficients of v whose support is J, so it counts the maps of v things
    onto J. Those obey

        c(v, n) = n (c(v - 1, n) + c(v - 1, n - 1)),    c(0, 0) = 1.

    The result is a whole float, which is exact up to an order of 17.

    >>> print(moment_coefficients(4, [1, 2, 3, 4, 5]))
    [ 1. 14. 36. 24.  0.]
    """
    return Formula("moment_coefficients", _coefficient, _rules)(order=order, size=size)
