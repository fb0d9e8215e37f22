"""The plain numbers that describe a schedule to the convolution."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxbarrier.formulas.numerics.special import FAR

OFF = np.array([-FAR, FAR])
"""A lower and an upper level that are both switched off."""


class Steps(NamedTuple):
    """The `length` steps between neighbouring dates. Entries beyond them are harmless padding.

    Levels are log-prices, with a column for the lower and the upper side; `-FAR` and `FAR` switch
    a side off. A barrier runs straight from `opening` to `closing`, and `fixing` is looked at when
    the step ends. `on_touch` is paid for a touch within the step, discounted at `touch_rate`.
    `on_date` is paid when it ends beyond its fixing or beyond the next opening. If `pays` is
    given and false, those two are known to be nothing, and no time is spent on them.

    With an `event`, the fixing ends no path. `event(columns, one, below, above)` then takes the
    value from just after the step's end to just before it, where `one` is the constant 1 and the
    flags say which level is passed. Its bound arguments have a first axis over the steps.

    With a `drop`, the price falls by so much as the step ends, in units of the price at the
    log-price 0. The closing barriers, the fixing and the next opening all see the dropped price.
    `on_drop` is taken off `on_date` for each unit by which it then lies below the lower barrier.
    """

    length: Array
    duration: Array
    drift: Array
    vol: Array
    rate: Array
    opening: Array
    closing: Array
    fixing: Array
    on_touch: Array | None = None
    touch_rate: Array | None = None
    on_date: Array | None = None
    pays: Array | None = None
    event: Partial | None = None
    drop: Array | None = None
    on_drop: Array | None = None

    @property
    def final_deviation(self) -> Array:
        live = jnp.arange(len(self.duration)) < self.length
        return jnp.sqrt(jnp.where(live, self.vol**2 * self.duration, 0).sum())

    @property
    def live_duration(self) -> Array:
        """With 0 for the padding."""
        return jnp.where(np.arange(len(self.duration)) < self.length, self.duration, 0.0)

    def without_levels(self, is_free: Array) -> "Steps":
        """With every barrier and fixing switched off, if it `is_free`."""
        opening, closing, fixing = (
            jnp.where(is_free, OFF[None], x) for x in (self.opening, self.closing, self.fixing)
        )
        return self._replace(opening=opening, closing=closing, fixing=fixing)

    def cuts(self) -> tuple[Array, Array]:
        """By step and side: where its final value is cut off, and whether it is rough there."""
        goes_on = (np.arange(len(self.duration)) < self.length - 1)[:, None]
        following = jnp.where(goes_on, jnp.roll(self.opening, -1, axis=0), OFF[None])
        inwards = np.array([[1.0, -1.0]])
        cuts = jnp.where(inwards * self.fixing > inwards * following, self.fixing, following)
        cuts = jnp.where(inwards * self.closing > inwards * cuts, self.closing, cuts)
        are_fresh = (abs(cuts - following) > 1e-12) | (abs(cuts - self.closing) > 1e-12)
        are_fresh |= jnp.any(abs(self.fixing) < FAR / 2, axis=1, keepdims=True)  # payments change
        return cuts, are_fresh & (abs(cuts) < FAR / 2)

    def barriers_within(self, ranges: Array) -> Array:
        """By step and side, whether the barrier comes inside that end of the step's range."""
        lower = jnp.maximum(self.opening, self.closing)[:, 0]
        upper = jnp.minimum(self.opening, self.closing)[:, 1]
        return jnp.stack([lower > ranges[:, 0], upper < ranges[:, 1]], axis=1)

    def centred(self, origin: Array) -> tuple["Steps", Array]:
        """With levels measured from the mean path that starts at `origin`; and that path."""
        means = origin + jnp.cumsum(jnp.concatenate([jnp.zeros(1), self.drift * self.duration]))
        steps = self._replace(
            opening=self.opening - means[:-1, None],
            closing=self.closing - means[1:, None],
            fixing=self.fixing - means[1:, None],
        )
        return steps, means


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Claim:
    """What survivors get: `function` of the last log-price, smooth between `kinks`.

    It grows like the price to a power between the two `powers`. `opaque` marks a function whose
    smoothness is not known, and so must be checked.
    """

    function: Partial
    kinks: Array
    powers: tuple[Array | float, Array | float]
    opaque: bool = field(default=False, metadata={"static": True})
