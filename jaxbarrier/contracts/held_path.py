"""The path of a scenario: the spot stays where it is."""

import numpy as np
from jax.typing import ArrayLike

from jaxbarrier.contracts.dates import SAME_DATE
from jaxbarrier.contracts.path import Path
from jaxbarrier.contracts.stretches import Side, Stretches, is_beyond
from jaxbarrier.markets.pair import AnyMarket, PairMarket


class HeldPath(Path):
    """The spots of a `market`, from a `start` until the market's time."""

    def __init__(self, market: AnyMarket, start: ArrayLike, *, is_closed: ArrayLike) -> None:
        super().__init__(start, market.time, is_closed=is_closed)
        spots = market.spots if isinstance(market, PairMarket) else [market.spot]
        self._spots = [np.asarray(spot) for spot in spots]

    def close_on(self, dates: np.ndarray, asset: int = 0) -> np.ndarray:
        return self._spots[asset][..., None]

    def touch_times(self, windows: Stretches) -> np.ndarray:
        side, start, end, first, last, _ = windows
        spot, opening = self.close_on(end), np.maximum(start, self.start[..., None])
        is_watched = (opening <= end + SAME_DATE) & self.is_seen(opening)
        times = np.where(is_beyond(side, spot, windows.level_at(opening)), opening, np.inf)
        if not np.array_equal(first, last):  # a sloped level may come to meet the spot
            with np.errstate(all="ignore"):
                meeting = start + (end - start) * np.log(spot / first) / np.log(last / first)
            meets = (times == np.inf) & is_beyond(side, spot, last) & self.is_seen(meeting)
            times = np.where(meets, meeting, times)
        return np.where(is_watched, times, np.inf)

    def extreme(self, side: Side, since: np.ndarray, until: np.ndarray) -> np.ndarray:
        has_begun = self.is_seen(np.maximum(self.start, since)[..., None])[..., 0]
        return np.where(has_begun, self._spots[0], np.nan)

    def time_inside(self, lower: np.ndarray, upper: np.ndarray, until: np.ndarray) -> np.ndarray:
        years = np.maximum(np.minimum(until, self.now) - self.start, 0)
        return np.where((lower < self._spots[0]) & (self._spots[0] < upper), years, 0.0)


class Today(HeldPath):
    """The spot as it stands. It can touch a level, also on a day that is not closed."""

    def __init__(self, market: AnyMarket, *, is_closed: ArrayLike) -> None:
        super().__init__(market, market.time, is_closed=is_closed)

    def is_seen(self, dates: np.ndarray) -> np.ndarray:
        return dates <= self.now[..., None] + SAME_DATE
