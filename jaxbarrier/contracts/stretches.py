"""Where and when a contract's barriers stand."""

from typing import Any, Literal, NamedTuple

import numpy as np
from jax.typing import ArrayLike

Side = Literal["lower", "upper"]


def is_beyond(side: Side, price: Any, level: Any) -> np.ndarray:
    """Whether the `price` touches that `level`. NaN touches none."""
    return price <= level if side == "lower" else price >= level


class Stretches(NamedTuple):
    """On the last axis: barriers that run from `first` at the `start` to `last` at the `end`.

    A fixing starts and ends at once. `cuts` are dates that divide a single stretch into periods.
    """

    side: Side
    start: np.ndarray
    end: np.ndarray
    first: np.ndarray
    last: np.ndarray
    cuts: np.ndarray | None = None

    @classmethod
    def of(
        cls, side: Side, start: ArrayLike, end: ArrayLike, first: ArrayLike, last: ArrayLike
    ) -> "Stretches":
        start, end, first, last = np.broadcast_arrays(*np.atleast_1d(start, end, first, last))
        return cls(side, start, end, first, last)

    @classmethod
    def flat(cls, side: Side, start: ArrayLike, end: ArrayLike, level: ArrayLike) -> "Stretches":
        """For a `level` that is one number a trade."""
        level = np.asarray(level)[..., None]
        return cls.of(side, start, end, level, level)

    @property
    def are_fixings(self) -> bool:
        return np.array_equal(self.start, self.end)

    @property
    def is_on(self) -> np.ndarray:
        return (self.first > 0) & (self.first < np.inf)

    def periods(self) -> "Stretches":
        """With a stretch for each period between its `cuts`."""
        if self.cuts is None:
            return self
        return self.of(self.side, self.cuts[..., :-1], self.cuts[..., 1:], self.first, self.last)

    def level_at(self, time: np.ndarray) -> np.ndarray:
        """It moves linearly in log-price."""
        if np.array_equal(self.first, self.last):
            return self.first
        with np.errstate(all="ignore"):  # a level that is switched off has no slope
            share = (time - self.start) / (self.end - self.start)
            moved = self.first * (self.last / self.first) ** np.maximum(share, 0)
        return np.where((self.first == self.last) | (share >= 1), self.last, moved)
