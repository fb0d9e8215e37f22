"""Finds the cuts on which Gauss's rule integrates a function whose smoothness is not known."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

_SPLITS = 160
_NODES = 16

Nodes = tuple[np.ndarray, np.ndarray]
Integrator = Callable[[tuple[Array, Array], Nodes], Array]
"""From the panels' left and right ends, and a rule, to the integral over each."""

_GAUSS = legendre.leggauss(_NODES)
_LEGENDRE = legendre.Legendre.basis(_NODES)
# Lobatto's rule includes a panel's ends and centre, where a jump could hide from Gauss's.
_LOBATTO_NODES = np.array([-1.0, *_LEGENDRE.deriv().roots().real, 1.0])
_LOBATTO = _LOBATTO_NODES, 2 / (_NODES * (_NODES + 1) * _LEGENDRE(_LOBATTO_NODES) ** 2)


def in_halves(integrate: Integrator, left: Array, right: Array) -> Array:
    """The integral over each panel, by Gauss's rule on its two halves."""
    middle = (left + right) / 2
    halves = jnp.concatenate([left, middle]), jnp.concatenate([middle, right])
    return integrate(halves, _GAUSS).reshape(2, -1).sum(axis=0)


def off_the_ends(position: Array, half: Array, nodes: np.ndarray) -> Array:
    """A node on a kink steps off it, to see its own side of a jump.

    An empty panel still has derivatives, and it lies above the kink, since kinks sort first.
    """
    direction = jnp.where(half == 0, 1.0, np.where(abs(nodes) == 1, -nodes, 0))
    return position + lax.stop_gradient(direction * 2e-15 * (1 + jnp.abs(position)))


def refine(
    integrate: Integrator, cuts: Array, precision: Array | float
) -> tuple[Array, Array, Array]:
    """Halve the worst panel until the rules agree: the new cuts, their count, and the error."""

    def assess(left: Array, right: Array) -> tuple[Array, Array]:
        finer = in_halves(integrate, left, right)
        return finer, jnp.abs(finer - integrate((left, right), _LOBATTO))

    values, errors = assess(cuts[:-1], cuts[1:])
    tolerance = precision * jnp.sum(jnp.abs(values))

    def unfinished(state: tuple[Array, ...]) -> Array:
        count, _, _, errors = state
        return (count < _SPLITS) & (jnp.sum(errors) > tolerance)

    def split(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, left, right, errors = state
        worst = jnp.argmax(errors)
        middle = (left[worst] + right[worst]) / 2
        ends = jnp.array([left[worst], middle]), jnp.array([middle, right[worst]])
        slots = jnp.array([worst, len(values) + count])
        left, right = left.at[slots].set(ends[0]), right.at[slots].set(ends[1])
        return count + 1, left, right, errors.at[slots].set(assess(*ends)[1])

    left, right = (
        jnp.pad(ends, (0, _SPLITS), constant_values=cuts[0]) for ends in (cuts[:-1], cuts[1:])
    )
    start: tuple[Array, ...] = jnp.asarray(0), left, right, jnp.pad(errors, (0, _SPLITS))
    count, left, _, errors = lax.while_loop(unfinished, split, start)
    error = jnp.sum(errors)
    return left[len(values) :], count, jnp.where(error > tolerance, error, 0.0)
