"""Heston's five numbers, and the scales of variance and of log-price that follow from them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

_TINY = 1e-30


class Dynamics(NamedTuple):
    """Its methods only size the nodes, so none need be exact or differentiable."""

    variance: Array
    long_variance: Array
    reversion: Array
    vol_of_vol: Array
    correlation: Array

    def memory(self, time: Array) -> Array:
        """`(1 - exp(-reversion time)) / reversion`: how long today's variance counts."""
        reversion = jnp.maximum(self.reversion, _TINY)
        return -jnp.expm1(-reversion * time) / reversion

    def gathered(self, time: Array) -> Array:
        """The mean of the variance that the log-price gathers by then."""
        memory = self.memory(time)
        # The difference cancels if the reversion is slow.
        forgotten = jnp.where(
            self.reversion * time < 1e-4, self.reversion * time**2 / 2, time - memory
        )
        return self.variance * memory + self.long_variance * forgotten + _TINY

    def variance_tail(self, time: Array) -> Array:
        """The distance over which the density of the variance falls by a factor of e, far out."""
        return self.vol_of_vol**2 * self.memory(time) / 2

    def price_tails(self, time: Array) -> Array:
        """The same for the log-price, by a column of times and by side.

        That is 1 over the first moment to explode. It matches slow and fast reversion, roughly.
        """
        lean = 1 + np.array([[-1, 1]]) * self.correlation
        return self.vol_of_vol * (0.15 + 0.85 * lean) * self.memory(time / 3)

    @property
    def feller_ratio(self) -> Array:
        """Near 0 the density of the variance is its power of this ratio less 1."""
        return 2 * self.reversion * self.long_variance / (self.vol_of_vol**2 + _TINY)

    @property
    def is_erratic(self) -> Array:
        """Whether even the finest grades may agree by chance."""
        slant, ratio = abs(self.correlation), self.feller_ratio
        return ((slant > 0.92) & (ratio < 20)) | ((ratio < 0.03) & (self.vol_of_vol > 0))

    @property
    def doubt(self) -> Array:
        """0, 1 or 2: for so many grades, errors fall so slowly that two may agree by chance."""
        is_slanted, ratio = abs(self.correlation) > 0.8, self.feller_ratio
        return jnp.where(
            self.is_erratic | (is_slanted & (ratio < 0.1)), 2, is_slanted & (ratio < 1)
        )
