"""An autocallable and its market as plain numbers, for the references.

Only public attributes are read. Amounts are shares of the notional.
"""

from typing import NamedTuple

import numpy as np

import jaxbarrier as jb
from tests.local_vol_terms import SAME_DATE, Model


class Event(NamedTuple):
    """A time at which the price is looked at, or the market changes."""

    time: float
    date: int | None
    """Its index among the note's dates, if it is one."""
    is_watched: bool


class Note(NamedTuple):
    """The call coupon is in `redemption` and `unharmed`. A `lower` of 0 is never touched."""

    dates: np.ndarray
    upper: np.ndarray
    redemption: np.ndarray
    coupon: np.ndarray
    coupon_level: np.ndarray
    watch_dates: np.ndarray
    is_always_watched: bool
    is_touched: bool
    memory: bool
    unharmed: float
    lower: float
    strike: float
    notional: float
    gearing: float
    floor: float
    lag: float
    owed: float
    spread: float

    def harmed(self, prices):
        """What is paid back after a knock-in."""
        return np.maximum(self.floor, 1 - self.gearing * np.maximum(1 - prices / self.strike, 0))

    def kinks(self):
        """The prices at which `harmed` bends."""
        floored = self.strike * (1 - (1 - self.floor) / self.gearing) if self.gearing else 0
        return self.strike, max(floored, 0)

    def discount(self, model, date):
        """Today's value of 1 that falls due on the date of that index."""
        paid = max(self.dates[date], model.now) + self.lag
        return model.discount(model.now, paid) * np.exp(-self.spread * (paid - model.now))

    def events(self, model):
        """From today, which is always the first, to the last date. None if that is past."""
        if self.dates[-1] < model.now - SAME_DATE:
            return []
        found = []
        for time in model.dates(model.now, self.dates[-1], [*self.dates, *self.watch_dates]):
            (same,) = np.nonzero(abs(self.dates - time) <= SAME_DATE)
            is_listed = (abs(self.watch_dates - time) <= SAME_DATE).any()
            date = same[0] if len(same) else None
            found.append(Event(time, date, self.is_always_watched or is_listed))
        return found


def note_of(contract):
    dates, watched = np.asarray(contract.dates, float), contract.watched
    if isinstance(watched, str):
        watch_dates = dates[-1:] if watched == "expiry" else dates[:0]
    else:
        watch_dates = np.asarray(watched, float)
    accrued = float(contract.call_coupon) * (dates - float(contract.start))
    by_date = ("upper", "coupon", "coupon_level")
    numbers = ("strike", "notional", "gearing", "floor", "lag", "owed", "spread")
    return Note(
        dates=dates,
        redemption=np.asarray(contract.redemption) + accrued,
        unharmed=float(contract.unharmed) + accrued[-1],
        watch_dates=watch_dates,
        is_always_watched=not len(watch_dates),
        is_touched=contract.touched is not None,
        memory=bool(contract.memory),
        lower=0.0 if contract.lower is None else float(contract.lower),
        **{name: np.broadcast_to(getattr(contract, name), dates.shape) for name in by_date},
        **{name: float(getattr(contract, name)) for name in numbers},
    )


def is_local(market):
    return isinstance(market.vol, jb.LocalVol)


def as_surface(market):
    """Its volatility as a `LocalVol`, of one level if it is a number or a curve."""
    if is_local(market):
        return market.vol
    vol = market.vol if isinstance(market.vol, jb.Curve) else jb.Curve([0.0], [market.vol])
    values = np.broadcast_to(vol.values, np.shape(vol.times))
    return jb.LocalVol(vol.times, [market.spot], values[:, None])


def model_of(market):
    return Model(market.replace(vol=as_surface(market)))


def empty_parts(note, shape=()):
    """Zeros for each field of an `AutocallBreakdown`, with `shape` after any axis of dates."""
    return {
        name: np.zeros((len(note.dates), *shape) if name.endswith("_chances") else shape)
        for name in jb.AutocallBreakdown._fields
    }
