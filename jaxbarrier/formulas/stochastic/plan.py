"""How far paths reach under Heston's model, and how finely each step must be cut."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.convolution.steps import Claim, Steps
from jaxbarrier.formulas.diffusion.features import Features
from jaxbarrier.formulas.diffusion.frame import Frame
from jaxbarrier.formulas.stochastic.dynamics import Dynamics
from jaxbarrier.formulas.stochastic.fineness import Grade
from jaxbarrier.formulas.stochastic.mesh import Sizing
from jaxbarrier.formulas.stochastic.one_pole import MORE_TERMS, MOST_GROWTH
from jaxbarrier.formulas.stochastic.variances import Extent

_OUTWARDS = np.array([[-1.0, 1.0]])
_LOG_GROWTH = 1.5  # the most by which the logarithm of a growing value may change in an element
_AT_START = 0.7  # times the size at a feature, for the sake of gamma
_ALONG_LADDER = 16  # the most elements that a ladder of spots asks for
_MARGIN = 1.2  # a factor of room around a variance that does not move
_MOST_ROOM = 8.0  # times the reach of the paths, for a range that is narrower than the next two
_NEAR_RANGE, _EARLY_SHARE = 0.1, 0.25  # in log-price, and of the final range
_LEAST_MIXING = 3e-3
_FINEST = 1e-3  # as a share of the paths' spread, below which no roughness of the value is felt


class Stage(NamedTuple):
    """What is known of one step. `cuts` and `are_fresh` are those of `Steps.cuts`.

    When it opens, the forwards of the outermost spots are at its `starts`. Paths keep between its
    `ends`, and by side a barrier may be `near` them. They gather a variance of `gathered` in it,
    and have the deviation `spread` by its end. A substep has so many `terms`.
    """

    cuts: Array
    are_fresh: Array
    starts: Array
    ends: Array
    near: Array
    gathered: Array
    spread: Array
    terms: Array


def _distances(grade: Grade, steps: Steps, dynamics: Dynamics, powers: Array) -> Array:
    """By step and side, how far paths stray. Their tails are normal at first, then exponential."""
    duration = steps.live_duration
    elapsed = jnp.cumsum(duration)[:, None]
    gathered, tails = dynamics.gathered(elapsed), grade.reach * dynamics.price_tails(elapsed)
    # The ends let the powers 0 and 1 pass. Others tilt the paths that count.
    tilts = jnp.array([[0.5 - powers[0], jnp.maximum(powers[1] - 1, 0)]]) * gathered
    distances = tilts + tails + jnp.sqrt(2 * grade.reach * gathered + tails**2)
    # The price is a martingale, so it rises by a factor with a chance of at most 1 over that.
    highest = jnp.array([[np.inf, jnp.where(powers[1] > 1, np.inf, grade.reach)]])
    return jnp.minimum(distances, highest)


def _ranges(steps: Steps, starts: Array, distances: Array) -> Array:
    """By step, where paths are within it."""
    carried = (steps.drift * steps.live_duration)[:, None]
    distances += jnp.maximum(-_OUTWARDS * carried, 0)
    return starts[None, :] + jnp.cumsum(carried, axis=0) + _OUTWARDS * distances


def _room(steps: Steps, ranges: Array, distances: Array) -> Array:
    """What is added to the `ranges` of early steps, as far as the next barrier.

    A far end spoils little of the value. But so soon after today, that is much of theta.
    """
    wanted = jnp.maximum(_NEAR_RANGE, _EARLY_SHARE * distances[-1:])
    barriers = jnp.minimum(_OUTWARDS * steps.opening, _OUTWARDS * steps.closing)
    room = jnp.minimum(_MOST_ROOM * distances, wanted) - distances
    return _OUTWARDS * jnp.maximum(jnp.minimum(room, barriers - _OUTWARDS * ranges), 0)


def stretches(steps: Steps) -> Array:
    """By step, how much the logarithm of the corridor's width changes, if beyond rounding."""
    change = abs(jnp.log(jnp.diff(steps.closing)[:, 0] / jnp.diff(steps.opening)[:, 0]))
    return jnp.where(change > 1e-12, change, 0.0)


