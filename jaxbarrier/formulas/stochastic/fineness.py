"""The settings that trade the time of a price under Heston's model against its error."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxbarrier.formulas.numerics.loops import Loops
from jaxbarrier.formulas.stochastic.one_pole import MORE_TERMS


class Grade(NamedTuple):
    """The resolution of one pass.

    It has so many `variances`, even up to `knee` times the mean variance. Elements are `at_feature`
    deviations wide where the value is rough, and gain `growth` a distance. Where a variance near 0
    matters they shrink by up to `sharpest`, and at a barrier by `at_wall`. A step has from
    `fewest_terms` to `most_terms`. Paths are followed until their chance is `exp(-reach)`, and
    the variance likewise to its `variance_reach`. In a substep, paths drift past a barrier by at
    most `most_drift` deviations. `slope_steps` multiplies the substeps in a corridor that narrows.
    """

    variances: int
    knee: float
    at_feature: float
    growth: float
    sharpest: float
    at_wall: float
    fewest_terms: int
    most_terms: int
    reach: float
    variance_reach: float
    most_drift: float
    slope_steps: float

    @classmethod
    def of(cls, variances: int) -> "Grade":
        """All else follows, by laws that balanced the errors over a sweep of seeded trades."""
        ratio = variances / 20
        doublings = math.log2(ratio)
        return cls(
            variances=variances,
            knee=0.65 * ratio**-0.55,
            at_feature=1.25 * ratio**-0.65,
            growth=0.95 * ratio**-0.75,
            sharpest=0.2 * ratio**-2,
            at_wall=0.005 * ratio**-3,
            fewest_terms=12 + MORE_TERMS * max(round(1.5 * doublings), -1),
            most_terms=min(24 + MORE_TERMS * round(1.5 * doublings), 32),
            reach=16 + 2 * doublings,
            variance_reach=9.5 + 3 * doublings,
            most_drift=1.2 / ratio,
            slope_steps=8 * ratio**0.8,
        )


class Fineness(NamedTuple):
    """Polynomials of `degree` on up to so many `elements`, with each count of `variances` in turn.

    It stops once two agree to the `aim`. If the last two differ by over the `limit`, the value is
    NaN. Both are shares of the size of the payments. Of the value's `columns`, the first starts
    from the claim and the others from 0. If a flat corridor `may_slope`, it gets the substeps for a
    derivative in its slopes.
    """

    degree: int
    elements: int
    variances: tuple[int, ...]
    aim: float
    limit: float
    columns: int = 1
    may_slope: bool = False
    loops: Loops = Loops()

    @property
    def grades(self) -> list[Grade]:
        return list(map(Grade.of, self.variances))

    @property
    def widths(self) -> tuple[int, ...]:
        """The counts of variances that get code of their own. Others are padded to the next.

        Reverse mode is slow to compile, and never runs the first grade.
        """
        return (self.variances[1], self.variances[-1]) if self.loops.reversible else self.variances

    def grade(self, number: Array) -> Grade:
        """With arrays for its numbers."""
        return jax.tree.map(lambda *entries: jnp.array(entries)[number], *self.grades)
