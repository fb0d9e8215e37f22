"""Cuts a range of log-prices into as many elements as it needs, up to a fixed number.

An element is smallest at a feature of the value, and grows in proportion to its distance from it.
Only the ends of the range are differentiated.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


class Sizing(NamedTuple):
    """By feature: elements from `lows` to `highs` have these `sizes`, and gain `growth` a distance.

    Below and above the `middle` they are at most the two `largest`.
    """

    lows: Array
    highs: Array
    sizes: Array
    growth: Array
    middle: Array
    largest: Array

    def stride(self, left: Array) -> Array:
        """The size of the element that starts at `left`."""
        ahead = (self.sizes + self.growth * (self.lows - left)) / (1 + self.growth)
        behind = self.sizes + self.growth * (left - self.highs)
        size = jnp.maximum(jnp.maximum(ahead, behind), self.sizes).min()
        upwards = jnp.maximum(self.largest[1], self.middle - left)
        return jnp.minimum(
            size, jnp.minimum(upwards, jnp.where(left < self.middle, self.largest[0], np.inf))
        )


class Mesh(NamedTuple):
    """So many elements are `used`, and the spare `vertices` repeat the last.

    Unless it `fits`, the elements are far wider than was asked.
    """

    vertices: Array
    used: Array
    fits: Array


def mesh_of(ends: Array, sizing: Sizing, size: int) -> Mesh:
    """At most `size - 1` elements, since one more holds the last vertex."""
    (low, high), sizing = lax.stop_gradient((ends, sizing))

    def walk(left: Array, _: None) -> tuple[Array, Array]:
        return jnp.where(left < high, left + sizing.stride(left), left), left

    room = 2 * size
    places = lax.scan(walk, low, length=room + 1)[1]
    last = jnp.sum(places < high) - 1
    fits = last < room
    last = jnp.clip(last, 0, room - 1)
    needed = last + (high - places[last]) / (places[last + 1] - places[last])
    count = jnp.clip(jnp.ceil(needed), 1, size - 1).astype(int)
    strides = np.arange(size + 1) * needed / count
    whole = jnp.minimum(strides.astype(int), room - 1)
    shares = (places[whole] + (strides - whole) * jnp.diff(places)[whole] - low) / (high - low)
    inner = ends[0] + shares * (ends[1] - ends[0])
    return Mesh(jnp.where(np.arange(size + 1) < count, inner, ends[1]), count, fits)