class Plan(NamedTuple):
    """By step: its `stages`, its `counts` of substeps with their running sum, and whether `graded`.

    The claim is needed between the `final_ends`, and grows like the price to these two `powers`.
    Only the cuts of the stages are differentiated.
    """

    stages: Stage
    counts: Array
    stops: Array
    graded: Array
    final_ends: Array
    powers: Array
    dynamics: Dynamics
    life: Array

    @classmethod
    def of(
        cls,
        grade: Grade,
        steps: Steps,
        dynamics: Dynamics,
        claim: Claim,
        starts: Array,
        may_slope: bool,
    ) -> "Plan":
        cuts, are_fresh = steps.cuts()
        steps, powers = lax.stop_gradient((steps, jnp.array(claim.powers, float)))
        duration = steps.live_duration
        elapsed, carried = jnp.cumsum(duration), steps.drift * duration
        gathered = dynamics.gathered(elapsed)
        own = jnp.maximum(
            gathered - dynamics.gathered(elapsed - duration),
            1e-6 * gathered * duration / elapsed + 1e-30,
        )
        distances = _distances(grade, steps, dynamics, powers)
        ranges = _ranges(steps, starts, distances)
        near, ends = steps.barriers_within(ranges), ranges + _room(steps, ranges, distances)
        travel = near * (steps.closing - steps.opening)

        against = jnp.max(near * abs(carried[:, None] - travel), axis=1)
        growth = jnp.maximum(-steps.rate * duration, 0) + powers[1] * against
        growth += (powers[1] * (powers[1] - 1) + powers[0] * (powers[0] - 1)) * own
        count = jnp.maximum(against**2 / (grade.most_drift**2 * own), growth / MOST_GROWTH)
        graded = near.all(axis=1) & (may_slope | (stretches(steps) > 0))
        frozen = grade.slope_steps * (0.25 + jnp.sqrt(stretches(steps)))
        count = jnp.where(graded, np.pi / 2 * count + frozen, count)
        count = jnp.ceil(jnp.clip(jnp.nan_to_num(count), 1, 1e5))

        # What a step leaves of a jump is damped by those before it, but today's shows in gamma.
        weight = jnp.sqrt(duration / elapsed / count)
        spare = (grade.most_terms - grade.fewest_terms) // MORE_TERMS
        terms = grade.fewest_terms + MORE_TERMS * jnp.round(spare * weight).astype(int)
        counts = jnp.where(duration > 0, count, 0).astype(int)
        forwards = starts[None, :] + (jnp.cumsum(carried) - carried)[:, None]
        stages = Stage(cuts, are_fresh, forwards, ends, near, own, jnp.sqrt(gathered), terms)
        final_ends = ends[steps.length - 1] + abs(carried[steps.length - 1]) * np.array([-1, 1])
        return cls(
            stages,
            counts,
            jnp.cumsum(counts),
            graded,
            final_ends,
            powers,
            dynamics,
            elapsed[-1],
        )

    def split(self, splits: Array) -> "Plan":
        """With each graded substep cut in so many."""
        counts = self.counts * jnp.where(self.graded, splits, 1)
        return self._replace(counts=counts, stops=jnp.cumsum(counts))


def extent_of(grade: Grade, plan: Plan) -> Extent:
    """The root of the variance has normal tails. It starts from 0 only if paths may get there."""
    dynamics, mean = plan.dynamics, plan.dynamics.gathered(plan.life) / plan.life
    target = jnp.where(dynamics.reversion > 0, dynamics.long_variance, dynamics.variance)
    lowest, highest = jnp.minimum(dynamics.variance, target), jnp.maximum(dynamics.variance, target)
    reach = jnp.sqrt(grade.variance_reach * dynamics.variance_tail(plan.life))
    bottom = jnp.maximum(jnp.sqrt(lowest / _MARGIN) - reach, 0) ** 2
    bottom = jnp.where(bottom > 0.01 * mean, bottom, 0.0)
    # Over a short life the value is like one of a fixed variance, and so is singular at 0.
    mixing = plan.life * jnp.maximum(3 * dynamics.reversion, dynamics.vol_of_vol**2 / (2 * mean))
    knee = mean * grade.knee * jnp.clip(mixing, _LEAST_MIXING, 1)
    knee *= 1 + jnp.minimum(dynamics.feller_ratio, 10.0)
    return Extent(bottom, bottom + knee, (jnp.sqrt(_MARGIN * highest) + reach) ** 2)


def sizing_of(
    grade: Grade,
    plan: Plan,
    stage: Stage,
    frame: Frame,
    features: Features,
    drift: Array,
    duration: Array,
) -> Sizing:
    """For a substep, at whose start the value has these `features`."""
    dynamics, deviations = plan.dynamics, jnp.sqrt(features.variances)
    mean = dynamics.gathered(plan.life) / plan.life
    # On paths with no variance, a feature is blurred only by what the reversion adds.
    refill = dynamics.reversion * dynamics.long_variance / (dynamics.vol_of_vol + 1e-30)
    # Correlation makes it a front that lies aslant, and is the thinner the nearer to 1 or -1.
    bluntness = jnp.sqrt(jnp.maximum(1 - dynamics.correlation**2, 0))
    sharpness = jnp.clip(bluntness * refill * deviations / mean, grade.sharpest, 1)
    at_features = jnp.maximum(grade.at_feature * sharpness * deviations, _FINEST * stage.spread)
    places = jnp.append(features.places, stage.starts)
    opening, closing = (
        frame.before(-duration / 2, places),
        frame.before(duration / 2, places + drift * duration),
    )
    at_walls = grade.at_wall * jnp.minimum(jnp.sqrt(mean * plan.life), jnp.diff(frame.walls)[0])
    lows, highs = jnp.minimum(opening, closing), jnp.maximum(opening, closing)
    at_starts = _AT_START * grade.at_feature * stage.spread
    along_ladder = jnp.maximum(at_starts, jnp.diff(stage.starts)[0] / _ALONG_LADDER)
    return Sizing(
        lows=jnp.concatenate([lows, lows[-2:-1], frame.walls]),
        highs=jnp.concatenate([highs, highs[-1:], frame.walls]),
        sizes=jnp.append(
            at_features, jnp.array([at_starts, at_starts, along_ladder, at_walls, at_walls])
        ),
        growth=grade.growth * (0.4 + 0.6 * bluntness),
        middle=stage.starts.mean(),
        largest=_LOG_GROWTH * grade.at_feature / abs(plan.powers),
    )
