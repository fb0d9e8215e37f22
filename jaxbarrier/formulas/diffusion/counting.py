"""Coupons that are paid for keeping between two barriers, under a local volatility.

The recursions are those of `convolution/counting.py`. Their `free` and `gain` are the two layers of
one value. Verified in tests/pricers/test_local_vol.py.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxbarrier.formulas.convolution.counting import COUNTING, PAIRING, Periods, Recursion
from jaxbarrier.formulas.convolution.steps import Claim, Steps
from jaxbarrier.formulas.diffusion import backward, spots
from jaxbarrier.formulas.diffusion.backward import Plan, Problem, Turns
from jaxbarrier.formulas.diffusion.fineness import Fineness
from jaxbarrier.formulas.diffusion.spots import Starts
from jaxbarrier.formulas.diffusion.surface import Surface
from jaxbarrier.formulas.numerics.loops import Loops


def _on_powers(function: Callable[[Array, Array], Array], mark: Array, powers: Array) -> Array:
    """A part of a `Recursion`, which is affine in a row of values, applied to polynomials."""
    rows = jnp.moveaxis(powers, 0, -1)
    is_constant = (np.arange(len(rows)) == 0)[:, None, None]
    shift = jnp.where(is_constant, 0.0, function(mark, jnp.zeros_like(rows)))
    return jnp.moveaxis(function(mark, rows) - shift, -1, 0)


class _Turn(NamedTuple):
    """Whether a step `opens` a period, and whether the one before `closes` one; and their marks.

    Columns beyond the recursion's own collect the `gain` of those, times the `probe`.
    """

    opens: Array
    mark: Array
    closes: Array
    mark_before: Array
    probe: Array | None


def _turned(recursion: Recursion, powers: Array, turn: _Turn) -> Array:
    free, gain = powers
    kept = _on_powers(recursion.kept, turn.mark, gain)
    if turn.probe is not None:
        count = len(turn.probe)
        kept = kept.at[count:].set(turn.probe[:, None, None] * gain[:count])
    free += jnp.where(turn.opens, kept, 0.0)
    gain = jnp.where(turn.closes, _on_powers(recursion.gain, turn.mark_before, free), gain)
    return jnp.stack([free, gain])


def _problem(steps: Steps, surface: Surface) -> Problem:
    """Payments come discounted. The corridor counts as fixed on each date, since `gain` jumps."""
    steps = steps._replace(rate=jnp.zeros_like(steps.rate), fixing=steps.closing)
    return Problem(steps, surface, Claim(Partial(jnp.ones_like), jnp.zeros(0), (0.0, 0.0)))


def _one_pass(
    fineness: Fineness,
    recursion: Recursion,
    problem: Problem,
    periods: Periods,
    starts: Starts,
    probes: Array | None = None,
) -> Array:
    """By start, layer and column."""
    plan = Plan.of(fineness, problem, starts.places, may_slope=False)
    one = backward.final_value(fineness, problem, plan.reach)
    free = periods.final[:, None, None] * one.powers[0]
    gain = _on_powers(recursion.gain, periods.mark[problem.steps.length - 1], free)
    closes, marks = (jnp.roll(by_step, 1) for by_step in (periods.closes, periods.mark))
    turns = Turns(
        Partial(partial(_turned, recursion)),
        _Turn(periods.opens, periods.mark, closes, marks, probes),
    )
    final = one._replace(powers=jnp.stack([free, gain]))
    today = backward.value_today(fineness, problem, plan, final, turns)
    read = jax.vmap(partial(spots.read_off, today.vertices, starts=starts), out_axes=-1)
    return jax.vmap(read, out_axes=1)(today.powers)


def by_count(
    fineness: Fineness, steps: Steps, surface: Surface, periods: Periods, starts: Starts
) -> Array:
    """As `convolution.counting.by_count`."""

    def one_pass(data: tuple[Problem, Periods], own: Starts) -> Array:
        return _one_pass(fineness.for_spots(len(own.places)), COUNTING, *data, own)

    groups, shape = spots.groups_of(steps, surface, starts.places), (2, len(periods.final))
    data = _problem(steps, surface), periods
    return spots.by_group(one_pass, fineness.loops, shape, data, starts, groups)


def joint_chances(
    fineness: Fineness, steps: Steps, surface: Surface, periods: Periods, start: Array
) -> Array:
    """As `convolution.counting.joint_chances`, for the first step and those that open a period.

    What the further columns collect is linear in the probes, so its gradient holds every chance.
    """
    fineness, count = fineness._replace(loops=Loops(reversible=True)), len(periods.final)
    doubled = periods._replace(final=jnp.zeros(2 * count))

    def collected(probes: Array) -> tuple[Array, Array]:
        problem, starts = _problem(steps, surface), Starts(start[None])
        free, gain = _one_pass(fineness, PAIRING, problem, doubled, starts, probes)[0]
        return free[count:].sum(), gain[:count]

    chances, first = jax.grad(collected, has_aux=True)(jnp.zeros((len(steps.duration), count)))
    return chances.at[0].set(first)
