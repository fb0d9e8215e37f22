"""The settings that trade the time of a price under Heston's model against its error."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxbarrier.formulas.numerics.loops import Loops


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


_BY_GRADE: dict[str, tuple[Any, ...]] = {
    "variances": (10, 14, 20, 32, 48),
    "knee": (1.0, 0.8, 0.65, 0.5, 0.4),
    "at_feature": (1.8, 1.6, 1.2, 0.9, 0.7),
    "growth": (1.2, 1.1, 0.8, 0.55, 0.42),
    "sharpest": (0.6, 0.4, 0.2, 0.08, 0.03),
    "at_wall": (0.05, 0.02, 0.005, 0.001, 0.0004),
    "fewest_terms": (8, 8, 12, 16, 20),
    "most_terms": (16, 20, 24, 28, 32),
    "reach": (10.0, 11.5, 13.0, 15.0, 17.0),
    "variance_reach": (6.5, 8.0, 9.5, 11.5, 13.5),
    "most_drift": (2.0, 1.6, 1.2, 0.7, 0.5),
    "slope_steps": (10.0, 20.0, 40.0, 80.0, 160.0),
}
GRADES = tuple(Grade(**{name: row[i] for name, row in _BY_GRADE.items()}) for i in range(5))


class Fineness(NamedTuple):
    """Polynomials of `degree` on up to so many `elements`, at each of the `grades` in turn.

    It stops once two agree to the `aim`. If the last two differ by over the `limit`, the value is
    NaN. Both are shares of the size of the payments. Of the value's `columns`, the first starts
    from the claim and the others from 0. If a flat corridor `may_slope`, it gets the substeps for a
    derivative in its slopes.
    """

    degree: int
    elements: int
    grades: tuple[Grade, ...]
    aim: float
    limit: float
    columns: int = 1
    may_slope: bool = False
    loops: Loops = Loops()

    def grade(self, number: Array) -> Grade:
        """With arrays for its numbers."""
        return jax.tree.map(lambda *entries: jnp.array(entries)[number], *self.grades)
