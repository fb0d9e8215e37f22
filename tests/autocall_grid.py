"""An autocallable under a `LocalVol`, on the finite differences of `tests.local_vols`.

The note is worth `harmed + owed * made_up + (no knock-in yet) * spared`. Those three are stepped
back together: the note if it were knocked in and owed nothing, 1 paid with the next coupon, and
what a note gains at its end by never having been knocked in.
"""

import copy
from itertools import pairwise

import numpy as np

from tests.local_vol_terms import Claim, nothing, watches_of
from tests.local_vols import AT, LEFT, RIGHT, SAME_POSITION, Reference, _refined

HARMED, MADE_UP, SPARED = range(3)


def price(note, model, tolerance):
    """With its likely error, which is refined towards `tolerance` of the notional."""
    events = note.events(model)
    if not events:
        return Reference(0.0, 0.0)
    model = copy.copy(model)
    model.changes = np.array([event.time for event in events])  # the mesh resolves each step
    coming = [event.date for event in events if event.date is not None]
    levels = (*note.upper[coming], *note.coupon_level[coming], note.lower, *note.kinks())
    outline = Claim(note.dates[-1], nothing, kinks=levels)
    found = _refined(model, outline, lambda grid: _value(grid, note, events), tolerance)
    return Reference(float(note.notional * found[0]), float(abs(note.notional) * found[1]))


def _value(grid, note, events):
    """Values have the axes (limit at a jump, node, part)."""
    model, expiry = grid.model, note.dates[-1]
    plain = Claim(expiry, nothing, is_deferred=True)
    watched = plain._replace(watches=watches_of(model, model.now, expiry, note.lower, None))
    harmed = note.harmed(model.spot * np.exp(grid.nodes))
    final = np.column_stack([harmed, np.zeros_like(harmed), note.unharmed - harmed])
    values = np.tile(final * _delay(note, model, -1), (3, 1, 1))
    values = _observed(values, grid, note, events[-1])
    for early, late in reversed(list(pairwise(events))):
        span = early.time, late.time
        if note.is_always_watched:
            values[..., :SPARED] = grid._diffused(values[..., :SPARED], plain, *span)
            values[..., SPARED:] = grid._diffused(values[..., SPARED:], watched, *span)
        else:
            values = grid._diffused(values, plain, *span)
        values = _observed(values, grid, note, early)
    return grid.today(values @ np.array([[1], [note.owed], [not note.is_touched]]))


def _delay(note, model, date):
    """What the lag and the spread leave of 1 on that date. The grid discounts at the rate alone."""
    return note.discount(model, date) / model.discount(model.now, note.dates[date])


def _at_or_beyond(grid, level, side):
    """By limit and node, whether the price is on `level`, or on that `side` of it."""
    distances = (grid.nodes - grid.model.position(level)) * (1 if side == RIGHT else -1)
    margins = [-SAME_POSITION if x in (AT, side) else SAME_POSITION for x in (LEFT, AT, RIGHT)]
    return distances > np.array(margins)[:, None]


def _observed(values, grid, note, event):
    """The values just before an event. Its rules apply in reverse: knock-in, call, coupon."""
    if event.is_watched:
        values[_at_or_beyond(grid, note.lower, LEFT), SPARED] = 0
    if (date := event.date) is None:
        return values
    unit = _delay(note, grid.model, date)
    values[_at_or_beyond(grid, note.upper[date], RIGHT)] = unit * note.redemption[date], 0, 0
    is_met = _at_or_beyond(grid, note.coupon_level[date], RIGHT)
    values[is_met, MADE_UP] = unit
    values[..., HARMED] += note.coupon[date] * (
        values[..., MADE_UP] if note.memory else unit * is_met
    )
    return values
