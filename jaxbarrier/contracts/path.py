"""What a contract may ask of a path of prices, and what it answers.

`Contract._through(path)` holds a kind's rules once, for an observed history and for a scenario.
All is NumPy, with the axes of a batch first. `dates` and stretches have one more, the last.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxbarrier.contracts.dates import SAME_DATE
from jaxbarrier.contracts.payoffs import Custom, Payoff
from jaxbarrier.contracts.stretches import Side, Stretches, is_beyond


class Path(ABC):
    """Prices from a `start` until `now`, each of which may be one a trade.

    The dates from the `start` on fall due on it, but `now` only where that day `is_closed`.
    """

    def __init__(self, start: ArrayLike, now: ArrayLike, *, is_closed: ArrayLike) -> None:
        self.start, self.now = np.asarray(start), np.asarray(now)
        self._past_before = (self.now + np.where(is_closed, SAME_DATE, -SAME_DATE))[..., None]

    def is_past(self, dates: np.ndarray) -> np.ndarray:
        return dates < self._past_before

    def is_seen(self, dates: np.ndarray) -> np.ndarray:
        """Whether their prices can touch a level."""
        return self.is_past(dates)

    def has_begun_by(self, dates: np.ndarray) -> np.ndarray:
        return dates >= self.start[..., None] - SAME_DATE

    def is_due(self, dates: np.ndarray) -> np.ndarray:
        """Whether the path settles them. It takes earlier ones as settled already."""
        return self.is_past(dates) & self.has_begun_by(dates)

    @abstractmethod
    def close_on(self, dates: np.ndarray, asset: int = 0) -> np.ndarray:
        """NaN for a date that has none."""

    @abstractmethod
    def touch_times(self, windows: Stretches) -> np.ndarray:
        """When each of these always watched barriers is first touched, or infinity."""

    @abstractmethod
    def extreme(self, side: Side, since: np.ndarray, until: np.ndarray) -> np.ndarray:
        """The lowest or the highest price between those times, or NaN if there is none."""

    @abstractmethod
    def time_inside(self, lower: np.ndarray, upper: np.ndarray, until: np.ndarray) -> np.ndarray:
        """The years spent strictly between these levels."""


class Touch(NamedTuple):
    """The first touch of any barrier, and the first fixing before it that has no price.

    Where there is none, its time is infinity.
    """

    time: np.ndarray
    is_lower: np.ndarray
    missing_date: np.ndarray

    @classmethod
    def first(cls, barriers: Iterable[Stretches], path: Path) -> Self:
        """Of two sides that are touched on one date, the lower counts."""
        firsts: dict[Side, Any] = {"lower": np.inf, "upper": np.inf}
        missing: Any = np.inf
        for stretches in barriers:
            if stretches.are_fixings:
                dates, closes = stretches.end, path.close_on(stretches.end)
                counts = path.is_seen(dates) & path.has_begun_by(dates) & stretches.is_on
                touches = counts & is_beyond(stretches.side, closes, stretches.first)
                times = np.where(touches, dates, np.inf)
                unpriced = np.where(counts & np.isnan(closes), dates, np.inf)
                missing = np.minimum(missing, unpriced.min(axis=-1))
            else:
                times = path.touch_times(stretches)
            firsts[stretches.side] = np.minimum(firsts[stretches.side], times.min(axis=-1))
        time = np.minimum(firsts["lower"], firsts["upper"])
        is_lower = firsts["lower"] <= firsts["upper"] + SAME_DATE
        return cls(time, is_lower, np.where(missing < time, missing, np.inf))

    @property
    def happens(self) -> np.ndarray:
        return self.time < np.inf

    def by(self, deadline: Any) -> Self:
        """Without the touches that come later."""
        return self._replace(time=np.where(self.time <= deadline, self.time, np.inf))

    def unless(self, is_unwatched: Any) -> Self:
        """Without those of the trades whose barriers no longer matter."""
        time, missing = (np.where(is_unwatched, np.inf, x) for x in (self.time, self.missing_date))
        return self._replace(time=time, missing_date=missing)


class Lived(NamedTuple):
    """What a path did to each trade. The arrays broadcast, and a time is NaN if there is none.

    `terms` are the arguments that hold history, with choices as numbers. `end_time` is when it
    came to have nothing left to pay. `missing_date` is the first that needs a price and has none.
    A trade `is_void` if it has ended in a way that its terms cannot say.
    """

    terms: dict[str, Any]
    paid: Any
    end_time: Any
    missing_date: Any
    touch_time: Any = np.nan
    is_void: Any = np.False_

    def after(self, touch: Touch, *, paid: Any, ends: Any, start: np.ndarray) -> Self:
        """With a `touch` on the way, for which so much is `paid` at once.

        A trade that `ends` early does so at that touch, or else had by the path's `start`.
        """
        early_end = np.where(ends, np.where(touch.happens, touch.time, start), np.nan)
        unpriced = np.where(touch.missing_date < np.inf, touch.missing_date, np.nan)
        return self._replace(
            paid=self.paid + np.where(touch.happens, paid, 0.0),
            end_time=np.fmin(self.end_time, early_end),
            missing_date=np.fmin(self.missing_date, unpriced),
            touch_time=np.where(touch.happens, touch.time, np.nan),
        )


class Settlement(NamedTuple):
    """A contract's last `date`, and whether it `is_due` on the `path`."""

    path: Path
    date: np.ndarray
    is_due: np.ndarray

    @classmethod
    def on(cls, path: Path, date: np.ndarray) -> Self:
        return cls(path, date, path.is_due(date[..., None])[..., 0])

    def price(self, asset: int = 0) -> np.ndarray:
        return self.path.close_on(self.date[..., None], asset)[..., 0]

    def worth_of(self, payoff: Payoff, is_live: Any = True) -> np.ndarray:
        return payout(payoff, self.price(), self.is_due & is_live)

    def pays(self, amount: Any, **terms: Any) -> Lived:
        """For a contract that pays this `amount` then. NaN means that it lacks a price."""
        paid = np.where(self.is_due, amount, 0.0)
        is_over = self.path.is_past(self.date[..., None])[..., 0]
        return Lived(
            terms,
            paid,
            end_time=np.where(is_over, self.date, np.nan),
            missing_date=np.where(np.isnan(paid), self.date, np.nan),
        )


def _custom_payout(payoff: Custom, price: np.ndarray, is_due: np.ndarray) -> np.ndarray:
    price, is_due = np.broadcast_arrays(price, is_due)
    amounts, is_known = np.where(is_due, np.nan, 0.0), is_due & (price > 0)
    if is_known.any():
        amounts[is_known] = jax.vmap(payoff._frozen)(price[is_known])
    if len(bad := price[is_known & ~np.isfinite(amounts)]):
        raise ValueError(f"the Custom payoff is not finite at the final price {bad[0]}")
    return amounts


def payout(payoff: Payoff, price: np.ndarray, is_due: np.ndarray) -> np.ndarray:
    """What the `payoff` pays where it `is_due`, and else 0. It is NaN if it needs a NaN `price`."""
    if not is_due.any():
        return np.zeros(is_due.shape)
    if isinstance(payoff, Custom):
        return _custom_payout(payoff, price, is_due)
    general: Any = payoff._general()
    is_outside = (price <= general.above) | (price >= general.below)
    is_unsure = np.isnan(price) & ((general.above > 0) | (general.below < np.inf))
    amount = np.where(is_outside, 0.0, general.scale * price**general.power + general.cash)
    return np.where(is_due, np.where(is_unsure, np.nan, amount), 0.0)
