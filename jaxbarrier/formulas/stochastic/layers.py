"""The passes of one grade, and the values at the spots that they give together.

The first pass is under the barriers, and the second is free of them. The third is for a corridor
that narrows or widens, whose equation is frozen in each substep. It halves those substeps, and
Richardson's extrapolation then removes the square of their length from the error.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.diffusion.barriers import Values, Wanted
from jaxbarrier.formulas.diffusion.spots import Starts, read_off
from jaxbarrier.formulas.numerics.loops import anywhere
from jaxbarrier.formulas.numerics.special import FAR
from jaxbarrier.formulas.stochastic.backward import Problem, Today, value_today
from jaxbarrier.formulas.stochastic.fineness import Fineness
from jaxbarrier.formulas.stochastic.plan import stretches

_GUARDED, _FREE, _HALVED = _LAYERS = range(3)


def due_layers(fineness: Fineness, problem: Problem, wanted: Wanted) -> Array:
    steps = problem.steps
    is_corridor = jnp.all(abs(steps.opening) < FAR / 2, axis=1) & (steps.live_duration > 0)
    is_frozen = jnp.any(is_corridor & (fineness.may_slope | (stretches(steps) > 0)))
    return jnp.array([wanted.guarded, wanted.free, wanted.guarded & is_frozen])


def blank_layers(fineness: Fineness, problem: Problem) -> Today:
    return Today(*(jnp.stack([part] * len(_LAYERS)) for part in Today.blank(fineness, problem)))


def layers_today(fineness: Fineness, problem: Problem, is_due: Array, number: Array) -> Today:
    """At the grade of that `number`, with a first axis over the layers. One not due is blank."""

    def one_layer(layer: Array) -> Today:
        own = problem._replace(steps=problem.steps.without_levels(layer == _FREE))
        return value_today(fineness, own, number, 1 + (layer == _HALVED))

    def if_due(layer: Array) -> Today:
        blank = Today.blank(fineness, problem)
        found = lax.cond(anywhere(is_due[layer]), one_layer, lambda _: blank, layer)
        return jax.tree.map(partial(jnp.where, is_due[layer]), found, blank)

    return lax.map(if_due, np.array(_LAYERS))


def at_spots(today: Today, is_due: Array, places: Array) -> Values:
    """By column and spot. A spot beyond a barrier gets 0."""
    by_column = jax.vmap(partial(read_off, starts=Starts(places)), (None, 0))
    is_beyond = (places[None] < today.vertices[:, :1]) | (places[None] > today.vertices[:, -1:])
    guarded, free, halved = jnp.where(is_beyond[:, None], 0.0, jax.vmap(by_column)(*today))
    return Values(jnp.where(is_due[_HALVED], (4 * halved - guarded) / 3, guarded), free)
