"""The places at which the value is rough: kinks and jumps of later dates, blurred since then."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier.formulas.diffusion.drops import before_drop
from jaxbarrier.formulas.numerics.special import FAR

_LEVELS_KEPT = 4


class Features(NamedTuple):
    """Their `places`, and the `variances` by which they are blurred. None is differentiated."""

    places: Array
    variances: Array

    @classmethod
    def of(cls, kinks: Array) -> "Features":
        places = jnp.append(kinks, jnp.full(_LEVELS_KEPT, FAR))
        return cls(places, jnp.zeros_like(places))

    def with_level(self, level: Array, is_new: Array) -> "Features":
        """It takes an idle entry, or that of the feature which it best stands in for."""
        overlap = (self.places - level) ** 2 / (self.variances + 1e-20)
        redundant = jnp.argmin(jnp.where(abs(self.places) > FAR / 2, 1e-6, overlap))
        is_taken = is_new & (np.arange(len(self.places)) == redundant)
        return Features(jnp.where(is_taken, level, self.places), self.variances * ~is_taken)

    def before_drop(self, drop: Array) -> "Features":
        """Their blur keeps its width in price, which is narrower in the logarithm."""
        places = before_drop(self.places, drop)
        return Features(places, self.variances * jnp.exp(2 * (self.places - places)))

    def moved(self, carried: Array, gathered: Array) -> "Features":
        """A step earlier, in which paths are `carried` so far and have `gathered` that variance."""
        return Features(self.places - carried, self.variances + gathered)
