"""The distance from a price to its extreme, and the panels that a backward pass needs for it.

For the extreme `E` of the prices `S` that are watched, and `side` 1 for the highest or -1 for the
lowest, the distance is `y = side * log(E / S)`. A lookback is worth `S u(t, y)`. With the share as
the unit of account (Babbs, 2000), `u` is discounted at the dividend yield, and `y` is a Brownian
motion with the drift `-side * (rate - dividend + vol**2 / 2)`. Whenever the price is watched, a
negative `y` becomes 0.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from jaxbarrier.formulas.convolution.backward import Date, dates_of
from jaxbarrier.formulas.convolution.layout import Layout, Needs, lay_out
from jaxbarrier.formulas.convolution.mesh import Resolution, most_panels
from jaxbarrier.formulas.convolution.steps import Claim, Steps
from jaxbarrier.formulas.convolution.today import from_before_today
from jaxbarrier.formulas.numerics.panels import evaluate_in_loop
from jaxbarrier.formulas.numerics.special import FAR, normal_cdf

_MANY_STEPS = 600


class Leg(NamedTuple):
    """Pays `(side * (fraction * E - S))+`; or with no `fraction`, the extreme `E` itself."""

    side: Array
    fraction: Array | None = None

    @property
    def bend(self) -> Array:
        """The distance above which it pays, if it has a fraction."""
        assert self.fraction is not None
        return -self.side * jnp.log(self.fraction)

    def paid(self, distance: Array) -> Array:
        """In shares."""
        if self.fraction is None:
            return jnp.exp(self.side * distance)
        excess = distance - self.bend
        return self.side * jnp.expm1(self.side * jnp.where(excess > 0, excess, 0.0))

    def expected(self, mean: Array, deviation: Array) -> Array:
        """What is `paid` on average, if the distance is normal."""
        grown = jnp.exp(self.side * mean + deviation * deviation / 2)
        if self.fraction is None:
            return grown
        score = (mean - self.bend) / deviation
        received = self.fraction * grown * normal_cdf(score + self.side * deviation)
        return self.side * (received - normal_cdf(score))

    @property
    def claim(self) -> Claim:
        kinks = jnp.zeros(0) if self.fraction is None else self.bend[None]
        powers = jnp.minimum(self.side, 0.0), jnp.maximum(self.side, 0.0)
        return Claim(Partial(Leg.paid, self), kinks, powers)


def steps_of_distance(steps: Steps, side: Array) -> Steps:
    """From those of the log-price, in which a lower level of 0 marks when it is watched."""
    variance = steps.vol * steps.vol
    dividend = steps.rate - steps.drift - variance / 2
    return steps._replace(drift=-side * (steps.drift + variance), rate=dividend)


def fine_enough(resolution: Resolution, steps: Steps) -> Resolution:
    """Panels grow more slowly than a barrier's, since the value rises steeply to their far end.

    And each step loses the same sliver of its Gaussian, so very many steps must each lose less.
    """
    resolution = resolution._replace(growth=resolution.growth * 2 / 3)
    if len(steps.duration) <= _MANY_STEPS:
        return resolution
    return resolution._replace(nodes=resolution.nodes + 8, reach=resolution.reach + 0.5)


def is_endless(distance: Array) -> Array:
    """Whether it is that to an extreme of 0 or infinity."""
    return abs(distance) > FAR / 2


def _ceiling(resolution: Resolution, steps: Steps, highest: Array) -> Array:
    """By step, a position from which no path gets down to the `highest` in it or afterwards."""
    to_come = lax.cumsum(steps.vol**2 * steps.live_duration, reverse=True)
    return lax.stop_gradient(highest + to_come) + resolution.reach * jnp.sqrt(
        lax.stop_gradient(to_come)
    )


class Walk(NamedTuple):
    """The `dates` of a pass, and the panels of `today` and of the `last` of them.

    Positions on panels are distances less `means`, of which the first is today's. On a date that is
    watched, the `inner` panels are those of the positive distances. The first such date is sure to
    end a `remote` distance, so that stands for an extreme of no prices at all.
    """

    dates: Date
    today: Layout
    last: Layout
    means: Array
    remote: Array
    is_feasible: Array

    @classmethod
    def of(
        cls,
        resolution: Resolution,
        steps: Steps,
        leg: Leg,
        starts: Array,
        *,
        has_window: bool,
        has_ceiling: bool,
    ) -> Self:
        """For paths from the distances `starts`, and from 0 on any later date.

        An upper fixing in the `steps` only asks for a cut there. With a ceiling, panels go up to
        where the extreme is sure to stand and the leg to pay, and the caller sees to the rest.
        """
        count, claim = steps.length, leg.claim
        # A path that is at 0 on some date is as one that began so far away.
        restarts = -jnp.append(0.0, jnp.cumsum(steps.drift * steps.live_duration))
        deviation = steps.final_deviation
        remote = lax.stop_gradient(restarts.min() - (resolution.reach + deviation) * deviation)
        starts = jnp.where(is_endless(starts), remote, jnp.nan_to_num(starts))
        places = lax.stop_gradient(jnp.concatenate([starts, restarts]))
        origin, spread = places.min(), places.max() - places.min()

        longer = from_before_today(steps._replace(on_date=0 * steps.fixing), resolution.reach)
        longer = longer._replace(fixing=longer.fixing.at[0, 1].set(steps.fixing[0, 1]))
        longer, means = longer.centred(origin)
        needs = Needs(claim.kinks - means[count + 1], claim.powers, has_window, beyond=True)
        if has_ceiling:
            highest = jnp.max(needs.kinks, initial=spread)
            needs = needs._replace(ceiling=_ceiling(resolution, longer, highest))
        layout = lay_out(longer, needs, spread, resolution)
        layout = layout._replace(inner=layout.inner.at[:, 1].set(layout.counts))
        today, last = (Layout(*(part[index] for part in layout)) for index in (0, count))
        return cls(
            dates=jax.tree.map(lambda rows: rows[1:], dates_of(resolution, longer, claim, layout)),
            today=today,
            last=last,
            means=means[1:],
            remote=remote,
            is_feasible=layout.counts.max() <= most_panels(len(longer.duration)),
        )

    def positions(self, starts: Array) -> Array:
        return jnp.where(is_endless(starts), self.remote, starts) - self.means[0]

    def panels_of(self, starts: Array) -> Array:
        """Today's panel for each of the `starts`."""
        passed = jnp.sum(self.today.cuts[None, 1:] <= self.positions(starts)[:, None], axis=1)
        return jnp.clip(passed, self.today.inner[0], self.today.inner[1] - 1)

    def read_off(self, polynomials: Array, starts: Array) -> "Local":
        """From the polynomial on the panel of each of the `starts`."""
        panels, cuts = self.panels_of(starts), self.today.cuts
        left, right = cuts[panels], cuts[panels + 1]
        stretch = 2 / jnp.where(right > left, right - left, 1.0)
        places = (self.positions(starts) - left) * stretch - 1
        polynomials = polynomials * jnp.where(self.is_feasible, 1.0, jnp.nan)
        return Local.of(Partial(evaluate_in_loop, polynomials.T), places, stretch)


class Local(NamedTuple):
    """A value in shares at some distances, and its first two derivatives in the distance."""

    value: Array
    slope: Array
    curvature: Array

    @classmethod
    def of(cls, function: Partial, places: Array, stretch: Array) -> Self:
        """Of an elementwise `function` of `places` that move `stretch` times as fast."""

        def with_slope(places: Array) -> tuple[Array, Array]:
            return jax.jvp(function, (places,), (stretch,))

        (value, slope), (_, curvature) = jax.jvp(with_slope, (places,), (stretch,))
        return cls(value, slope, curvature)
