"""The value of a claim under any schedule of barriers and a local volatility.

It goes back from expiry, substep by substep, each on a mesh of its own. The spots are read off the
last polynomials, so one pass serves a ladder, and derivatives in the spot cost nothing. In `Steps`,
`drift` is the carry, and `vol` is not used. Verified in tests/pricers/test_local_vol.py.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.convolution.steps import Claim, Steps
from jaxbarrier.formulas.diffusion.drops import LEAST_KEPT, ZERO, before_drop
from jaxbarrier.formulas.diffusion.features import Features
from jaxbarrier.formulas.diffusion.fineness import Fineness
from jaxbarrier.formulas.diffusion.reach import Reach, reach_of
from jaxbarrier.formulas.diffusion.reuse import Kept
from jaxbarrier.formulas.diffusion.substep_back import Setting, Value, earlier_value
from jaxbarrier.formulas.diffusion.substeps import Needs, Substep, needs_of
from jaxbarrier.formulas.diffusion.surface import Surface
from jaxbarrier.formulas.numerics.panels import gauss_rule
from jaxbarrier.formulas.numerics.special import FAR, normal_density

_SUBSTEPS_A_DATE, _FURTHER_SUBSTEPS = 8, 4096  # the most that a pass may take
_MANY_STEPS = 200  # with so many dates, sharing meshes repays its time to compile
_SPARSE = 2.0  # log-prices so far below those of a stock that paid at its forward get few elements
_SPARSE_ELEMENTS = 4
_SETTLED = 1e-4  # of a payoff's size: by no more may it change between a tiny price and 0


class Problem(NamedTuple):
    steps: Steps
    surface: Surface
    claim: Claim


class Turns(NamedTuple):
    """What happens to the `powers` of a `Value` when a step is left, going back.

    That is `function(powers, mark)`, for the step's entry of `marks`.
    """

    function: jax.tree_util.Partial
    marks: Any


class Plan(NamedTuple):
    """The `reach` of paths from a group of spots, and the `needs` of the steps."""

    reach: Reach
    needs: Needs

    @classmethod
    def of(cls, fineness: Fineness, problem: Problem, starts: Array, may_slope: bool) -> "Plan":
        problem, starts = lax.stop_gradient((problem, jnp.array([starts.min(), starts.max()])))
        reach = reach_of(*problem, starts, fineness.reach)
        return cls(reach, needs_of(fineness, *problem, reach, may_slope))


def _cuts(steps: Steps) -> tuple[Array, Array]:
    """`Steps.cuts`, as they stand before any drop. A drop takes the value off an upper barrier."""
    cuts, are_fresh = steps.cuts()
    if steps.drop is None:
        return cuts, are_fresh
    cuts = before_drop(cuts, steps.drop[:, None])
    is_walled = (np.arange(2) == 1)[None, :] & (steps.closing <= cuts)
    cuts = jnp.where(is_walled, steps.closing, cuts)
    return cuts, are_fresh | ((steps.drop > 0)[:, None] & (abs(cuts) < FAR / 2))


def _settings(problem: Problem, near: Array) -> Setting:
    """With a first axis over the steps."""
    steps = problem.steps
    size = len(steps.duration)
    cuts, are_fresh = _cuts(steps)
    durations = lax.stop_gradient(steps.live_duration)
    return Setting(
        step=steps._replace(length=jnp.zeros(size, int)),
        cuts=cuts,
        are_fresh=are_fresh,
        near=near,
        elapsed=jnp.cumsum(durations) - durations,
        life=jnp.full(size, durations.sum()),
        powers=jnp.broadcast_to(jnp.array(problem.claim.powers), (size, 2)),
        row=problem.surface.rows.astype(int),
    )


def _final_vertices(problem: Problem, reach: Reach, count: int) -> Array:
    """Those of `count` even elements. Where dividends take paths far down, a few cover that."""
    last = problem.steps.length - 1
    low, high = reach._replace(losses=None).edges(last, jnp.ones(2))[1]
    low -= (high - low) * np.sqrt(2e-4)  # so that no vertex falls on a round strike
    if reach.losses is None:
        return low + (high - low) * np.linspace(0, 1, count + 1)
    usual = low + reach.losses.forwards[last + 1, 0] - _SPARSE
    low, high = jnp.array([low, high]) + reach.losses.edges[last + 1]
    share = _SPARSE_ELEMENTS / count
    split = jnp.maximum(usual, low + (high - low) * share)
    shares = np.linspace(0, 1, count + 1)
    sparse = low + (split - low) * (1 - (1 - shares / share) ** 2)
    return jnp.where(
        shares < share, sparse, split + (high - split) * (shares - share) / (1 - share)
    )


def _has_limit_at_zero(problem: Problem, reach: Reach, lowest: Array) -> Array:
    """Whether the claim at the `lowest` vertex will do for a stock that dividends have ruined."""
    assert reach.losses is not None
    steps = problem.steps
    is_cut = steps.cuts()[0][steps.length - 1, 0] > lowest
    is_ruined = reach.losses.edges[steps.length, 0] < np.log(2 * LEAST_KEPT)
    places = jnp.append(lowest + np.array([0, np.log(LEAST_KEPT)]), np.linspace(-3, 1, 9))
    tiny, tinier, *usual = lax.stop_gradient(problem.claim.function(places))
    return is_cut | ~is_ruined | (abs(tinier - tiny) <= _SETTLED * abs(jnp.array(usual)).max())


def final_value(fineness: Fineness, problem: Problem, reach: Reach) -> Value:
    """The claim, on even elements that are also cut at its kinks. It is NaN if it does not fit."""
    claim, rule = problem.claim, gauss_rule(fineness.degree + 1)
    count = problem.surface.knots.shape[1] + fineness.spare + 4 * max(len(claim.kinks) - 2, 0)
    count += 0 if reach.losses is None else fineness.for_dividends
    even = _final_vertices(problem, reach, count - len(claim.kinks))
    low, high = even[0], even[-1]
    is_inside = (claim.kinks > low) & (claim.kinks < high)
    kinks = jnp.where(is_inside, claim.kinks, high + (high - low) * 1e-3)
    vertices = jnp.sort(jnp.append(even, kinks))
    positions = rule.spread(vertices[:-1], vertices[1:])
    values = claim.function(positions)
    powers = rule.fit(values).T[::-1]
    if claim.opaque:
        middle = reach.forwards(problem.steps.length)
        outside = jnp.maximum((middle[0] - positions) / (middle[0] - low), 0)
        outside += jnp.maximum((positions - middle[1]) / (high - middle[1]), 0)
        weights = normal_density(fineness.reach * outside).max(axis=1) * jnp.diff(vertices)
        misfit = abs(values @ rule.to_chebyshev[:, -1]) @ weights
        fits = misfit <= fineness.tolerance * (abs(values).max(axis=1) @ weights)
        powers *= jnp.where(fits, 1.0, jnp.nan)
    kinks = lax.stop_gradient(claim.kinks)
    if reach.losses is not None:
        powers *= jnp.where(_has_limit_at_zero(problem, reach, low), 1.0, jnp.nan)
        kinks = jnp.append(kinks, ZERO)
    return Value(vertices, powers[None, None], Features.of(kinks), jnp.ones(()))


class _Sweep(NamedTuple):
    surface: Surface
    reach: Reach
    settings: Setting
    counts: Array
    stops: Array
    graded: Array
    turns: Turns | None


def _substep_back(fineness: Fineness, turn: Array, later: Value, sweep: _Sweep) -> Value:
    number = sweep.stops[-1] - 1 - turn
    substep = Substep.numbered(number, sweep.counts, sweep.stops, sweep.graded)

    def own(rows: Any) -> Any:
        return jax.tree.map(lambda row: row[substep.step], rows)

    smile = sweep.surface.smile(substep.step)
    value = earlier_value(fineness, sweep.reach, own(sweep.settings), substep, smile, later)
    if sweep.turns is None:
        return value
    turned = sweep.turns.function(value.powers, own(sweep.turns.marks))
    return value._replace(powers=jnp.where(substep.opens & (number > 0), turned, value.powers))


def value_today(
    fineness: Fineness, problem: Problem, plan: Plan, final: Value, turns: Turns | None = None
) -> Value:
    """Its powers are NaN if the elements or the substeps do not suffice."""
    counts, graded, near = plan.needs
    settings, stops = _settings(problem, near), jnp.cumsum(counts)
    sweep = _Sweep(problem.surface, plan.reach, settings, counts, stops, graded, turns)
    limit = _SUBSTEPS_A_DATE * len(counts) + _FURTHER_SUBSTEPS
    if len(counts) > _MANY_STEPS:
        final = final._replace(kept=Kept.nothing(fineness, len(final.vertices) - 1))
    total = jnp.where(stops[-1] <= limit, stops[-1], 0)
    value = fineness.loops.repeat(partial(_substep_back, fineness), final, limit, total, sweep)
    return value._replace(powers=value.powers * jnp.where(total > 0, value.soundness, np.nan))
