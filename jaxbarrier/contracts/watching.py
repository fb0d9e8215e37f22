"""When a lookback looks at the price: always, on `fixings`, or over a `window`."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from jax import Array

from jaxbarrier._checks import (
    InputError,
    Numbers,
    Rule,
    array_library,
    finite,
    increasing,
    on_host,
)
from jaxbarrier.contracts.base import FEWEST_DATES
from jaxbarrier.contracts.choices import Flag, select
from jaxbarrier.contracts.dates import SAME_DATE
from jaxbarrier.contracts.path import Path
from jaxbarrier.contracts.schedule import SHORTEST_GAP
from jaxbarrier.contracts.stretches import Side
from jaxbarrier.markets.mortality import Mortality
from jaxbarrier.runtime.padding import long_past, padded_size, with_filler_first

Window = Sequence[Numbers]
"""A start and an end. Each broadcasts over a batch on its own."""

ON_FIXINGS, OVER_A_WINDOW = " on fixings", " over a window"
"""A lookback's variants in the table of methods."""

EXTREMES = ("extreme", "high", "low")
_FILLER_BEFORE = -1e5  # years: `long_past` dates are earlier, and real ones later


def none_so_far(on_highest: Flag) -> Any:
    """The extreme of no prices at all, which any price replaces."""
    return select(on_highest, np.float64(0), np.float64(np.inf))


def is_a_price(extreme: Any) -> Any:
    return (extreme > 0) & (extreme < np.inf)


def check_watching(owner: str, fixings: Numbers | None, window: Window | None) -> None:
    if window is None:
        return
    if fixings is not None:
        raise InputError(owner, "fixings", "and window are both given: give one")
    if isinstance(window, str) or not np.iterable(window) or len(window) != 2:
        problem = f"is {window!r}, but must be a pair (start, end), of which each may be an array"
        raise InputError(owner, "window", problem)


class Seen(NamedTuple):
    """The `extreme` of a path, and the first date that needs a price and has none. Else NaN."""

    extreme: np.ndarray
    missing_date: np.ndarray


class Watching(NamedTuple):
    """A lookback's `fixings` or its `window`. With neither, it is always watched."""

    fixings: Array | None
    window: tuple[Array, Array] | None

    @classmethod
    def of(cls, fields: Any) -> Self:
        return cls(fields.fixings, fields.window)

    @property
    def is_always(self) -> bool:
        return self.fixings is None and self.window is None

    @property
    def first_date(self) -> Any:
        if self.window is not None:
            return self.window[0]
        assert self.fixings is not None
        is_real = self.fixings > _FILLER_BEFORE
        return array_library(self.fixings).where(is_real, self.fixings, np.inf).min(axis=-1)

    def rules(self, expiry: Any) -> Iterator[Rule]:
        """A death may come before any of the dates."""
        last = np.array(np.inf) if isinstance(expiry, Mortality) else expiry
        late = "must not be after expiry"
        if (fixings := self.fixings) is not None:
            yield finite("fixings", fixings)
            yield increasing("fixings", fixings, SHORTEST_GAP)
            holds = fixings <= last[..., None] + SAME_DATE
            yield Rule("fixings", fixings, holds, late, last[..., None])
        if self.window is not None:
            start, end = self.window
            yield finite("window[0]", start)
            yield finite("window[1]", end)
            demand = "a window must end after it starts: for one date, give fixings. Its start"
            yield Rule("window[1]", end, end > start + SHORTEST_GAP, demand, start)
            yield Rule("window[1]", end, end <= last + SAME_DATE, late, last)

    def padded(self) -> Self:
        """After idle fixings of long ago."""
        if self.fixings is None:
            return self
        fixings, count = on_host(self.fixings), self.fixings.shape[-1]
        size = padded_size(count, FEWEST_DATES)
        filler = long_past(fixings, size - count)
        padded: Any = with_filler_first(fixings, filler, count, size)
        return self._replace(fixings=padded)

    def seen_on(self, path: Path, side: Side) -> Seen:
        """For concrete `fixings` or a concrete `window`."""
        if self.window is not None:
            return _in_window(path, side, *map(np.asarray, self.window))
        return _on_fixings(path, side, np.asarray(self.fixings))


def _on_fixings(path: Path, side: Side, dates: np.ndarray) -> Seen:
    closes, counts = path.close_on(dates), path.is_seen(dates) & path.has_begun_by(dates)
    further = np.fmin if side == "lower" else np.fmax
    return Seen(
        extreme=further.reduce(np.where(counts, closes, np.nan), axis=-1),
        missing_date=np.fmin.reduce(np.where(counts & np.isnan(closes), dates, np.nan), axis=-1),
    )


def _in_window(path: Path, side: Side, start: np.ndarray, end: np.ndarray) -> Seen:
    """One that opens and closes between two observations lacks a price."""
    found = path.extreme(side, since=start, until=end)
    found = np.where(path.has_begun_by(end[..., None])[..., 0], found, np.nan)
    is_within = (path.is_due(start[..., None]) & path.is_due(end[..., None]))[..., 0]
    return Seen(found, missing_date=np.where(is_within & np.isnan(found), end, np.nan))
