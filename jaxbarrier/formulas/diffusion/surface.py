"""A local volatility as plain numbers."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

_NARROWEST = 1e-15  # the logarithms of two levels may round to one number


class Smile(NamedTuple):
    """A volatility that is linear between the `vols` at the log-prices `knots`, and flat beyond."""

    knots: Array
    vols: Array

    def at(self, positions: Array) -> Array:
        """A sum of ramps, which needs no search."""
        flat, gaps = positions.ravel(), jnp.maximum(jnp.diff(self.knots), _NARROWEST)
        ramps = flat[None, :] - self.knots[:-1, None]
        ramps = jnp.where(ramps < 0, 0, jnp.where(ramps > gaps[:, None], gaps[:, None], ramps))
        return (self.vols[0] + (jnp.diff(self.vols) / gaps) @ ramps).reshape(positions.shape)


class Surface(NamedTuple):
    """A row of `knots` and of `vols` for each time, and the `rows` that hold in each step."""

    knots: Array
    vols: Array
    rows: Array

    def smile(self, step: Array) -> Smile:
        return Smile(self.knots[self.rows[step]], self.vols[self.rows[step]])
