"""An autocallable's breakdown by a seeded simulation, which follows the term sheet path by path.

Steps are exact under flat numbers or curves. Under a `LocalVol` they are Euler's, and the bias of
first order is removed as in `tests.local_vol_paths`.
"""

from typing import NamedTuple

import numpy as np

import jaxbarrier as jb
from tests.autocall_terms import empty_parts, is_local, model_of, note_of
from tests.local_vol_paths import _Walk
from tests.local_vol_terms import watches_of

BLOCK = 20_000  # paths that are held at once


class Simulated(NamedTuple):
    mean: jb.AutocallBreakdown
    standard_error: jb.AutocallBreakdown


def simulate(note, market, paths=100_000, seed=0, steps=100):
    """For one note. Under a `LocalVol`, `steps` is the least count of whole steps in its life."""
    terms, model = note_of(note), model_of(market)
    sums, squares = empty_parts(terms), empty_parts(terms)

    def samples(start, halved):
        count, rng = min(BLOCK, paths - start), np.random.default_rng([seed, start])
        return _samples(terms, _Walk(model, count, steps * is_local(market), halved, rng))

    for start in range(0, paths, BLOCK):
        found = samples(start, halved=False)
        if is_local(market):
            found = {name: 2 * x - found[name] for name, x in samples(start, halved=True).items()}
        for name, values in found.items():
            sums[name] += values.sum(axis=-1)
            squares[name] += (values**2).sum(axis=-1)
    means = {name: total / paths for name, total in sums.items()}
    variances = {name: np.maximum(squares[name] / paths - means[name] ** 2, 0) for name in means}
    errors = {name: np.sqrt(variance / (paths - 1)) for name, variance in variances.items()}
    return Simulated(jb.AutocallBreakdown(**means), jb.AutocallBreakdown(**errors))


def _samples(note, walk):
    """Each field by path. `clean` is the chance of no knock-in, given the path's steps."""
    model, shape = walk.model, walk.positions.shape
    parts, time, last = empty_parts(note, shape), model.now, len(note.dates) - 1
    (window,) = watches_of(model, time, note.dates[-1], note.lower, None)
    alive, clean = np.ones(shape, bool), np.full(shape, 0.0 if note.is_touched else 1.0)
    owed, missed = np.full(shape, note.owed), np.zeros((last + 1, *shape), bool)
    for event in note.events(model):
        if event.time > time:
            for step in walk.over(time, event.time, note.dates[-1]):
                if note.is_always_watched:
                    clean *= 1 - alive * step.touch_chance(window, side=0)
        time, prices = event.time, model.spot * np.exp(walk.positions)
        if (date := event.date) is not None:
            unit = note.notional * note.discount(model, date)
            is_paid = alive & (prices >= note.coupon_level[date])
            parts["coupons"] += is_paid * unit * (note.coupon[date] + owed)
            parts["coupon_chances"][date] = is_paid
            if note.memory:
                parts["late_coupon_chances"][:date] += missed[:date] & is_paid
                missed[date] = True
                missed &= ~is_paid
                owed = np.where(is_paid, 0, owed + note.coupon[date])
            is_called = alive & (prices >= note.upper[date])
            parts["redemption"] += is_called * unit * note.redemption[date]
            parts["call_chances"][date] = is_called
            parts["expected_life"][alive] = time - model.now
            alive &= ~is_called
        if event.is_watched:
            clean[alive & (prices <= note.lower)] = 0
        if date == last:
            shares, knocked = note.harmed(prices), alive * (1 - clean)
            repaid = alive * clean * note.unharmed + knocked * np.maximum(shares, 1)
            parts["redemption"] += unit * repaid
            parts["put"] = unit * knocked * np.minimum(shares - 1, 0)
            parts["loss_chance"] = knocked * (shares < 1)
            parts["knock_in_chance"] = 1 - clean
    return parts
