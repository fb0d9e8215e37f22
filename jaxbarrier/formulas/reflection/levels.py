"""Panels of levels, for an integral of touch prices under a local volatility.

A place is `side * log(level / spot)`, which rises away from the extreme so far. The integrand
changes only where paths can get: in one range of places for a touch, and with a `fraction` in
another for the final price. Nothing here is differentiated.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.convolution.steps import Claim, Steps
from jaxbarrier.formulas.diffusion.reach import reach_of
from jaxbarrier.formulas.diffusion.surface import Smile, Surface
from jaxbarrier.formulas.reflection.walk import Leg, is_endless

MOST_PANELS = 64

_SPAN = 2.0  # deviations in a panel
_GROWTH = 1.5  # a panel's width over its distance from the spot
_WIDEST = 1.0  # in log-price, since a panel's nodes are spread in price
_SHORTEST = 0.25  # the share of its width that a panel keeps if it ends on a knot
_LOWEST = -18.0  # the log-price below which levels add nothing that counts


class _Scales(NamedTuple):
    """What sets the width of a panel. `years` are those for which each row of the `surface` holds.

    `shifts` take a level to the prices that decide its integrand, and `ranges` are by shift.
    """

    side: Array
    surface: Surface
    years: Array
    dividends: Array
    finest: Array
    shifts: Array
    ranges: Array

    @classmethod
    def of(cls, steps: Steps, surface: Surface, leg: Leg, depth: float) -> Self:
        growing = Claim(leg.claim.function, jnp.zeros(0), powers=(0.0, 1.0))
        reach = reach_of(steps, surface, growing, jnp.zeros(2), depth)
        lowest, highest = reach.edges(steps.length - 1, jnp.ones(2))[1]
        forward = reach.forward - reach.forward[steps.length]
        lowest = jnp.maximum(lowest + forward.min(), _LOWEST)
        highest += forward.max() - (0.0 if reach.losses is None else reach.losses.edges.min(0)[1])
        shifts = jnp.log(jnp.array([1.0] if leg.fraction is None else [1.0, leg.fraction]))
        ranges = jnp.sort(leg.side * (jnp.stack([lowest, highest])[None] - shifts[:, None]), axis=1)

        # Near the spot the integrand changes over the first step's deviation, or a drift's layer.
        vol, drift = surface.smile(jnp.asarray(0)).at(jnp.zeros(())), abs(steps.drift[0])
        finest = jnp.minimum(vol * jnp.sqrt(steps.duration[0]), 2 * vol * vol / drift)
        years = jnp.zeros(len(surface.vols)).at[surface.rows].add(steps.live_duration)
        dividends = jnp.zeros(()) if steps.drop is None else steps.drop.sum()
        return cls(leg.side, surface, years, dividends, finest, shifts, ranges)

    def _deviation(self, place: Array) -> Array:
        """That over the whole life, at the prices that decide this level. Dividends widen it."""
        prices = self.side * place + self.shifts
        vols = jax.vmap(Smile.at, in_axes=(0, None))(
            Smile(self.surface.knots, self.surface.vols), prices
        )
        return jnp.min(jnp.sqrt(self.years @ vols**2) * (1 + self.dividends * jnp.exp(-prices)))

    def _at_sharpest_knot(self, place: Array, width: Array) -> Array:
        """Where to end a panel of at most that `width`. The integrand is not smooth at a knot."""
        knots, vols = self.surface.knots, self.surface.vols
        slopes = jnp.pad(jnp.nan_to_num(jnp.diff(vols) / jnp.diff(knots)), ((0, 0), (1, 1)))
        bends = self.years[:, None] * abs(jnp.diff(slopes))
        places = self.side * (knots[None] - self.shifts[:, None, None])
        is_within = (places > place + _SHORTEST * width) & (places < place + width)
        bends = jnp.where(is_within, bends[None], 0.0)
        return jnp.where(bends.max() > 0, places.ravel()[bends.argmax()], place + width)

    def following(self, place: Array) -> Array:
        """The end of the panel that starts at this `place`. One panel crosses a gap."""
        graded = jnp.where(place < 0, -place * _GROWTH / (1 + _GROWTH), place * _GROWTH)
        width = jnp.minimum(jnp.maximum(graded, _SPAN * self.finest), _WIDEST)
        width = jnp.minimum(width, _SPAN * self._deviation(place))
        width = jnp.minimum(width, _SPAN * self._deviation(place + width))
        next_range = jnp.min(self.ranges[:, 0], where=self.ranges[:, 1] > place, initial=np.inf)
        return jnp.maximum(self._at_sharpest_knot(place, width), next_range)


def cuts_beyond(
    steps: Steps, surface: Surface, leg: Leg, start: Array, depth: float
) -> tuple[Array, Array]:
    """Places from the `start` on, until paths are `depth` deviations away; and the panels' count.

    With no extreme so far, they start where a touch is sure. The count exceeds `MOST_PANELS` if
    those do not suffice.
    """
    steps, surface, leg, start = lax.stop_gradient((steps, surface, leg, start))
    scales = _Scales.of(steps, surface, leg, depth)
    start = jnp.where(is_endless(start) & (start < 0), scales.ranges.min(), start)

    def unfinished(state: tuple[Array, Array]) -> Array:
        count, cuts = state
        return (count <= MOST_PANELS) & (cuts[count] < scales.ranges.max())

    def add_panel(state: tuple[Array, Array]) -> tuple[Array, Array]:
        count, cuts = state
        return count + 1, cuts.at[count + 1].set(scales.following(cuts[count]))

    first = jnp.asarray(0), jnp.full(MOST_PANELS + 2, start)
    count, cuts = lax.while_loop(unfinished, add_panel, first)
    return cuts, count
