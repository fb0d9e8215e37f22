"""A value of several columns under a local volatility, which an event on each date may mix.

Verified in tests/pricers/test_autocallables.py.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxbarrier.formulas.diffusion import backward, spots
from jaxbarrier.formulas.diffusion.backward import Plan, Problem
from jaxbarrier.formulas.diffusion.fineness import Fineness
from jaxbarrier.formulas.diffusion.spots import Starts


def _one_pass(fineness: Fineness, columns: int, problem: Problem, starts: Starts) -> Array:
    plan = Plan.of(fineness, problem, starts.places, may_slope=False)
    final = backward.final_value(fineness, problem, plan.reach)
    powers = jnp.pad(final.powers, ((0, 0), (0, columns - 1), (0, 0), (0, 0)))
    today = backward.value_today(fineness, problem, plan, final._replace(powers=powers))
    read = partial(spots.read_off, today.vertices, starts=starts)
    return jax.vmap(read, out_axes=1)(today.powers[0])


def by_column(fineness: Fineness, problem: Problem, columns: int, starts: Starts) -> Array:
    """As `convolution.polynomials.by_column`, for barriers that do not slope."""
    one_pass = partial(_one_pass, fineness.for_spots(len(starts.places)), columns)
    groups = spots.groups_of(problem.steps, problem.surface, starts.places)
    return spots.by_group(one_pass, fineness.loops, (columns,), problem, starts, groups)
