"""The nodes in the variance, and the equation's terms on them.

The value is a polynomial in `s` from 0 to 1, where `v = bottom + knee (exp(span s) - 1)`. So the
nodes are even below the `knee` and geometric above it. They are those of a Gaussian rule for the
weight `s**(power - 1)`, which follows the density of the variance near 0. Galerkin's method with
that weight and rule gives

    vol_of_vol**2 v / 2 u_vv + reversion (long_variance - v) u_v  ->  -D* q D u + residue D u,

for the derivative `D` in `s` and its adjoint `D*`. The equation itself holds at 0, whether or not
the variance gets there. At any other end `u_vv` is 0, which slows the node on it. An end that
reflected would leave a thin layer that spoils the other nodes. Verified in
tests/formulas/test_stochastic.py.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.numerics.lapack import eigenpairs
from jaxbarrier.formulas.stochastic.dynamics import Dynamics

_LEAST_POWER, _MOST_POWER = 1e-3, 2.0
_TINY = 1e-100


class Extent(NamedTuple):
    """Where the nodes lie. The variance must drift inwards at both ends."""

    bottom: Array
    knee: Array
    top: Array


class Variances(NamedTuple):
    """The `values` at the nodes; and the matrices of `v d/dv` and of the variance's `generator`.

    A function's value at today's variance is its product with `today`. Spare nodes come last, and
    have zeros throughout.
    """

    values: Array
    lean: Array
    generator: Array
    today: Array

    def first(self, count: int) -> "Variances":
        square = slice(count), slice(count)
        return Variances(
            self.values[:count], self.lean[square], self.generator[square], self.today[:count]
        )


class _Recurrence(NamedTuple):
    """`links[k] p[k + 1] = (s - centres[k]) p[k] - links[k - 1] p[k - 1]`, of orthonormal `p`."""

    centres: Array
    links: Array

    @classmethod
    def of_jacobi(cls, power: Array, size: int) -> "_Recurrence":
        order, excess = np.arange(1.0, size + 1), power - 1
        twice = 2 * order + excess
        centres = (1 + excess**2 / (twice * (twice + 2))) / 2
        links = order * (order + excess) / (twice * jnp.sqrt(twice**2 - 1))
        return cls(jnp.append(power / (power + 1), centres[:-1]), links)

    def at(self, places: Array) -> Array:
        """By order, and then in the shape of the `places`."""

        def next_one(
            pair: tuple[Array, Array], row: _Recurrence
        ) -> tuple[tuple[Array, Array], Array]:
            before, value = pair
            return (row.links * value, ((places - row.centres) * value - before) / row.links), value

        return lax.scan(next_one, (jnp.zeros_like(places), jnp.ones_like(places)), self)[1]

    def with_ends(self, last: Array, both: Array) -> "_Recurrence":
        """Golub's change that puts the `last` node on 1, and for `both` ends the first on 0."""
        ends = self.at(jnp.array([0.0, 1.0]))
        at_zero, at_one = ends[last - 1] / (ends[last] * self.links[last - 1])
        link = jnp.where(both, lax.rsqrt(at_one - at_zero), self.links[last - 1])
        centres = self.centres.at[last].set(1 - link**2 * at_one)
        return _Recurrence(centres, self.links.at[last - 1].set(link))

    def rule(self, is_used: Array) -> tuple[Array, Array]:
        """Golub and Welsch's nodes; and by order and node, `p` times the root of the weight."""
        links = jnp.diag(self.links[:-1] * is_used[1:], 1)
        spare = 2.0 + np.arange(len(is_used))
        return eigenpairs(jnp.diag(jnp.where(is_used, self.centres, spare)) + links + links.T)


def _derivative(places: Array, barycentric: Array) -> Array:
    """The matrix that takes a polynomial's values at the `places` to its slopes."""
    is_diagonal = np.eye(len(places), dtype=bool)
    gaps = jnp.where(is_diagonal, np.inf, places[:, None] - places[None, :])
    inverse = jnp.where(barycentric != 0, 1 / barycentric, 0.0)
    others = jnp.outer(inverse, barycentric) / gaps
    return others - jnp.diag(others.sum(axis=1))


def _span(extent: Extent, variance: Array, places: Array) -> Array:
    """One that reaches the top, and puts a node on today's `variance` if it is hardly longer.

    Over a short life, interpolation would bring in the errors of nodes that no path reaches.
    """
    least, to_today = (jnp.log1p((x - extent.bottom) / extent.knee) for x in (extent.top, variance))
    spans = to_today / jnp.maximum(places, _TINY)
    nearest = jnp.min(spans, where=spans >= least, initial=np.inf)
    return jnp.where(nearest < least * 1.25, nearest, least)


def variances_of(dynamics: Dynamics, extent: Extent, count: Array, size: int) -> Variances:
    """On `count` nodes, padded to that `size`."""
    fixed, (bottom, knee, _), index = lax.stop_gradient(dynamics), extent, jnp.arange(size)
    power = jnp.where(bottom > 0, 1.0, jnp.clip(fixed.feller_ratio, _LEAST_POWER, _MOST_POWER))
    is_used, is_end = index < count, (index == count - 1) | ((index == 0) & (bottom > 0))
    recurrence = _Recurrence.of_jacobi(power, size).with_ends(count - 1, both=bottom > 0)
    places, vectors = recurrence.rule(is_used)
    slope = _derivative(places, is_used * vectors[0] * vectors[count - 1])
    places, weights = jnp.where(is_used, places, 1.0), jnp.where(is_used, vectors[0] ** 2, 1.0)

    span = _span(extent, fixed.variance, places)
    values = bottom + knee * jnp.expm1(span * places)
    pace = span * knee * jnp.exp(span * places)  # dv / ds
    # By unit of `vol_of_vol**2 / 2`: `q`, and its part of the `residue`.
    spread = values / pace**2
    residue = (span - (power - 1) / jnp.maximum(places, _TINY)) * spread - 1 / pace
    adjoint = slope.T * weights[None, :] / weights[:, None]
    diffusion = residue[:, None] * slope - adjoint @ (spread[:, None] * slope)
    pull = dynamics.reversion * (dynamics.long_variance - values) / pace
    generator = dynamics.vol_of_vol**2 / 2 * diffusion + pull[:, None] * slope

    inflow, outflow = weights * abs(pull) + _TINY, power * dynamics.vol_of_vol**2 / 2 * spread
    slowed = jnp.where(is_end, lax.stop_gradient(inflow / (inflow + outflow)), 1.0)[:, None]
    polynomials = is_used * recurrence.at(jnp.log1p((dynamics.variance - bottom) / knee) / span)
    return Variances(
        values=is_used * values,
        lean=slowed * (values / pace)[:, None] * slope,
        generator=slowed * generator,
        today=polynomials @ (vectors * vectors[:1]),
    )
