"""Takes a value from the elements of one step to those of the step before.

The loads are integrated piece by piece, between the vertices of both meshes and the levels at
which the value jumps. So no strike or fixing needs a vertex, and the value is smooth in each.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.diffusion.elements import Basis, Mesh
from jaxbarrier.formulas.diffusion.mesh import sorting
from jaxbarrier.formulas.numerics.special import horner


def place_in(vertices: Array, elements: Array, positions: Array) -> Array:
    """From -1 to 1 across each of the `elements`, which run over the last axis."""
    left, right = vertices[elements], vertices[elements + 1]
    scale = 2 / jnp.where(right > left, right - left, 1.0)
    return (positions - left[None, :]) * scale[None, :] - 1


def evaluate(powers: Array, elements: Array, places: Array) -> Array:
    """The polynomials of these `elements`, from their `powers`, lowest first."""
    return horner(list(powers[::-1, None, elements]), places)


class Warp(NamedTuple):
    """For later polynomials in `later_position(position)`, between `vertices` of their own.

    It also bends at the position `bend`.
    """

    later_position: Callable[[Array], Array]
    vertices: Array
    bend: Array


class Pieces(NamedTuple):
    """By piece: its `later` and `earlier` element, and whether it is `below` or `above` the cuts.

    By node of a piece: its `positions`, `later_places`, `earlier_places` and `weights`. `members`
    says by piece and earlier element whether the one lies in the other.
    """

    later: Array
    earlier: Array
    below: Array
    above: Array
    later_places: Array
    earlier_places: Array
    weights: Array
    members: Array
    positions: Array

    @classmethod
    def of(
        cls, basis: Basis, later: Array, cuts: Array, earlier: Array, warp: Warp | None = None
    ) -> "Pieces":
        """Beyond the `later` vertices, the value is that at the nearest one."""
        ends = jnp.concatenate([earlier, later, *([] if warp is None else [warp.bend[None]]), cuts])
        order, count = sorting(lax.stop_gradient(ends)), len(earlier) - 1
        # Ends often coincide. Their order, not their places, says which side a piece is on.
        is_earlier, is_later = order <= count, (order > count) & (order <= 2 * count + 1)
        kinds = jnp.stack([is_earlier, is_later, order == len(ends) - 2, order == len(ends) - 1])
        passed = (kinds @ np.triu(np.ones((len(ends), len(ends) - 1)))).astype(jnp.int32)
        own, theirs = jnp.clip(passed[:2] - 1, 0, count - 1)

        half = jnp.diff(ends[order]) / 2
        positions = ends[order][None, :-1] + (basis.nodes[:, None] + 1) * half[None, :]
        if warp is None:
            later_places = place_in(later, theirs, positions)
        else:
            later_places = place_in(warp.vertices, theirs, warp.later_position(positions))
        return cls(
            later=theirs,
            earlier=own,
            below=passed[2] == 0,
            above=passed[3] == 1,
            later_places=jnp.clip(later_places, -1, 1),
            earlier_places=jnp.clip(place_in(earlier, own, positions), -1, 1),
            weights=basis.weights[:, None] * half[None, :],
            members=(passed[0, :, None] - 1 == np.arange(count)[None, :]).astype(float),
            positions=positions,
        )

    def slowed(self, mesh: Mesh, duration: Array) -> "Pieces":
        """With the weights divided by half the variance that paths gather on the earlier `mesh`."""
        vols = mesh.vol[None, self.earlier] + self.earlier_places * mesh.rise[None, self.earlier]
        return self._replace(weights=self.weights * 2 / (vols**2 * duration))

    def values(self, powers: Array) -> Array:
        """By node and piece."""
        return evaluate(powers, self.later, self.later_places)

    def cut_off(self, values: Array, is_cut: Array, below: Array, above: Array) -> Array:
        """If it `is_cut`, these are the values `below` and `above` the cuts."""
        values = jnp.where((is_cut & self.above)[None, :], above, values)
        return jnp.where((is_cut & self.below)[None, :], below, values)

    def loads(self, basis: Basis, values: Array) -> Array:
        """By basis function and earlier element."""
        weighted = values * self.weights
        moments = jnp.stack([weighted * self.earlier_places**k for k in range(len(basis.powers))])
        spread = np.repeat(basis.powers, len(basis.nodes), axis=1)
        return spread @ moments.reshape(spread.shape[1], -1) @ self.members
