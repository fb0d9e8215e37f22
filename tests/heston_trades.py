"""Seeded trades under `Heston`, with parameters like a currency's and like an equity's."""

import warnings
from typing import NamedTuple

import numpy as np

import jaxbarrier as jb
from tests import autocall_trades, local_vol_trades
from tests.heston_terms import HestonModel
from tests.local_vol_trades import DAY, SPOT

FAMILIES = (*local_vol_trades.FAMILIES, "autocallable", "Lipton")
MOST_DATES = 12  # each costs the reference a dozen solves, and often a factorisation
_TURNS = (
    *("barrier", "touch", "fixings", "barrier", "flat windows", "Lipton", "touch"),
    *("barrier", "KODI", "autocallable", "barrier", "touch", "note"),
)


class Trade(NamedTuple):
    family: str
    asset: str
    contract: object
    market: jb.Market


def feller_ratio(heston):
    """Under 1, the variance reaches 0."""
    return float(2 * heston.reversion * heston.long_variance / heston.vol_of_vol**2)


class _Desk(local_vol_trades._Desk):
    """Draws its own market, and then terms as under a `LocalVol`."""

    def __init__(self, rng):
        self.rng, self.asset = rng, str(rng.choice(["currency", "equity"]))
        self.life = self.spread(7 * DAY, 10) if self.chance(0.5) else self.spread(0.25, 3)
        self.life = rng.choice([self.life, 7 * DAY, 10], p=[0.92, 0.04, 0.04])
        self.now = rng.uniform(0, 1.5) * self.life if self.chance(0.2) else 0.0
        self.expiry = self.now + self.life
        self.market = jb.Market(
            spot=SPOT,
            vol=self.heston(),
            rate=self.maybe_curve(rng.uniform(-0.01, 0.07)),
            dividend=self.maybe_curve(rng.uniform(0, 0.05)),
            time=self.now,
        )
        self.deviation = min(np.sqrt(HestonModel(self.market).total_variance(self.life)), 0.6)
        self.carried = 0

    def heston(self):
        is_equity = self.asset == "equity"
        long_variance = (self.spread(0.15, 0.4) if is_equity else self.spread(0.06, 0.18)) ** 2
        reversion, feller = self.spread(0.3, 5), self.spread(0.05, 5)
        vol_of_vol = np.sqrt(2 * reversion * long_variance / feller)
        largest = 2.0 if is_equity else 1.0
        correlation = self.rng.uniform(-0.9, -0.3) if is_equity else self.rng.uniform(-0.5, 0.5)
        return jb.Heston(
            variance=long_variance * self.spread(0.3, 3),
            long_variance=long_variance,
            reversion=reversion * min(largest / vol_of_vol, 1) ** 2,
            vol_of_vol=min(vol_of_vol, largest),
            correlation=self.pick(-0.9, 0.9) if self.chance(0.12) else correlation,
        )

    def maybe_on_knot(self, price):
        return float(price)

    def payoff(self):
        """Paying at most in proportion to the price, whose higher moments may be infinite."""
        strike = self.strike()
        if self.chance(0.75):
            return self.pick(jb.Call, jb.Put)(strike)
        return self.pick(
            jb.Cash(100), jb.Digital(above=strike, amount=100), jb.Digital(below=strike, power=1)
        )

    def fixings(self, sides=None):
        count, levels = self.pick(1, 2, 4, 4, MOST_DATES), self.levels(sides)
        levels = self.stepped(levels, count) if count < MOST_DATES else levels
        return jb.Fixings(self.dates(count), **levels), list(levels)


def _lipton(desk):
    """A trade in Lipton's exact case, to which it changes the desk's market."""
    rate, heston = desk.rng.uniform(-0.01, 0.06), desk.market.vol.replace(correlation=0)
    desk.market = desk.market.replace(vol=heston, rate=rate, dividend=rate)
    if desk.chance(0.3):
        return jb.NoTouch(desk.expiry, **desk.levels(), amount=100)
    knock = desk.pick("out", "out", "in")
    return jb.Barrier(desk.payoff(), desk.expiry, **desk.levels(), knock=knock)


def _autocallable(desk):
    """The next note with few enough dates, to whose day it moves the desk's market."""
    while True:
        _, _, _, note, flat = autocall_trades.trade(desk.rng.integers(10**6), model="flat")
        is_short = max(np.size(note.dates), np.size(note.watched)) <= MOST_DATES
        if is_short and 0.5 < flat.vol / np.sqrt(desk.market.vol.long_variance) < 2:
            desk.market = desk.market.replace(time=flat.time)
            return note


def trade(index, seed=0, family=None):
    """The spot is always `SPOT`. The Feller ratio is from 0.05 to 5, and a life a week or more."""
    family = family or _TURNS[index % len(_TURNS)]
    draw = {"Lipton": _lipton, "autocallable": _autocallable} | local_vol_trades.FAMILIES
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jb.InputWarning)
        desk = _Desk(np.random.default_rng([seed, index]))
        contract = draw[family](desk)
        return Trade(family, desk.asset, contract, desk.market)
