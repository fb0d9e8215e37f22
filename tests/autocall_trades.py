"""Seeded, invented autocallables and their markets, as they are sold, and awkward too."""

import warnings
from typing import NamedTuple

import numpy as np

import jaxbarrier as jb
from tests.local_vol_trades import Draws

DAY = 1 / 365
SPOT = NOTIONAL = 100.0
MOST_WATCHES = 320
MARKETS = "flat", "curves", "flat", "LocalVol"
AGES = "new", "new", "running", "running", "day before", "on a date"


class Trade(NamedTuple):
    family: str
    model: str
    age: str
    note: jb.Autocallable
    market: jb.Market


class _Desk(Draws):
    """Draws dates and a market. A level is drawn as a log of the initial price, in `unit`s."""

    def __init__(self, rng):
        self.rng, self.age = rng, str(rng.choice(AGES))
        frequency = self.pick(1, 2, 4, 4, 12, 12)
        self.count = min(self.pick(1, 2, 3, 4, 6, 8, 12, 12, 20, 24, 36, 60), 10 * frequency)
        self.dates = np.arange(1, self.count + 1) / frequency
        if self.chance(0.4):
            self.dates = self.dates[-1] * self.uneven(self.count)
        self.periods = np.diff(self.dates, prepend=0)
        self.now = self._today()
        self.vol = self.pick(self.spread(0.12, 0.45), self.spread(0.02, 1))
        self.vol = rng.choice([self.vol, 0.02, 1], p=[0.9, 0.05, 0.05])
        self.unit = np.clip(self.vol * np.sqrt(self.dates[-1]), 0.03, 0.4)

    def _today(self):
        index = self.rng.integers(self.count)
        running = self.rng.uniform(0.05, 0.95) * self.periods[index]
        wait = {"running": running, "day before": DAY, "on a date": 0}
        return 0.0 if self.age == "new" else self.dates[index] - wait[self.age]

    def level(self, low, high):
        return float(np.exp(self.unit * self.rng.uniform(low, high)))

    def calls(self, step_down=0.0):
        """Call levels that fall by `step_down` units in all. The first dates may have none."""
        falls = np.exp(-self.unit * np.linspace(0, step_down, self.count))
        levels = self.pick(1, self.level(-0.2, 0.3)) * falls
        levels[: self.pick(0, self.count // 4)] = np.inf
        return levels

    def watch_dates(self):
        """Evenly spaced, or every few days and so out of step with the note's own dates."""
        life = self.dates[-1]
        count = min(max(round(life * self.pick(12, 52, 252)), 1), MOST_WATCHES)
        if self.chance(0.6):
            return life * (np.arange(1, count + 1) / count)
        days = np.arange(1, int(life / DAY))
        return np.sort(self.rng.choice(days, min(count, len(days)), replace=False)) * DAY

    def watch(self):
        return self.pick("expiry", "expiry", "always", "always", self.dates, self.watch_dates())

    def curve(self, values):
        """Its knots may be the note's dates."""
        times = 1.2 * self.dates[-1] * self.uneven(len(values))
        if self.chance(0.3) and len(values) <= self.count:
            times = np.sort(self.rng.choice(self.dates, len(values), replace=False))
        return jb.Curve(times, values)

    def local_vol(self):
        rng, rows, columns = self.rng, self.pick(1, 3, 8, 16), self.pick(2, 5, 9, 13, 16)
        times = self.dates[-1] * self.spread(0.7, 2) * self.uneven(rows)
        shares = self.uneven(columns)
        shares = 2 * (shares - shares.mean())
        shape = -rng.uniform(-0.2, 0.7) * shares + rng.uniform(0, 0.5) * shares**2
        fading = 1 / (1 + rng.uniform(0, 1) * times / times[-1])[:, None]
        roughness = rng.normal(0, self.pick(0, 0.03, 0.15), (rows, columns))
        values = self.vol * np.exp(shape * fading + rng.normal(0, 0.08, (rows, 1)) + roughness)
        levels = SPOT * np.exp(rng.uniform(2, 3) * self.unit * shares)
        return jb.LocalVol(times, levels, values.clip(0.02, 1.5))

    def market(self, model):
        rng, vol = self.rng, self.vol
        rate, dividend = rng.uniform(-0.01, 0.08), rng.uniform(0, 0.05)
        if model == "curves":
            vol = self.curve((vol * np.exp(rng.normal(0, 0.25, rng.integers(2, 7)))).clip(0.02, 1))
        if model == "LocalVol":
            vol = self.local_vol()
        if model == "curves" or (model == "LocalVol" and self.chance(0.3)):
            rate, dividend = (self.curve(rng.normal(x, 0.01, 4)) for x in (rate, dividend))
        return jb.Market(spot=SPOT, vol=vol, rate=rate, dividend=dividend, time=self.now)


def _phoenix(desk, memory=False):
    upper, lower = desk.calls(desk.pick(0, 0, 0.4)), desk.level(-1.6, -0.7)
    rising = desk.level(-1, -0.5) ** np.linspace(1, -0.5, desk.count)  # ends above the call level
    level = desk.pick(lower, lower, desk.level(-0.9, -0.2), upper.clip(max=1), rising)
    coupon = desk.rng.uniform(0.04, 0.2) * desk.periods
    terms = {"upper": upper, "coupon": coupon, "coupon_level": level, "memory": memory}
    return terms | {"lower": lower, "watched": desk.watch()}


def _phoenix_with_memory(desk):
    terms = _phoenix(desk, memory=True)
    missed = terms["coupon"][desk.dates < desk.now][::-1][: desk.pick(0, 1, 2, 5)]
    return terms | {"owed": missed.sum()}


def _athena(desk):
    redemption = 1 + desk.rng.uniform(0.04, 0.15) * desk.dates
    lower = desk.pick(desk.level(-1.6, -0.7), desk.level(-1.6, -0.7), None)
    return {"upper": desk.calls(), "redemption": redemption, "lower": lower}


def _step_down(desk):
    upper, lower = desk.calls(desk.rng.uniform(0.2, 0.8)), desk.level(-2, -1)
    if desk.chance(0.3):
        upper[-1] = lower  # a parachute
    redemption = 1 + desk.rng.uniform(0.04, 0.12) * desk.dates
    terms = {"upper": upper, "redemption": redemption, "unharmed": redemption[-1]}
    return terms | {"lower": lower, "watched": desk.watch()}


def _snowball(desk):
    terms = {"call_coupon": desk.rng.uniform(0.08, 0.25), "start": desk.pick(0, 0, -5 * DAY)}
    levels = {"upper": desk.calls(), "lower": desk.level(-1.6, -0.7)}
    return terms | levels | {"watched": desk.watch_dates()}


def _reverse_convertible(desk):
    coupon, lower = desk.rng.uniform(0.05, 0.15) * desk.periods, desk.level(-1.6, -0.3)
    return {"coupon": coupon, "lower": desk.pick(lower, lower, 1), "watched": desk.watch()}


FAMILIES = {
    "phoenix with memory": _phoenix_with_memory,
    "phoenix": _phoenix,
    "Athena": _athena,
    "step-down": _step_down,
    "snowball": _snowball,
    "reverse convertible": _reverse_convertible,
}
_TURNS = *FAMILIES, "phoenix with memory"  # 7 of them, so that each meets each of the 4 markets
_LEVELS = "strike", "upper", "coupon_level", "lower"


def _extras(desk, lower):
    """The terms that any family may have."""
    may_be_touched = lower is not None and desk.age != "new"
    return {
        "strike": desk.pick(1, 1, desk.level(-1, 0.2), lower or 1),
        "gearing": desk.pick(1, 1, 1, 0.8, 1.5, 3),
        "floor": desk.pick(0, 0, 0, 1 - desk.unit, 0.9),
        "lag": desk.pick(0, 0, 5 * DAY, 0.1),
        "spread": desk.pick(0, 0, desk.rng.uniform(0.002, 0.04)),
        "touched": "lower" if may_be_touched and desk.chance(0.25) else None,
    }


def _in_prices(desk, terms):
    """Levels are scaled, so that `SPOT` stands anywhere: on the next date's, or a hair from it."""
    given = {name: terms[name] for name in _LEVELS if terms.get(name) is not None}
    coming = np.searchsorted(desk.dates, desk.now)
    near = [np.broadcast_to(level, desk.count)[coming] for level in given.values()]
    spot = 1 if desk.age == "new" else desk.level(-1.2, 0.4)
    if desk.chance(0.7 if desk.age == "day before" else 0.25):
        hair = desk.pick(0, 1, 1, -1) * desk.spread(1e-6, 1e-2) * desk.unit
        spot = desk.pick(*filter(np.isfinite, near)) * np.exp(hair)
    return terms | {name: SPOT * (level / spot) for name, level in given.items()}


def trade(index, seed=0, family=None, model=None):
    """The spot and the notional are 100. `model` is one of `MARKETS`."""
    family, model = family or _TURNS[index % len(_TURNS)], model or MARKETS[index % len(MARKETS)]
    desk = _Desk(np.random.default_rng([seed, index]))
    terms = FAMILIES[family](desk)
    terms = _in_prices(desk, terms | _extras(desk, terms["lower"]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jb.InputWarning)
        note = jb.Autocallable(desk.dates, notional=NOTIONAL, **terms)
        return Trade(family, model, desk.age, note, desk.market(model))
