"""Sets aside a quote that is plainly wrong, which would otherwise drag the surface with it."""

from collections.abc import Sequence

import numpy as np

from calibration._quotes import last_dates
from calibration._surface.arbitrage import arbitrage_among
from calibration._surface.objective import Objective, Value
from jaxbarrier._internal import Batch, with_fields

# A miss must exceed all of these.
_IN_VOL, _IN_HALF_SPREADS, _IN_MEDIANS = 0.01, 3.0, 6.0
_OF_THE_WORST = 0.6  # lesser misses wait for the next fit
_MOST_OF_AN_EXPIRY = 0.7  # the rest then go too, since they are as stale


def without(batches: Sequence[Batch], is_set_aside: np.ndarray) -> list[Batch]:
    """With a weight of 0 for those quotes."""
    return [
        Batch(rows, with_fields(quotes, {"weight": quotes.weight * ~is_set_aside[rows]}))
        for rows, quotes in batches
    ]


def outliers(objective: Objective, value: Value, least_miss: float = _IN_VOL) -> np.ndarray:
    """By quote: whether it breaks a bound, and is missed by far more than those that break none."""
    errors, misses = np.zeros((2, objective.count))
    counts = objective.scales > 0
    rows, sizes = objective.rows[counts], abs(value.errors[counts])
    errors[rows], misses[rows] = sizes / objective.roots[counts], sizes / objective.scales[counts]
    is_large = (misses > least_miss) & (errors > objective.has_spreads * _IN_HALF_SPREADS)
    if not is_large.any():
        return is_large
    is_named, is_calendar = np.zeros((2, objective.count), bool)
    for blame in arbitrage_among(objective.batches, objective.market, errors):
        # Of two quotes for one option, neither is known to be the wrong one.
        is_named[blame.row] |= blame.bound != "parity"
        is_calendar[blame.row] |= blame.bound == "calendar"
    sound = rows[~is_named[rows]] if np.mean(is_named[rows]) < 0.5 else rows
    found = is_named & is_large & (errors > _IN_MEDIANS * np.median(errors[sound]))
    found &= errors >= _OF_THE_WORST * errors[found].max(initial=0)
    dates = np.zeros(objective.count)
    for batch in objective.batches:
        dates[batch.rows] = last_dates(batch.terms, objective.market)
    for date in np.unique(dates[found]):
        own = np.flatnonzero(found & (dates == date))
        if np.count_nonzero(is_calendar[own]) > 1:  # the expiry is stale as a whole
            due = rows[dates[rows] == date]
            found[due] |= is_calendar[due] | (np.mean(is_calendar[due]) > _MOST_OF_AN_EXPIRY)
        else:  # the others may only be dragged by the worst
            found[own] = own == own[errors[own].argmax()]
    return found
