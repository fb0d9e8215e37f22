"""Prices under a `LocalVol` by a seeded simulation, in plain NumPy.

Euler's steps in log-price carry the Brownian bridge's chance of a touch. Their bias falls as the
step does, so each path is walked twice, with whole and with halved steps on the same shocks, and
`2 * halved - whole` removes the bias of first order.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tests import local_vol_terms as terms
from tests.local_vol_terms import Model


class Simulated(NamedTuple):
    price: float
    standard_error: float
    bias: float
    """The size of the bias that was removed. What is left of it is far less."""


def simulated_price(contract, market, paths=50_000, steps=100, seed=0):
    """For one trade that has not expired. `steps` is the least count of whole steps in its life."""
    model = Model(market)

    def samples(halved):
        def walk():
            return _Walk(model, paths, steps, halved, np.random.default_rng(seed))

        if terms.is_note(contract):
            return _note_samples(walk(), terms.coupons_of(contract, model), seed)
        claims = terms.claims_of(contract, model)
        dates = np.concatenate([claim.dates(model, model.now) for claim in claims])
        return sum(_claim_samples(walk(), claim, dates) for claim in claims)

    whole, halved = samples(halved=False), samples(halved=True)
    extrapolated = 2 * halved - whole
    standard_error = extrapolated.std(ddof=1) / np.sqrt(paths)
    return Simulated(extrapolated.mean(), standard_error, abs(np.mean(halved - whole)))


class _Step(NamedTuple):
    early: float
    late: float
    before: np.ndarray
    after: np.ndarray
    variances: np.ndarray

    def touch_chance(self, window, side):
        """Of a bridge meeting that side's straight line. It starts on the live side of it."""
        first, last = window.at(self.early)[side], window.at(self.late)[side]
        if not np.isfinite(first):
            return np.zeros_like(self.before)
        sign = -1 if side else 1
        gaps = (sign * (self.before - first)).clip(0) * (sign * (self.after - last)).clip(0)
        return np.exp(-np.minimum(2 * gaps / self.variances, 100))


class _Walk:
    def __init__(self, model, paths, steps, halved, rng):
        self.model, self.positions = model, np.zeros(paths)
        self._steps, self._halved, self._rng = steps, halved, rng

    def over(self, start, end, expiry):
        """The steps between two neighbouring dates."""
        model, count = self.model, int(self._steps * (end - start) / (expiry - self.model.now)) + 1
        row, carry = model.row((start + end) / 2), model.carry((start + end) / 2)
        for first, last in pairwise(np.linspace(start, end, count + 1)):
            shocks = self._rng.standard_normal((2, len(self.positions)))
            if not self._halved:
                shocks = [shocks.sum(axis=0) / np.sqrt(2)]
            times = np.linspace(first, last, len(shocks) + 1)
            for (early, late), shock in zip(pairwise(times), shocks, strict=True):
                before = self.positions
                variances = model.vol(row, before) ** 2 * (late - early)
                move = carry * (late - early) - variances / 2 + np.sqrt(variances) * shock
                self.positions = before + move
                yield _Step(early, late, before, self.positions, variances)


def _claim_samples(walk, claim, dates):
    """Each path's discounted payments, weighted by its chance of being alive for them."""
    model = walk.model
    alive, paid = np.ones_like(walk.positions), np.zeros_like(walk.positions)

    def stop(side, chances, time, positions):
        amounts = claim.touch_value(model, side, time, positions)
        paid[:] += alive * chances * model.discount(model.now, time) * amounts
        alive[:] *= 1 - chances

    def look(time):
        lower, upper = terms.levels_at(claim.watches, time)
        stop(0, walk.positions <= lower, time, walk.positions)
        stop(1, walk.positions >= upper, time, walk.positions)

    look(model.now)
    for start, end in pairwise(model.dates(model.now, claim.expiry, dates)):
        window = terms.window_over(claim.watches, start, end)
        for step in walk.over(start, end, claim.expiry):
            middle = (step.early + step.late) / 2
            for side in np.flatnonzero(np.isfinite(window.first)):
                stop(side, step.touch_chance(window, side), middle, window.at(middle)[[side]])
        look(end)
    final = claim.final(model.spot * np.exp(walk.positions))
    return paid + alive * model.discount(model.now, claim.expiry) * final


def _note_samples(walk, coupons, seed):
    """A floor is not linear in the coupons, so each is won or lost by lot, at its chance."""
    model, expiry, lots = walk.model, coupons.periods[-1].end, np.random.default_rng([seed, 1])
    paid, count, time = 0, 0, model.now
    for index, period in enumerate(coupons.periods):
        lower, upper = period.first
        kept = np.full_like(walk.positions, index > 0 or not coupons.lost)
        if period.start <= model.now:
            kept *= lower < 0 < upper
        for start, end in pairwise(model.dates(time, period.end, [period.start])):
            window = terms.window_over([period], start, end)
            for step in walk.over(start, end, expiry):
                kept *= (1 - step.touch_chance(window, 0)) * (1 - step.touch_chance(window, 1))
        paid += coupons.paid * model.discount(model.now, period.end) * kept
        count, time = count + (lots.random(len(kept)) < kept), period.end
    return paid + model.discount(model.now, expiry) * coupons.top_up(count)
