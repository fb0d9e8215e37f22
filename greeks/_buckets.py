"""Sums of vega by expiry and strike, on a grid that is small enough to read."""

from typing import NamedTuple

import numpy as np

_TAIL = 0.01  # the share of all vega that may lie beyond each end of the strikes
_ROUND_STEPS = np.array([1, 2, 2.5, 5, 10])


class Buckets(NamedTuple):
    """`sums[i, j]` is for the expiries from `firsts[i]` to `lasts[i]`, and the strikes nearest
    `strikes[j]`. It is NaN where there is no quote.
    """

    firsts: np.ndarray
    lasts: np.ndarray
    strikes: np.ndarray
    sums: np.ndarray


def _round_strikes(strikes: np.ndarray, vegas: np.ndarray, most: int) -> np.ndarray:
    """The strikes themselves if they are few, and else evenly spaced ones where the vega lies."""
    if len(distinct := np.unique(strikes)) <= most:
        return distinct
    order = np.argsort(strikes)
    shares = np.cumsum(abs(vegas[order]) if vegas.any() else np.ones(len(order)))
    low, high = strikes[order][np.searchsorted(shares / shares[-1], [_TAIL, 1 - _TAIL])]
    if len(inner := distinct[(distinct >= low) & (distinct <= high)]) <= most:
        first = np.searchsorted(distinct, low) - (most - len(inner)) // 2
        return distinct[np.clip(first, 0, len(distinct) - most) :][:most]
    least = (high - low) / (most - 2)
    steps = _ROUND_STEPS * 10 ** np.floor(np.log10(least))
    step = steps[steps >= least][0]
    return step * np.arange(max(round(low / step), 1), round(high / step) + 1)


def buckets(
    expiries: np.ndarray, strikes: np.ndarray, vegas: np.ndarray, *, rows: int, columns: int
) -> Buckets:
    """With at most that many `rows` and `columns`. Every vega is in one of the sums."""
    times = np.unique(expiries)
    groups = np.array_split(times, min(len(times), rows))
    firsts, lasts = (np.array([group[end] for group in groups]) for end in (0, -1))
    centres = _round_strikes(strikes, vegas, columns)
    cells = (
        np.searchsorted(lasts, expiries),
        np.searchsorted((centres[1:] + centres[:-1]) / 2, strikes),
    )
    sums = np.full((len(groups), len(centres)), np.nan)
    sums[cells] = 0
    np.add.at(sums, cells, vegas)
    return Buckets(firsts, lasts, centres, sums)
