"""The passes that value one claim, with its barriers and without."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier.formulas.diffusion import backward, spots
from jaxbarrier.formulas.diffusion.backward import Plan, Problem
from jaxbarrier.formulas.diffusion.fineness import Fineness
from jaxbarrier.formulas.diffusion.spots import Starts


class Values(NamedTuple):
    """By start: the claim's value under its barriers with their payments, and `free` of them."""

    guarded: Array
    free: Array


class Wanted(NamedTuple):
    """Which of the `Values` to compute. The other is 0."""

    guarded: Array
    free: Array


def _extrapolation(refinements: int) -> np.ndarray:
    """Richardson's weights for errors in even powers of the substeps, cut in 1, 2 and so on."""
    squares = np.arange(1.0, refinements + 1) ** -2
    return np.linalg.inv(np.vander(squares, increasing=True))[0]


class _Passes(NamedTuple):
    """The `groups` of `starts` have so many passes `each`, numbered from `first`.

    Pass 0 is free of the barriers, and a later one has that many times the substeps of the first.
    """

    problem: Problem
    starts: Starts
    groups: Array
    first: Array
    each: Array
    extrapolates: Array


def _one_pass(fineness: Fineness, may_slope: bool, index: Array, passes: _Passes) -> Array:
    group, number = index // passes.each, passes.first + index % passes.each
    problem, is_free, steps = passes.problem, number == 0, passes.problem.steps
    problem = problem._replace(steps=steps.without_levels(is_free))
    starts = passes.starts.in_group(passes.groups, group)
    reach, needs = Plan.of(fineness, problem, starts.places, may_slope)
    plan = Plan(reach, needs._replace(counts=needs.counts * jnp.where(needs.graded, number, 1)))
    final = backward.final_value(fineness, problem, reach)
    today = backward.value_today(fineness, problem, plan, final)
    values = spots.read_off(today.vertices, today.powers[0, 0], starts)

    weight = jnp.asarray(_extrapolation(fineness.refinements))[number - 1]
    weights = jnp.where(
        is_free, np.array([0, 1]), np.array([1, 0]) * jnp.where(passes.extrapolates, weight, 1)
    )
    is_own = (weights != 0)[:, None] & (passes.groups == group)[None, :]
    return jnp.where(is_own, weights[:, None] * values[None, :], 0.0)


def values(
    fineness: Fineness, problem: Problem, starts: Starts, wanted: Wanted, *, may_slope: bool = False
) -> Values:
    """See `substeps.needs_of` for `may_slope`."""
    steps, groups = problem.steps, spots.groups_of(problem.steps, problem.surface, starts.places)
    is_live = (np.arange(len(steps.duration)) < steps.length)[:, None]
    extrapolates = may_slope | jnp.any(is_live & (steps.opening != steps.closing))
    guarded = jnp.where(extrapolates, fineness.refinements, 1) * wanted.guarded
    first, count = jnp.where(wanted.free, 0, 1), guarded + wanted.free
    passes = _Passes(problem, starts, groups, first, jnp.maximum(count, 1), extrapolates)
    limit, stop = (fineness.refinements + 1) * len(starts.places), count * (groups.max() + 1)
    one_pass = partial(_one_pass, fineness.for_spots(len(starts.places)), may_slope)
    return Values(*fineness.loops.sum(one_pass, (2, len(starts.places)), limit, 0, stop, passes))
