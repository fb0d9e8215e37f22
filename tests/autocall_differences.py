"""An autocallable's default Greeks, as differences of its reference price.

Each is a derivative of the polynomial through a few prices. They lie on both sides of the input, or
on one side if the price has a kink close by on the other.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

import jaxbarrier as jb
from tests.autocall_terms import as_surface, is_local, model_of, note_of
from tests.autocallables import price_of_terms
from tests.local_vol_terms import SAME_DATE

STEP = 0.01  # of the distance over which the price changes shape
TOLERANCE = 1e-10  # of the notional, for a grid
TIE = 1e-12


class Difference(NamedTuple):
    value: float
    doubt: float
    """What it may be off by. On a kink, it reaches the derivatives of both sides."""


def reference_greeks(contract, market):
    """By name, for a note that has not expired. On a date, they are limits from the days before."""
    note, model = note_of(contract), model_of(market)
    bumps = _Bumps(note, market, model)
    found = {
        "delta": bumps.spot(order=1),
        "vega": bumps.vol(),
        "theta": bumps.time(),
        "rho": bumps.rate(),
        "lower_barrier": bumps.lower(),
        "upper_barrier": bumps.upper(),
    }
    found["gamma"] = bumps.implied_gamma(found) if is_local(market) else bumps.spot(order=2)
    return found


def _shifted(term, shift):
    is_number = not isinstance(term, jb.Curve | jb.LocalVol)
    return term + shift if is_number else term.replace(values=term.values + shift)


class _Bumps:
    def __init__(self, note, market, model):
        self.note, self.market, self.model, self._prices = note, market, model, {}
        self.base = price_of_terms(note, market, TOLERANCE)
        self.today, *later = note.events(model)
        self.is_on_event = abs(np.append(note.dates, note.watch_dates) - model.now).min() <= TIE
        self.coming = note.dates > model.now - SAME_DATE
        self.life = note.dates[-1] - model.now
        self.wait = later[0].time - model.now if later else 0.01
        self.vol_today = model.vol(model.row(model.now + SAME_DATE), 0)
        self.lowest_vol = np.min(as_surface(market).values)
        carry = abs(model.carry(model.now + SAME_DATE)) + 1e-3
        # In log-price: the diffusion to the next event, or the layer that a strong drift leaves.
        self.reach = min(self.vol_today * np.sqrt(self.wait), self.vol_today**2 / carry)

    def _levels_of_today(self):
        """The prices at which today's value jumps or bends."""
        note, date = self.note, self.today.date
        levels = [note.lower] if self.today.is_watched else []
        if date is not None:
            levels += [note.upper[date], note.coupon_level[date]]
        return np.array([*levels, *(note.kinks() if date == len(note.dates) - 1 else ())])

    def _price(self, name, shift):
        if (name, shift) not in self._prices:
            note, market = self.note, self.market
            if name in note._fields:
                note = note._replace(**{name: getattr(note, name) + shift})
            else:
                market = market.replace(**{name: _shifted(getattr(market, name), shift)})
            found = price_of_terms(note, market, TOLERANCE) if shift else self.base
            self._prices[name, shift] = found
        return self._prices[name, shift]

    def _fit(self, name, step, offsets, order):
        """The doubt is the effect of the last point, and of the prices' own errors."""

        def weights(points):
            inverse = np.linalg.inv(polynomial.polyvander(points, len(points) - 1))
            return order * inverse[order] / step**order

        prices, errors = np.array([self._price(name, step * offset) for offset in offsets]).T
        rises, full = prices - self.base.price, weights(offsets)
        truncation = abs(full @ rises - weights(offsets[:-1]) @ rises[:-1])
        return Difference(full @ rises, truncation + np.linalg.norm(full * errors))

    def _derivative(self, name, scale, kinks=(), order=1):
        """`kinks` are the shifts at which the price is not smooth."""
        step, kinks = STEP * scale, np.append(kinks, [-np.inf, np.inf])
        if abs(kinks).min() > 2 * step:
            return self._fit(name, step, [0, 1, -1, 2, -2], order)
        offsets = list(range(4 + order))
        rooms = kinks[kinks < -TIE].max(), kinks[kinks > TIE].min()
        steps = sorted((np.clip(room / len(offsets), -step, step) for room in rooms), key=abs)
        if abs(kinks).min() > TIE:
            return self._fit(name, steps[-1], offsets, order)
        one, other = (self._fit(name, side, offsets, order) for side in steps)
        doubt = abs(one.value - other.value) / 2 + max(one.doubt, other.doubt)
        return Difference((one.value + other.value) / 2, doubt)

    def spot(self, order):
        spot = self.model.spot
        return self._derivative("spot", spot * self.reach, self._levels_of_today() - spot, order)

    def vol(self):
        return self._derivative("vol", self.lowest_vol / 2)

    def rate(self):
        return self._derivative("rate", min(self.lowest_vol, 0.2) / np.sqrt(max(self.life, 1)))

    def time(self):
        note, model = self.note, self.model
        if not self.is_on_event:
            scale = min(self.wait, (self.reach / self.vol_today) ** 2)
            return self._fit("time", STEP * scale, list(range(5)), order=1)
        # So little time is added that the price cannot reach any of today's levels in it.
        distance = np.min(abs(model.position(self._levels_of_today())), initial=1)
        others = np.concatenate([note.dates, note.watch_dates, model.changes]) - model.now
        gap = np.min(-others[others < -SAME_DATE], initial=0.01)
        step = min((distance / (8 * np.max(model.vols))) ** 2, gap / 2) / 4
        if step < 1e-7:
            return Difference(0.0, np.inf)
        return self._fit("time", -step, list(range(5)), order=1)

    def lower(self):
        note, spot = self.note, self.model.spot
        if not note.lower:
            return Difference(0.0, 0.0)
        others = [*note.upper[self.coming], *note.kinks(), *([spot] * bool(self.today.is_watched))]
        waits = note.watch_dates - self.model.now
        first_watch = next(iter(waits[waits > SAME_DATE]), self.wait)
        scale = note.lower * min(self.reach * np.sqrt(first_watch / self.wait), 0.5)
        return self._derivative("lower", scale, np.array(others) - note.lower)

    def upper(self):
        note, spot = self.note, self.model.spot
        others = [note.coupon_level, note.lower, *note.kinks()]
        kinks = np.ravel([(other - note.upper)[self.coming] for other in others])
        if self.today.date is not None:
            kinks = np.append(kinks, spot - note.upper[self.today.date])
        return self._derivative("upper", spot * self.reach, kinks)

    def implied_gamma(self, found):
        """By the pricing equation, since a knot of a surface spoils a second difference."""
        if self.is_on_event:  # theta is less sure there
            return self.spot(order=2)
        model, theta, delta = self.model, found["theta"], found["delta"]
        time = model.now + SAME_DATE
        drift, diffusion = model.carry(time) * model.spot, (self.vol_today * model.spot) ** 2 / 2
        interest = (model.rate(time) + self.note.spread) * self.base.price
        value = (interest - theta.value - drift * delta.value) / diffusion
        return Difference(value, (theta.doubt + abs(drift) * delta.doubt) / diffusion)
