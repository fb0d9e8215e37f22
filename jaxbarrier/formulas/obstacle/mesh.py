"""A mesh of prices that is smooth, and crowded about a few places; and values on it.

All passes have arrays of one length. A coarser one leaves the rest idle, as copies of its top node.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.numerics.special import log_ratio

_ROUNDS = 6


class Crowding(NamedTuple):
    """The density of nodes in log-price `x` is the sum of `weight / hypot(width, x - place)`."""

    places: Array
    widths: Array
    weights: Array | float

    def integral(self, positions: Array) -> Array:
        z = (positions[None, :] - self.places[:, None]) / self.widths[:, None]
        return jnp.asarray(self.weights) @ (
            jnp.sign(z) * log_ratio(abs(z) + jnp.sqrt(1 + z * z), jnp.ones(()))
        )

    def nodes(self, low: Array, high: Array, cells: int) -> Array:
        """Each round inverts the integral on the nodes of the last."""
        shares = np.linspace(0, 1, cells + 1)

        def improve(_: Array, positions: Array) -> Array:
            totals = self.integral(positions)
            return jnp.interp(totals[0] + shares * (totals[-1] - totals[0]), totals, positions)

        return lax.fori_loop(0, _ROUNDS, improve, low + shares * (high - low))


def below(values: Array) -> Array:
    """By node, those of the node below. The first keeps its own."""
    return jnp.concatenate([values[:1], values[:-1]])


def above(values: Array) -> Array:
    return jnp.concatenate([values[1:], values[-1:]])


def polynomial_through(nodes: Array, values: Array, point: Array) -> Array:
    """Newton's form, for `nodes` and `values` on the first axis."""
    total, product = values[0], jnp.ones_like(point)
    for order in range(1, len(nodes)):
        values = (values[1:] - values[:-1]) / (nodes[order:] - nodes[:-order])
        product *= point - nodes[order - 1]
        total += product * values[0]
    return total


class Mesh(NamedTuple):
    """Nodes up to the index `top`. By side, whether the end `is_wall`, which lies on a barrier."""

    positions: Array
    prices: Array
    top: Array
    is_wall: Array

    @classmethod
    def of(
        cls, crowding: Crowding, reach: Array, levels: Array, cells: int, stride: Array
    ) -> "Mesh":
        """Every `stride`-th node of `cells`. It stretches with the `levels`, and is else fixed."""
        walls = log_ratio(levels, jnp.ones(()))
        is_wall = jnp.stack([walls[0] >= reach[0], walls[1] <= reach[1]])
        ends = jnp.where(is_wall, walls, reach)
        low, high = lax.stop_gradient(ends)
        chosen = jnp.minimum(np.arange(cells + 1) * stride, cells)
        shares = (crowding.nodes(low, high, cells)[chosen] - low) / (high - low)
        positions = ends[0] + shares * (ends[1] - ends[0])
        return cls(positions, jnp.exp(positions), cells // stride, is_wall)

    @property
    def spacing(self) -> Array:
        return lax.stop_gradient(above(self.prices) - below(self.prices)) / 2

    def cell_of(self, prices: Array) -> Array:
        method = "compare_all" if prices.size <= 2 else "scan"
        found = jnp.searchsorted(self.prices, prices, side="right", method=method)
        return jnp.clip(found - 1, 0, self.top - 1)

    def interpolate(self, values: Array, prices: Array, points: int = 4) -> Array:
        """Through so many `points`, at a row of `prices`. Beyond its ends the value is flat."""
        lowest, highest = self.prices[0], self.prices[-1]
        prices = jnp.where(prices < lowest, lowest, jnp.where(prices > highest, highest, prices))
        first = jnp.clip(self.cell_of(prices) + 1 - points // 2, 0, self.top + 1 - points)
        stencil = first[None, :] + np.arange(points)[:, None]
        return polynomial_through(self.prices[stencil], values[stencil], prices)
