"""Gauss's rule on panels between given cuts."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.numerics.panels import gauss_rule

_AROUND = np.array([-8.0, -3.0, 0.0, 3.0, 8.0])


def around(centre: Array, scale: Array) -> Array:
    """Cuts that resolve a normal step or bump."""
    return centre + scale * _AROUND


def quadrature(start: Array, end: Array, *cuts: Array) -> tuple[Array, Array]:
    """Nodes and weights from `start` to `end`. The weights are 0 if those are out of order.

    Each panel between `cuts` gets 16 Gauss-Legendre nodes. Cuts may lie anywhere, or be NaN.
    """
    end = jnp.where(end > start, end, start)
    inner = jnp.sort(lax.stop_gradient(jnp.nan_to_num(jnp.concatenate(cuts))))
    inner = jnp.where(inner <= start, start, jnp.where(inner >= end, end, inner))
    ends, rule = jnp.concatenate([start[None], inner, end[None]]), gauss_rule(16)
    weights = jnp.diff(ends)[:, None] / 2 * rule.weights[None]
    return rule.spread(ends[:-1], ends[1:]).ravel(), weights.ravel()


def integrate(function: Callable[[Array], Array], start: Array, end: Array, *cuts: Array) -> Array:
    """The integral of `function` by that `quadrature`."""
    nodes, weights = quadrature(start, end, *cuts)
    return weights @ function(nodes)
