"""Cuts the steps between dates into substeps, each of which one exponential can take.

Most steps need just one. More are needed where the drift is strong beside the volatility, for a
kink far in a tail, and under a sloped barrier. There the mesh moves with the barriers, and the
equation in that frame is frozen at the middle of each substep. The error is then a series in the
square of their length, provided that they crowd towards the dates like Chebyshev's points.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.convolution.steps import Claim, Steps
from jaxbarrier.formulas.diffusion.exponential import MOST_DRIFT, MOST_GROWTH
from jaxbarrier.formulas.diffusion.fineness import Fineness
from jaxbarrier.formulas.diffusion.reach import Reach
from jaxbarrier.formulas.diffusion.surface import Surface
from jaxbarrier.formulas.numerics.special import sin_cos_pi

_STEP_WIDTH = 1e-3  # a rise within less log-price than this is a step, and no steeper for that
_TAIL_STRIDE = 2.0  # deviations of one substep that it carries to relative accuracy


class Needs(NamedTuple):
    """By step: the `counts` of substeps, whether they are `graded`, and which sides are `near`."""

    counts: Array
    graded: Array
    near: Array


class _Traits(NamedTuple):
    """By step: the range of paths; and in it the extremes of volatility and of its log-slope."""

    ranges: Array
    least: Array
    most: Array
    steepest: Array


def _traits(surface: Surface, steps: Steps, reach: Reach) -> _Traits:
    def note(step: Array, found: Array) -> Array:
        smile, edges = surface.smile(step), reach.edges(step, jnp.array([0.0, 1.0]))
        places = jnp.clip(smile.knots, edges.min(), edges.max())
        vols = smile.at(places)
        slopes = abs(jnp.diff(jnp.log(vols))) / jnp.maximum(jnp.diff(places), _STEP_WIDTH)
        row = jnp.array([edges.min(), edges.max(), vols.min(), vols.max(), slopes.max(initial=0)])
        return lax.dynamic_update_index_in_dim(found, row, step, 0)

    found = lax.fori_loop(0, steps.length, note, jnp.ones((len(steps.duration), 5)))
    return _Traits(found[:, :2], *found[:, 2:].T)


def needs_of(
    fineness: Fineness, steps: Steps, surface: Surface, claim: Claim, reach: Reach, may_slope: bool
) -> Needs:
    """If a flat barrier `may_slope`, it gets the substeps for a derivative in its slope."""
    index, duration = jnp.arange(len(steps.duration)), steps.duration
    ranges, least, most, steepest = _traits(surface, steps, reach)
    near = steps.barriers_within(ranges)
    travel = jnp.max(near * abs(steps.closing - steps.opening), axis=1)
    graded = (travel > 0) | (may_slope & near.any(axis=1))

    # The `drift` in deviations and the rate of `growth`, each at its largest, bound a substep.
    power = jnp.maximum(-claim.powers[0], claim.powers[1])
    speed, life = abs(steps.drift) + travel / duration, steps.live_duration.sum()
    drift = speed / least + reach.tilts.max() * most
    growth = abs(steps.rate) + power * speed + (power * (power - 1) - claim.powers[0]) * most**2
    per_year = jnp.maximum((drift / MOST_DRIFT) ** 2, growth / MOST_GROWTH)
    count = duration * jnp.maximum(per_year, (reach.tail_deviations / _TAIL_STRIDE) ** 2 / life)

    # Under a slope, what counts is how much of the smile and of a deviation a barrier passes.
    widths = jnp.diff(steps.closing)[:, 0] / jnp.diff(steps.opening)[:, 0]
    stretch = jnp.where(near.all(axis=1), abs(jnp.log(widths)), 0)
    motion = jnp.sqrt(travel * (4 * steepest + 1 / jnp.sqrt(least * most * duration)))
    sloped = fineness.slope_steps * (1 + motion + stretch) * (duration / life) ** 0.25
    count = jnp.where(graded, jnp.maximum(sloped, np.pi / 2 * count), count)
    fewest = jnp.where(index == 0, 2, 1)  # what one leaves of a jump would show in gamma
    count = jnp.ceil(jnp.clip(jnp.nan_to_num(count), fewest, 1e5)).astype(int)
    return Needs(jnp.where(index < steps.length, count, 0), graded, near)


class Substep(NamedTuple):
    """It runs over these two `shares` of a `step`, which it `opens` or `closes` or neither."""

    step: Array
    shares: Array
    opens: Array
    closes: Array

    @classmethod
    def numbered(cls, number: Array, counts: Array, stops: Array, graded: Array) -> "Substep":
        """Counted from today, where `stops` is the running sum of the steps' `counts`."""
        step = jnp.sum(stops <= number)
        count = counts[step]
        own = number - stops[step] + count
        even = (own + np.arange(2)) / count
        shares = jnp.where(graded[step], sin_cos_pi(even / 2)[0] ** 2, even)
        return cls(step, shares, opens=own == 0, closes=own == count - 1)
