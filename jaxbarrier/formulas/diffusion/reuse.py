"""Lets a run of like substeps, as under daily fixings, share one mesh and its factors.

Going back, paths spread less and old features blur, so a mesh stays good for a while. Nothing here
is differentiated: free vertices may stand anywhere, and the factors only serve to solve.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.diffusion.elements import Equation, factors_of
from jaxbarrier.formulas.diffusion.fineness import Fineness
from jaxbarrier.formulas.numerics.loops import anywhere

Result = TypeVar("Result")

_MOST_SUBSTEPS = 12  # lengths of the substep that a mesh was made for
_SHORTER, _EARLIER = 0.3, 0.75  # the least shares of its duration, and of its time from today
_MOST_DRIFT = 0.3  # in deviations
_ROUNDING = 1e-12


class Occasion(NamedTuple):
    """A substep of that `duration` ends once so much time has `elapsed`, at this log-`forward`.

    It has a `row` of the surface, and leaves the value rough at two `cuts`. With barriers or a
    dividend, its mesh `is_unique`.
    """

    row: Array
    cuts: Array
    is_unique: Array
    duration: Array
    elapsed: Array
    forward: Array

    def suits(self, earlier: "Occasion", least_vol: Array) -> Array:
        """Whether its mesh does for an `earlier` one."""
        age = self.elapsed - earlier.elapsed
        return (
            (self.row == earlier.row)
            & jnp.all(self.cuts == earlier.cuts)
            & ~(self.is_unique | earlier.is_unique)
            & (earlier.duration > _SHORTER * self.duration)
            & (earlier.elapsed - earlier.duration > _EARLIER * self.elapsed)
            & (age < _MOST_SUBSTEPS * self.duration)
            & ((self.forward - earlier.forward) ** 2 < (_MOST_DRIFT * least_vol) ** 2 * age)
        )


class Kept(NamedTuple):
    """The `occasion` of the present mesh, and its `factors` for a duration, drift and rate."""

    occasion: Occasion
    coefficients: Array
    factors: Array

    @classmethod
    def nothing(cls, fineness: Fineness, elements: int) -> "Kept":
        zero, size = jnp.zeros(()), fineness.degree + 1
        occasion = Occasion(jnp.asarray(-1, int), jnp.zeros(2), jnp.asarray(True), zero, zero, zero)
        factors = jnp.zeros((size, size, fineness.poles, elements), complex)
        return cls(occasion, jnp.zeros(3), factors)

    def with_factors(self, matrices: Array, equation: Equation, has_same_mesh: Array) -> "Kept":
        coefficients = jnp.array([equation.duration, equation.drift, equation.rate])
        matrices, coefficients = lax.stop_gradient((matrices, coefficients))
        scales = jnp.where(np.arange(3) == 0, coefficients, 1.0)
        is_same = jnp.all(abs(coefficients - self.coefficients) <= _ROUNDING * scales)
        factors = unless(has_same_mesh & is_same, self.factors, lambda: factors_of(matrices))
        return self._replace(coefficients=coefficients, factors=factors)


def unless(is_kept: Array, kept: Result, afresh: Callable[[], Result]) -> Result:
    """`afresh()`, unless what is `kept` will do."""
    return lax.cond(anywhere(~is_kept), afresh, lambda: kept)
