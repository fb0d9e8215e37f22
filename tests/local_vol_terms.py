"""A contract and a market under a `LocalVol` as plain numbers, for the two references.

Only public attributes are read. A position is `log(price / spot)`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import jaxbarrier as jb

SAME_DATE = 1e-12


class Rates:
    """One market's spot and rates, and the dates on which they change."""

    def __init__(self, market):
        self.spot, self.now = float(market.spot), float(market.time)
        self._rate, self._dividend = _curve(market.rate), _curve(market.dividend)
        paid = market.cash_dividends
        self.ex_dates, self._amounts = (
            np.zeros((2, 0)) if paid is None else np.broadcast_arrays(paid.times, paid.amounts)
        )
        self.changes = np.concatenate([self._rate[0], self._dividend[0], self.ex_dates])

    def drop(self, time):
        """The cash dividend of that date, over the spot."""
        is_paid = (abs(self.ex_dates - time) <= SAME_DATE) & (time > self.now + SAME_DATE)
        return self._amounts @ is_paid / self.spot

    def position(self, price):
        with np.errstate(divide="ignore"):
            return np.log(np.asarray(price, float) / self.spot)

    def rate(self, time):
        return _value_at(self._rate, time)

    def carry(self, time):
        return self.rate(time) - _value_at(self._dividend, time)

    def dates(self, start, end, others=()):
        """From `start` to `end`, with each change of the market and each of `others` between."""
        dates = np.unique(np.concatenate([self.changes, others]))
        dates = dates[(dates > start + SAME_DATE) & (dates < end - SAME_DATE)]
        dates = np.concatenate([[start], dates, [end]])
        return dates[np.diff(dates, prepend=-np.inf) > SAME_DATE]

    def discount(self, start, end):
        dates = self.dates(start, end)
        return np.exp(-self.rate(middles(dates)) @ np.diff(dates))


class Model(Rates):
    """A market with its surface."""

    def __init__(self, market):
        super().__init__(market)
        surface = market.vol
        if not isinstance(surface, jb.LocalVol):
            times, values = _curve(surface)
            surface = jb.LocalVol(times, self.spot, values[:, None])
        self.times = np.asarray(surface.times)
        shape = len(self.times), np.shape(surface.levels)[-1]
        self.knots = np.broadcast_to(self.position(surface.levels), shape)
        self.vols = np.broadcast_to(surface.values, shape)
        self.changes = np.concatenate([self.times, self.changes])

    def row(self, time):
        return np.searchsorted(self.times[:-1], time)

    def vol(self, row, positions):
        return np.interp(positions, self.knots[row], self.vols[row])


def middles(points):
    return (points[1:] + points[:-1]) / 2


def _curve(term):
    if isinstance(term, jb.Curve):
        return np.asarray(term.times), np.broadcast_to(term.values, np.shape(term.times))
    return np.zeros(1), np.full(1, float(term))


def _value_at(curve, time):
    times, values = curve
    return values[np.searchsorted(times[:-1], time)]


class Watch(NamedTuple):
    """A window, or a fixing if it ends as it starts. Each pair of positions is (lower, upper)."""

    start: float
    end: float
    first: np.ndarray
    last: np.ndarray

    def covers(self, time):
        return self.start - SAME_DATE <= time <= self.end + SAME_DATE

    def slopes(self):
        is_live = np.isfinite(self.first) & (self.end > self.start)
        rise = np.where(is_live, self.last, 0) - np.where(is_live, self.first, 0)
        return rise / max(self.end - self.start, SAME_DATE)

    def at(self, time):
        return self.first + self.slopes() * (time - self.start)


def levels_at(watches, time):
    """The tightest lower and upper position on that date."""
    pairs = np.array([[-np.inf, np.inf], *(w.at(time) for w in watches if w.covers(time))])
    return pairs[:, 0].max(), pairs[:, 1].min()


def window_over(watches, start, end):
    """The window that is open between two neighbouring dates, or one with no levels."""
    found = (watch for watch in watches if watch.covers(start) and watch.covers(end))
    return next(found, Watch(start, end, *[np.array([-np.inf, np.inf])] * 2))


def nothing(prices):
    return np.zeros_like(prices)


class Claim(NamedTuple):
    """Pays `final(S)` at `expiry`, unless a watch is touched. Then it pays that side's function."""

    expiry: float
    final: Callable
    kinks: tuple = ()
    watches: tuple = ()
    on_touch: tuple = (nothing, nothing)
    is_deferred: bool = False

    def dates(self, model, start):
        events = [date for watch in self.watches for date in (watch.start, watch.end)]
        return model.dates(start, self.expiry, events)

    def touch_value(self, model, side, time, positions):
        discount = model.discount(time, self.expiry) if self.is_deferred else 1
        return discount * self.on_touch[side](model.spot * np.exp(positions))


def _cash(amount):
    return lambda prices: np.full_like(prices, float(amount))


