"""The value on a date's mesh just before it, from the value just after it.

With a dividend `d`, holding is worth `V(max(S - d, 0))`, or the rebate if that price is through the
lower barrier. The holder takes the larger of that and exercise at `S`. Each corner and jump is
averaged over the cells beside it, so the error does not depend on where in a cell it falls.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.formulas.obstacle.mesh import Mesh, above, below
from jaxbarrier.formulas.obstacle.problem import Option

Later = Callable[[Array], Array]
"""The value just after the date, at one price or one for each node of the mesh before it."""


def _nearness(excess: Array, width: Array) -> Array:
    """1 at an `excess` of 0, and 0 from a `width` away."""
    size = jnp.where(excess > 0, excess, -excess)
    is_near = size < width
    return jnp.where(is_near, 1 - size / jnp.where(is_near, width, 1.0), 0.0)


def soft_ramp(excess: Array, width: Array) -> Array:
    """`max(excess, 0)`, averaged under a triangle that reaches a `width` to either side."""
    return jnp.where(excess > 0, excess, 0.0) + width * _nearness(excess, width) ** 3 / 6


def _soft_step(excess: Array, width: Array) -> Array:
    """The slope of `soft_ramp`."""
    tail = _nearness(excess, width) ** 2 / 2
    return jnp.where(excess > 0, 1 - tail, tail)


def _soft_maximum(held: Array, gain: Array) -> Array:
    excess = gain - held
    return held + soft_ramp(excess, lax.stop_gradient(abs(above(excess) - below(excess))) / 2)


class Drop(NamedTuple):
    """Where a dividend takes each node: to `kept` if it stays above the barrier, else to `fallen`.

    Each is the barrier itself in the other case. `through` is the share of the cell that falls.
    With no dividend, nothing is averaged.
    """

    is_paid: Array
    level: Array
    kept: Array
    fallen: Array
    through: Array

    @classmethod
    def of(cls, amount: Array, mesh: Mesh, option: Option) -> "Drop":
        lower, is_paid = option.levels[0], amount > 0
        excess, width = mesh.prices - amount - lower, jnp.where(is_paid, mesh.spacing, 0.0)
        room = soft_ramp(excess, width)
        through = jnp.where(lower > 0, 1 - _soft_step(excess, width), 0.0)
        return cls(is_paid, lower[None], lower + room, lower + excess - room, through)

    def unless_exercised(self, later: Later, rebate: Array, gain: Array) -> Array:
        """For a knock-out or a plain option, whose exercise before the drop pays `gain`."""

        def best(held: Array) -> Array:
            return jnp.where(self.is_paid, _soft_maximum(held, gain), held)

        on_touch = jnp.where(rebate > 0, rebate, 0.0)
        return best(later(self.kept)) + self.through * (best(on_touch) - best(later(self.level)))

    def until_knocked_in(self, later: Later, plain: Later, rebate: Array) -> Array:
        """For a knock-in, which a drop through the barrier makes the `plain` option."""
        at_level = plain(self.level)
        jump = at_level + rebate - later(self.level)
        beyond = jnp.where(self.level > 0, plain(self.fallen) - at_level, 0.0)
        return later(self.kept) + self.through * jump + beyond
