"""The frame that moves with a substep's barriers."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.formulas.convolution.steps import OFF, Steps


class Frame(NamedTuple):
    """It moves with the `walls`, at `speed + stretch * x`. Places in it are those of mid-step."""

    walls: Array
    speed: Array
    stretch: Array

    @classmethod
    def of(cls, step: Steps, near: Array, shares: Array) -> "Frame":
        """Between these two `shares` of the `step`, with the barriers that are `near` the paths."""
        travel = jnp.where(near, step.closing - step.opening, 0.0)
        walls = jnp.where(near, step.opening + shares.mean() * travel, OFF)
        speeds = travel / step.duration
        stretch = jnp.where(near.all(), (speeds[1] - speeds[0]) / (walls[1] - walls[0]), 0.0)
        return cls(walls, jnp.where(near[0], speeds[0] - stretch * walls[0], speeds[1]), stretch)

    def after(self, time: Array, places: Array) -> Array:
        return places + time * (self.speed + self.stretch * places)

    def before(self, time: Array, places: Array) -> Array:
        return (places - time * self.speed) / (1 + time * self.stretch)


def within_walls(edges: Array, walls: Array) -> Array:
    """The range between the `edges`, cut off at the `walls`; or a stretch beside the nearer one."""
    least = (edges[1] - edges[0]) / 4
    low, high = lax.stop_gradient(
        (jnp.minimum(edges[0], walls[1] - least), jnp.maximum(edges[1], walls[0] + least))
    )
    return jnp.where(jnp.array([low <= walls[0], high >= walls[1]]), walls, jnp.array([low, high]))
