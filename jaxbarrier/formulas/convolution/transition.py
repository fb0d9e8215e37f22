"""One step of the convolution as matrices, for values that have many columns.

A block takes the values at the nodes of a later panel to the integral, as in `step_back`, at a row
of earlier positions. It is over all paths, or over those that keep between the barriers.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.convolution.step_back import Method, reached_nodes, stay
from jaxbarrier.formulas.convolution.steps import Steps
from jaxbarrier.formulas.numerics.panels import gauss_rule
from jaxbarrier.formulas.numerics.special import horner, normal_density

_FINE = 4  # the basis is `T_(4 a) T_b`: as stable as Chebyshev's, and a product of two short lists


@cache
def _from_basis(size: int) -> np.ndarray:
    """Takes integrals against the basis to weights for the values at the nodes."""
    table = chebyshev.chebvander(gauss_rule(size).nodes, size - 1)
    return np.linalg.inv((table[:, ::_FINE, None] * table[:, None, :_FINE]).reshape(size, size))


def _chebyshev(x: Array, count: int, axis: int) -> Array:
    """An even `count` of polynomials of a matrix, on a new `axis`. Stacking would be slower."""
    x = jnp.expand_dims(x, axis)
    by_square = gauss_rule(count).to_powers.reshape(count, -1, 2).sum(axis=2)
    *table, degree = np.expand_dims(np.vstack([by_square.T, np.arange(count)]), (1, 4 - axis))
    return horner(table, x * x) * jnp.where(degree % 2 == 1, x, 1.0)


def blocks(resolution: Resolution, step: Steps, starts: Array, ends: Array, killed: bool) -> Array:
    """By pair of a row of `starts` and a panel's two `ends`. A `killed` panel lies inside."""
    size, scale = resolution.nodes, lax.rsqrt(step.vol**2 * step.duration)
    rule, reach = gauss_rule(size), resolution.reach / scale
    start, ends = starts.ravel(), jnp.repeat(ends, size, axis=0).T
    move, place, length = reached_nodes(rule, start, ends, (-reach, reach))
    kernel = normal_density(move * scale) * (length * scale / 2)[:, None] * rule.weights[None]
    if killed:
        start = start[:, None]
        inside = (start > step.opening[0]) & (start < step.opening[1])
        kernel *= jnp.where(inside, stay(Method(resolution, (0, 1)), step, start, start + move), 0)
    fourth = 2 * (2 * place * place - 1) ** 2 - 1
    weighted = kernel[:, None] * _chebyshev(fourth, size // _FINE, 1)
    integrals = weighted @ _chebyshev(place, _FINE, 2)
    return integrals.reshape(len(starts), size, size) @ _from_basis(size)
