"""A path that is known by its daily closes, highs and lows."""

from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from jax.typing import ArrayLike

from jaxbarrier.contracts.dates import JUST_BEFORE, SAME_DATE
from jaxbarrier.contracts.path import Path
from jaxbarrier.contracts.stretches import Side, Stretches, is_beyond

_NUMBERS_AT_ONCE = 2**18
_SIGNS = {"lower": 1.0, "upper": -1.0}  # with them, a high is the least of some numbers too


class Observed(NamedTuple):
    """Prices at rising `times`, which a batch shares. A pair's `closes` have a row for each asset.

    A close is the price at its time. The high and the low are those of the day that it ends.
    """

    times: np.ndarray
    closes: np.ndarray
    highs: np.ndarray
    lows: np.ndarray


def only(observed: Observed, wanted: np.ndarray) -> Observed:
    return Observed(*(np.asarray(column, float)[..., wanted] for column in observed))


class _Minima:
    """Answers questions on any run of the `values` in a number of steps that is its logarithm."""

    def __init__(self, values: np.ndarray) -> None:
        self._count = len(values)
        self._rows = [np.append(values, np.inf)]  # row k: the least of 2**k values from each on
        for power in range(self._count.bit_length() - 1):
            row = self._rows[-1]
            self._rows.append(np.minimum(row, row[self._ahead(np.arange(len(row)), power)]))

    def _ahead(self, index: np.ndarray, power: int) -> np.ndarray:
        return np.minimum(index + 2**power, self._count)

    def first_down_to(self, level: np.ndarray, index: np.ndarray) -> np.ndarray:
        """The first place from `index` on whose value is at most the `level`, or their count."""
        for power, row in reversed(list(enumerate(self._rows))):
            index = np.where(row[index] > level, self._ahead(index, power), index)
        return index

    def least(self, index: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """That of the values from `index` until before `stop`, or infinity."""
        found = np.array(np.inf)
        for power, row in reversed(list(enumerate(self._rows))):
            fits = index + 2**power <= stop
            found = np.where(fits, np.minimum(found, row[index]), found)
            index = np.where(fits, index + 2**power, index)
        return found


class _Days(NamedTuple):
    """The observations from `first` until before `stop`. Those before `whole` are a close alone."""

    first: np.ndarray
    whole: np.ndarray
    stop: np.ndarray


class ObservedPath(Path):
    """Only an observed price touches a barrier.

    On the `start` date the close alone counts, unless the path takes that `whole_first_day`.
    """

    def __init__(
        self,
        observed: Observed,
        start: ArrayLike,
        now: float,
        *,
        is_closed: bool,
        whole_first_day: bool = False,
    ) -> None:
        super().__init__(start, now, is_closed=is_closed)
        self._observed = only(observed, np.asarray(observed.times) <= now + SAME_DATE)
        self._whole_first_day = whole_first_day
        # Each ends with an entry for "no observation".
        self._times = np.append(self._observed.times, np.inf)
        self._closes = [np.append(row, np.nan) for row in np.atleast_2d(self._observed.closes)]

    def from_start(self, start: ArrayLike) -> Self:
        """The same prices, for other trades."""
        other = copy(self)
        other.start = np.asarray(start)
        return other

    def _ranges(self, side: Side) -> np.ndarray:
        return self._observed.lows if side == "lower" else self._observed.highs

    @cached_property
    def _minima(self) -> dict[str, _Minima]:
        lows, highs = self._observed.lows, self._observed.highs
        return {"lower": _Minima(lows), "upper": _Minima(-highs)}

    def _days(self, opens: ArrayLike, closes: ArrayLike) -> _Days:
        """Those on which a window is watched. The range of its first day precedes its opening."""
        start, times = self.start[..., None], self._observed.times
        opens = np.maximum(opens, -np.inf if self._whole_first_day else start)
        first = np.searchsorted(times, opens - SAME_DATE)
        # The margin holds an opening that was moved back when its date was settled.
        whole = np.searchsorted(times, opens + 2 * JUST_BEFORE, side="right")
        return _Days(first, whole, np.searchsorted(times, np.add(closes, SAME_DATE), side="right"))

    def is_unobserved(self, windows: Stretches) -> np.ndarray:
        """Whether each opens and closes on the path, between two observations."""
        days = self._days(windows.start, windows.end)
        return self.is_due(windows.start) & self.is_due(windows.end) & (days.first >= days.stop)

    def close_on(self, dates: np.ndarray, asset: int = 0) -> np.ndarray:
        if asset >= len(self._closes):
            return np.full(dates.shape, np.nan)
        index = np.searchsorted(self._observed.times, dates - SAME_DATE)
        return np.where(self._times[index] <= dates + SAME_DATE, self._closes[asset][index], np.nan)

    def _first_on_slopes(self, windows: Stretches, days: _Days, found: np.ndarray) -> np.ndarray:
        """`found`, with the first day whose range touches each window that is sloped."""
        start, end, first, last, index, stop, found = np.broadcast_arrays(
            windows.start, windows.end, windows.first, windows.last, days.whole, days.stop, found
        )
        is_sloped, found = first != last, np.where(first != last, stop, found)
        places = np.flatnonzero(is_sloped & (index < stop))
        lines = np.array([part.flat[places] for part in (start, end, first, last)])
        index, stop = index.flat[places], stop.flat[places]
        while len(places):
            levels = Stretches.of(windows.side, *lines).level_at(self._times[index])
            touches = is_beyond(windows.side, self._ranges(windows.side)[index], levels)
            found.flat[places[touches]] = index[touches]
            left = ~touches & (index + 1 < stop)
            places, lines, index, stop = places[left], lines[:, left], index[left] + 1, stop[left]
        return found

    def touch_times(self, windows: Stretches) -> np.ndarray:
        side, days = windows.side, self._days(windows.start, windows.end)
        index = self._minima[side].first_down_to(_SIGNS[side] * windows.first, days.whole)
        if not np.array_equal(windows.first, windows.last):
            index = self._first_on_slopes(windows, days, index)
        opening_level = windows.level_at(self._times[days.first])
        at_opening = is_beyond(side, self._closes[0][days.first], opening_level)
        index = np.where(at_opening, days.first, index)
        return np.where(index < days.stop, self._times[index], np.inf)

    def extreme(self, side: Side, since: np.ndarray, until: np.ndarray) -> np.ndarray:
        sign, days = _SIGNS[side], self._days(since[..., None], until[..., None])
        of_ranges = self._minima[side].least(days.whole, days.stop)
        least = np.minimum(of_ranges, sign * self._closes[0][days.first])
        return np.where(days.first < days.stop, sign * least, np.nan)[..., 0]

    def time_inside(self, lower: np.ndarray, upper: np.ndarray, until: np.ndarray) -> np.ndarray:
        """A close stands for the time since the one before, and the last one also until now."""
        edges = np.concatenate([[-np.inf], self._times])
        closes = np.append(self._observed.closes, self._observed.closes[-1:])
        stop = np.maximum(np.minimum(until, self.now), self.start)
        lower, upper, start, stop = (
            part[..., None] for part in np.broadcast_arrays(lower, upper, self.start, stop)
        )
        total, size = np.zeros(stop.shape[:-1]), max(_NUMBERS_AT_ONCE // max(stop.size, 1), 16)
        for first in range(0, len(closes), size):
            prices = closes[first : first + size]
            lengths = np.diff(np.clip(edges[first : first + len(prices) + 1], start, stop))
            total += (lengths * ((lower < prices) & (prices < upper))).sum(axis=-1)
        return total
