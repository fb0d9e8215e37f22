"""Chooses a surface's knots. They are tied to dates and strikes, and stay when prices move."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calibration._quotes import last_dates
from calibration._surface.options import Implied, Options
from calibration._surface.part import rounded
from jaxbarrier import LocalVol, Market
from jaxbarrier._internal import SAME_DATE, Batch, fields

_MOST_ROWS, _MOST_LEVELS = 64, 32
_SAME_LEVEL = 1e-4  # in log-price
_SHARP_BEND = 0.1  # in the logarithm of volatility


class Marks(NamedTuple):
    """The `dates` and the `prices` at which quotes tell of volatility: strikes and barriers."""

    dates: np.ndarray
    prices: np.ndarray


def interpolation(levels: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """The matrix that takes a row's values at `levels` to its values at `prices`."""
    knots = np.arange(len(levels))
    places = np.interp(np.log(prices), np.log(levels), knots)
    return np.maximum(1 - abs(places[:, None] - knots), 0)


def marks_of(batches: Sequence[Batch], market: Market) -> Marks:
    """Of the quotes that have a weight and have not expired."""
    dates, prices = [], []
    for _, quotes in batches:
        ends, known = last_dates(quotes, market), fields(quotes.contract, market)
        counts = (quotes.weight > 0) & (ends > market.time + SAME_DATE)
        named = [known[name].value for name in quotes.contract._price_fields if name in known]
        levels = np.hstack([np.reshape(x, (len(ends), -1)) for x in (np.zeros(len(ends)), *named)])
        is_level = (levels > 0) & np.isfinite(levels)
        is_level[:, 0], levels[:, 0] = ~is_level.any(axis=1), market.spot
        trades, places = np.nonzero(is_level & counts[:, None])
        dates.append(ends[trades])
        prices.append(levels[trades, places])
    return Marks(np.concatenate(dates), np.concatenate(prices))


def _distinct(values: np.ndarray, tolerance: float) -> np.ndarray:
    """Ascending, with the last of any that are as good as the same."""
    values = np.unique(values)
    cells = np.cumsum(np.append(0, np.minimum(np.diff(values) / tolerance, 1))) + 1e-9
    return values[np.append(np.diff(cells.astype(int)) > 0, True)]


def _thinned(values: np.ndarray, count: int) -> np.ndarray:
    """`count` places that span the `values`: closer where those are, but with no wide gap."""
    shares = 0.7 * np.linspace(0, 1, len(values)) + 0.3 * (values - values[0]) / np.ptp(values)
    return np.interp(np.linspace(0, 1, count), shares, values)


def _times(dates: np.ndarray, now: float) -> np.ndarray:
    """A row for each date. Of too many, those go that are closest to the one before."""
    times = _distinct(dates, SAME_DATE)
    while len(times) > _MOST_ROWS:
        logs = np.log(times - now)
        times = np.delete(times, 1 + np.argmin(logs[2:] - logs[:-2]))
    return times


def _filled(own: np.ndarray, others: Sequence[np.ndarray], count: int) -> np.ndarray:
    """`own`, and from each of the `others` in turn those that are farthest from any so far."""
    for offered in others:
        while len(own) < count:
            gaps = abs(offered[:, None] - own).min(axis=1)
            if gaps.max() < np.diff(offered).min(initial=np.inf) / 4:
                break
            own = np.append(own, offered[gaps.argmax()])
    own = np.sort(own)
    while len(own) < count:
        gaps = np.diff(own)
        own = np.insert(own, gaps.argmax() + 1, own[gaps.argmax()] + gaps.max() / 2)
    return own


def flat_surface(marks: Marks, now: float, vol: float) -> LocalVol:
    """A row for each date, with a knot at each of its prices, or a few among very many.

    All rows are as long as the longest. A short one borrows from those nearest in time.
    """
    times = _times(marks.dates, now)
    rows = np.searchsorted(times[:-1] + SAME_DATE / 2, marks.dates)
    logs = [_distinct(np.log(marks.prices[rows == i]), _SAME_LEVEL) for i in range(len(times))]
    logs = [_thinned(x, _MOST_LEVELS) if len(x) > _MOST_LEVELS else x for x in logs]
    width, ages = max(map(len, logs)), np.log(times - now)
    nearest = [[logs[i] for i in np.argsort(abs(ages - age), kind="stable")] for age in ages]
    levels = np.exp([_filled(own, others, width) for own, *others in nearest])
    return LocalVol(times, levels, np.full(levels.shape, vol))


def widened(surface: LocalVol, now: float, vol: float) -> LocalVol:
    """Flat at `vol`, with a further knot about a deviation beyond each end of each row.

    A call sees what lies beyond a barrier and a knock-out does not, so a fit of both needs it free.
    """
    levels = np.asarray(surface.levels)
    step = np.exp(rounded(vol) * np.sqrt(np.asarray(surface.times)[:, None] - now))
    levels = np.hstack([levels[:, :1] / step, levels, levels[:, -1:] * step])
    return LocalVol(surface.times, levels, np.full(levels.shape, vol))


def is_coarse(surface: LocalVol) -> bool:
    """Whether there is room for `halved`, and some value is far off the chord of its neighbours."""
    places, logs = np.log(np.asarray(surface.levels)), np.log(np.asarray(surface.values))
    if 2 * places.shape[1] - 1 > _MOST_LEVELS:
        return False
    shares = (places[:, 1:-1] - places[:, :-2]) / (places[:, 2:] - places[:, :-2])
    chords = logs[:, :-2] + shares * (logs[:, 2:] - logs[:, :-2])
    return bool(np.any(abs(logs[:, 1:-1] - chords) > _SHARP_BEND))


def halved(surface: LocalVol) -> LocalVol:
    """The same surface, with a further knot in the middle of each gap."""
    levels, values = np.asarray(surface.levels), np.asarray(surface.values)
    gaps = np.arange(1, levels.shape[1])
    return LocalVol(
        surface.times,
        np.insert(levels, gaps, np.sqrt(levels[:, :-1] * levels[:, 1:]), axis=1),
        np.insert(values, gaps, (values[:, :-1] + values[:, 1:]) / 2, axis=1),
    )


def first_guess(surface: LocalVol, options: Options, quoted: Implied, now: float) -> LocalVol:
    """On its knots, the smile of the nearest expiry, made steeper as a local volatility is."""
    counts, values = quoted.scale > 0, []
    lives = np.unique(options.life[counts])
    for time, levels in zip(np.asarray(surface.times), np.asarray(surface.levels), strict=True):
        own = np.flatnonzero(counts & (options.life == lives[abs(now + lives - time).argmin()]))
        own = own[np.argsort(options.strike[own])]
        central = quoted.vol[own[quoted.distance[own].argmin()]]
        smile = np.interp(np.log(levels), np.log(options.strike[own]), quoted.vol[own])
        values.append(smile * np.sqrt(np.clip(smile / central, 0.5, 4)))
    return surface.replace(values=np.array(values))