def _payoff(payoff):
    """Its function of an array of prices, and its kinks."""
    if isinstance(payoff, jb.Call | jb.Put):
        sign, strike = 1 if isinstance(payoff, jb.Call) else -1, float(payoff.strike)
        return lambda prices: np.maximum(sign * (prices - strike), 0), (strike,)
    if isinstance(payoff, jb.Cash):
        return _cash(payoff.amount), ()
    if isinstance(payoff, jb.Custom):
        return lambda prices: np.asarray(payoff.function(prices)), tuple(map(float, payoff.kinks))
    above, below = map(float, _or_open(payoff.above, payoff.below))
    amount, power = float(payoff.amount), float(payoff.power)
    return lambda s: np.where((above < s) & (s < below), amount * s**power, 0), (above, below)


def _or_open(lower, upper):
    return 0 if lower is None else lower, np.inf if upper is None else upper


def watches_of(model, starts, ends, lower, upper, lower_end=None, upper_end=None):
    first = _or_open(lower, upper)
    last = (a if b is None else b for a, b in zip(first, (lower_end, upper_end), strict=True))
    rows = np.column_stack(np.broadcast_arrays(starts, ends, *map(model.position, (*first, *last))))
    return tuple(Watch(row[0], row[1], row[2:4], row[4:]) for row in rows)


def _barrier_watches(contract, model):
    if not isinstance(contract, jb.ScheduledBarrier):
        return watches_of(model, model.now, contract.expiry, contract.lower, contract.upper)
    found = ()
    if (windows := contract.windows) is not None:
        levels = windows.lower, windows.upper, windows.lower_end, windows.upper_end
        found += watches_of(model, windows.starts, windows.ends, *levels)
    if (fixings := contract.fixings) is not None:
        found += watches_of(model, fixings.times, fixings.times, fixings.lower, fixings.upper)
    return found


def _kodi(note, model):
    dates, floor = np.asarray(note.dates), float(note.floor)
    watches = watches_of(model, model.now, dates[-1], note.lower, None)
    watches += watches_of(model, dates, dates, None, note.upper)
    on_touch = (lambda prices: prices, _cash(note.rebate))
    return Claim(dates[-1], lambda prices: np.maximum(prices, floor), (floor,), watches, on_touch)


def _as_barrier(contract):
    if not isinstance(contract, jb.NoTouch | jb.OneTouch):
        return contract
    terms = {name: getattr(contract, name) for name in ("expiry", "lower", "upper", "touched")}
    if isinstance(contract, jb.NoTouch):
        return jb.Barrier(jb.Cash(contract.amount), **terms)
    sides = {side: contract.amount for side in ("lower", "upper") if terms[side] is not None}
    return jb.Barrier(jb.Cash(0), **terms, rebate=jb.Rebate(**sides, at=contract.at))


def claims_of(contract, model):
    """Claims whose values add up to the contract's. A knock-in is a European less a knock-out."""
    if isinstance(contract, jb.KODI):
        return [_kodi(contract, model)]
    contract = _as_barrier(contract)
    expiry, (function, kinks) = float(contract.expiry), _payoff(contract.payoff)
    european = Claim(expiry, function, kinks)
    if isinstance(contract, jb.European):
        return [european]
    rebate = jb.Rebate() if contract.rebate is None else contract.rebate
    plain, sign = ([european], -1) if contract.knock == "in" else ([], 1)
    if contract.touched is not None:
        owed = getattr(rebate, contract.touched) if rebate.at == "expiry" else 0
        return [*plain, Claim(expiry, _cash(owed))]
    knock_out = european._replace(
        final=lambda prices: sign * function(prices) + float(rebate.untouched),
        watches=_barrier_watches(contract, model),
        on_touch=(_cash(rebate.lower), _cash(rebate.upper)),
        is_deferred=rebate.at == "expiry",
    )
    return [*plain, knock_out]


class Coupons(NamedTuple):
    """A note's `periods` that have not ended before today, and the terms of its payments."""

    periods: tuple
    paid: float
    counted: float
    """What a coupon adds to the total that is held against the `floor`."""
    floor: float
    earned: float
    lost: bool

    def top_up(self, count):
        return np.maximum(self.floor - self.counted * (self.earned + count), 0)


def coupons_of(note, model):
    dates = np.asarray(note.dates)
    periods = watches_of(model, dates[:-1], dates[1:], note.lower, note.upper)
    pays_coupons = isinstance(note, jb.CouponNote)
    return Coupons(
        periods=tuple(period for period in periods if period.end >= model.now - SAME_DATE),
        paid=float(note.coupon) if pays_coupons else 0,
        counted=float(note.coupon) if pays_coupons else 1,
        floor=float(note.floor),
        earned=float(note.earned),
        lost=note.lost,
    )


def is_note(contract):
    return isinstance(contract, jb.CouponNote | jb.StructuredFloor)
