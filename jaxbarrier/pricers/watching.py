"""Where a lookback stands today among its fixings, or in its window. For one schedule."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier._terms import unchecked, with_fields
from jaxbarrier.contracts.choices import select
from jaxbarrier.contracts.lookbacks import FixedLookback, Lookback
from jaxbarrier.contracts.schedule import Fixings, Windows
from jaxbarrier.contracts.watching import is_a_price
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.lookbacks import further
from jaxbarrier.pricers.same_date import instant_until, is_after, is_same


class Watch(NamedTuple):
    """A lookback's `fixings` or its `window`, and what they mean for today's spot.

    The spot counts if today `is_watched`. A window that `is_open` today may be `closing`. If today
    is a fixing, a window's end or the expiry, then the `instant` is the vanished wait for it.
    """

    fixings: Array | None
    window: tuple[Array, Array] | None
    is_watched: Array
    is_open: Array
    is_closing: Array
    instant: Array

    @classmethod
    def of(cls, contract: Lookback, now: Array, expiry: Array) -> Self:
        """One that is always watched has a window that is open until its `expiry`."""
        if (fixings := contract.fixings) is not None:
            never, is_today = jnp.asarray(False), is_same(fixings, now).any()
            instant = instant_until(jnp.append(expiry, fixings), now)
            return cls(fixings, None, is_today, never, never, instant)
        start, end = contract.window or (jnp.minimum(now, expiry) - 1, expiry)
        is_open = ~is_after(start, now) & ~is_after(now, end)
        instant = instant_until(jnp.stack([expiry, end]), now)
        return cls(None, (start, end), is_open, is_open, is_same(end, now), instant)

    def barriers(self, lower: Array, upper: Array | None) -> tuple[Windows | None, Fixings | None]:
        """Those levels, whenever the price is watched."""
        levels = {"lower": lower, "upper": upper}
        if self.window is None:
            return None, unchecked(Fixings, times=self.fixings, **levels)
        starts, ends = (date[None] for date in self.window)
        flat = {"lower_end": None, "upper_end": None}
        return unchecked(Windows, starts=starts, ends=ends, **levels, **flat), None

    def on_the_day(self, market: Market) -> Market:
        """With the `instant` gone by."""
        return with_fields(market, {"time": market.time + self.instant})


class Sides(NamedTuple):
    """For each extreme, or for one of them: its `side`, 1 or -1, and its `level` by trade.

    That is the extreme so far, or a fixed strike that lies beyond it. Today's spot is not in it,
    and it is 0 or infinity if there is none.
    """

    side: Array
    level: Array

    @classmethod
    def of(cls, contract: Lookback, spot: Array, watch: Watch) -> Self:
        """In an open window Greeks hold the extreme fixed, also where it is left to be the spot."""
        sides, levels = [], []
        for extreme in contract._extremes(contract):
            side, level = select(extreme.on_highest, 1.0, -1.0), extreme.or_none_so_far
            level = jnp.where(watch.is_open & ~is_a_price(level), lax.stop_gradient(spot), level)
            if isinstance(contract, FixedLookback):
                level = further(side, level, contract.payoff.strike)
            sides.append(side)
            levels.append(level)
        return cls(jnp.array(sides), jnp.stack(levels))

    def is_passed(self, spot: Array, watch: Watch) -> Array:
        """For one extreme, whether today's spot replaces it.

        On a tie the level keeps the risk. But in a window a spot on its extreme is sure to pass it,
        so in the limit, as that closes, the spot has the risk.
        """
        ties = watch.is_closing & (spot == self.level)
        return watch.is_watched & ((self.side * (spot - self.level) > 0) | ties)
