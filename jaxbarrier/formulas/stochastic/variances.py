"""The nodes in the variance, and the equation's terms on them.

The value is a polynomial in `s` from 0 to 1, where `v = knee (exp(span s) - 1)`. So the nodes are
even below the `knee` and geometric above it. They are Radau's for the weight `s**(power - 1)`,
which follows the density of the variance near 0. Galerkin's method with that weight and rule gives

    vol_of_vol**2 v / 2 u_vv + reversion (long_variance - v) u_v  ->  -D* q D u + residue D u,

for the derivative `D` in `s` and its adjoint `D*`. The equation itself holds at 0, whether or not
the variance gets there. At the top, `u_vv` is 0, which slows the last node. A top that reflected
would leave a thin layer that spoils the other nodes. Verified in tests/formulas/test_stochastic.py.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.stochastic.dynamics import Dynamics

_LEAST_POWER, _MOST_POWER = 1e-3, 2.0
_TINY = 1e-100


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

    def at(self, place: Array) -> Array:
        def next_one(
            pair: tuple[Array, Array], row: _Recurrence
        ) -> tuple[tuple[Array, Array], Array]:
            before, value = pair
            return (row.links * value, ((place - row.centres) * value - before) / row.links), value

        return lax.scan(next_one, (jnp.zeros(()), jnp.ones(())), self)[1]

    def radau(self, is_used: Array) -> tuple[Array, Array]:
        """Golub's nodes, which end at 1; and by order and node, `p` times a weight's root."""
        last, at_end = is_used.sum() - 1, self.at(jnp.ones(()))
        centres = self.centres.at[last].set(1 - self.links[last - 1] * at_end[last - 1] / at_end[last])
        links = jnp.diag(self.links[:-1] * is_used[1:], 1)
        spare = 2.0 + np.arange(len(is_used))
        return jnp.linalg.eigh(jnp.diag(jnp.where(is_used, centres, spare)) + links + links.T)


def _derivative(places: Array, barycentric: Array) -> Array:
    """The matrix that takes a polynomial's values at the `places` to its slopes."""
    is_diagonal = np.eye(len(places), dtype=bool)
    gaps = jnp.where(is_diagonal, np.inf, places[:, None] - places[None, :])
    inverse = jnp.where(barycentric != 0, 1 / barycentric, 0.0)
    others = jnp.outer(inverse, barycentric) / gaps
    return others - jnp.diag(others.sum(axis=1))


def variances_of(dynamics: Dynamics, knee: Array, top: Array, count: Array, size: int) -> Variances:
    """On `count` nodes up to the `top`, padded to that `size`."""
    power = jnp.clip(lax.stop_gradient(dynamics).feller_ratio, _LEAST_POWER, _MOST_POWER)
    is_used, recurrence = jnp.arange(size) < count, _Recurrence.of_jacobi(power, size)
    places, vectors = recurrence.radau(is_used)
    slope = _derivative(places, is_used * vectors[0] * vectors[count - 1])
    places, weights = jnp.where(is_used, places, 1.0), jnp.where(is_used, vectors[0] ** 2, 1.0)

    span = jnp.log1p(top / knee)
    values = knee * jnp.expm1(span * places)
    pace = span * (values + knee)  # dv / ds
    # By unit of `vol_of_vol**2 / 2`: `q`, and its part of the `residue`.
    spread = values / pace**2
    residue = (span - (power - 1) / places) * spread - 1 / pace
    diffusion = (
        residue[:, None] * slope
        - (slope.T * (weights * spread)[None, :]) @ slope / weights[:, None]
    )
    pull = dynamics.reversion * (dynamics.long_variance - values) / pace
    generator = dynamics.vol_of_vol**2 / 2 * diffusion + pull[:, None] * slope
    outflow = weights * abs(pull) + _TINY
    pace_at_top = lax.stop_gradient(outflow / (outflow + power * dynamics.vol_of_vol**2 / 2 * spread))
    slowed = jnp.where(np.arange(size) == count - 1, pace_at_top, 1.0)[:, None]

    polynomials = is_used * recurrence.at(jnp.log1p(dynamics.variance / knee) / span)
    today = polynomials @ (vectors * vectors[:1])
    return Variances(is_used * values, slowed * (values / pace)[:, None] * slope, slowed * generator, today)
