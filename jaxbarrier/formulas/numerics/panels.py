"""Polynomials on a panel, held as coefficients of powers of the place in it, from -1 to 1."""

from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev, legendre

from jaxbarrier.formulas.numerics.special import horner

# The powers of a Chebyshev polynomial of degree n reach 2.4**n. From about n = 40, rounding them
# adds more noise than they held, and a pass over many dates blows up. So later ones are dropped.
_MOST_TERMS = 36


class Rule(NamedTuple):
    """Gauss-Legendre, and the two matrices that take values at its nodes to coefficients."""

    nodes: np.ndarray
    weights: np.ndarray
    to_chebyshev: np.ndarray
    to_powers: np.ndarray

    def spread(self, left: Array, right: Array) -> Array:
        """The nodes between each `left` and `right`, on a new last axis."""
        nodes = self.nodes.reshape(*[1] * left.ndim, -1)
        return ((left + right) / 2)[..., None] + nodes * ((right - left) / 2)[..., None]

    def fit(self, values: Array) -> Array:
        """The coefficients, highest first, through `values` at the nodes of the last axis."""
        # One matrix for both would lose all digits. In turn they do not: the series between decays.
        return (values @ self.to_chebyshev) @ self.to_powers


@cache
def gauss_rule(size: int) -> Rule:
    nodes, weights = legendre.leggauss(size)
    powers = np.zeros((size, size))
    for degree, row in enumerate(np.eye(size)[:_MOST_TERMS]):
        powers[degree, size - 1 - degree :] = chebyshev.cheb2poly(row)[::-1]
    return Rule(nodes, weights, np.linalg.inv(chebyshev.chebvander(nodes, size - 1)).T, powers)


def constant(value: Array, size: int) -> Array:
    return jnp.where(np.arange(size) == size - 1, value, 0.0)


def evaluate(coefficients: Array, place: Array) -> Array:
    """Horner's rule in four strands, which a processor can run side by side."""
    terms, square = list(coefficients), place * place
    return horner([horner(terms[strand::4], square * square) for strand in range(4)], place)


def evaluate_in_loop(coefficients: Array, place: Array) -> Array:
    """`evaluate`, for reading spots off. That is little work, but takes derivatives of high order,
    which unrolled would make up a third of a program's code.
    """
    return jnp.polyval(coefficients, place, unroll=1)
