"""Seeded trades and surfaces under a `LocalVol`, varied as a desk has them, and awkward too."""

import warnings
from typing import NamedTuple

import numpy as np

import jaxbarrier as jb

DAY = 1 / 365
SPOT = 100.0
SURFACES = "smooth", "smooth", "rough", "rough", "wings", "carry"


class Trade(NamedTuple):
    family: str
    surface: str
    contract: object
    market: jb.Market


def capped_call(price):
    return price.clip(95, 115) - 95


def root(price):
    return 10 * price**0.5


class Draws:
    """Short ways to draw from `self.rng`."""

    def chance(self, probability):
        return self.rng.random() < probability

    def spread(self, low, high):
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def uneven(self, count):
        """Rising shares that end at 1."""
        sums = np.cumsum(self.rng.uniform(0.3, 1, count))
        return sums / sums[-1]


class _Desk(Draws):
    """Draws one market, and then terms on the scale of its `deviation` over the trade's life."""

    def __init__(self, rng):
        self.rng, self.surface = rng, str(rng.choice(SURFACES))
        self.life = self.spread(DAY, 10) if self.chance(0.4) else self.spread(0.2, 4)
        self.life = rng.choice([self.life, DAY, 10], p=[0.92, 0.04, 0.04])
        self.now = rng.uniform(0, 1.5) * self.life if self.chance(0.3) else 0.0
        self.expiry = self.now + self.life
        is_calm = self.surface == "carry"
        self.vol = rng.uniform(0.02, 0.03) if is_calm else self.spread(0.07, 0.5)
        rate, dividend = rng.uniform(-0.01, 0.08), rng.uniform(0, 0.05)
        if is_calm:
            rate, dividend = rng.permutation([rng.uniform(0.08, 0.15), rng.uniform(0, 0.02)])
        self.deviation = min(self.vol * np.sqrt(self.life), 0.6)
        self.carried = (rate - dividend) * self.life if is_calm else 0
        self.market = jb.Market(
            spot=SPOT,
            vol=self.local_vol(),
            rate=self.maybe_curve(rate),
            dividend=self.maybe_curve(dividend),
            time=self.now,
        )

    def maybe_curve(self, value):
        if self.chance(0.7):
            return value
        times = 1.2 * self.expiry * self.uneven(self.rng.integers(2, 7))
        return jb.Curve(times, value + self.rng.normal(0, 0.01, len(times)))

    def local_vol(self):
        rng = self.rng
        rows, columns = (
            self.pick(1, 2, 3, 5, 8, 8, 12, 20, 40),
            self.pick(1, 2, 5, 9, 13, 13, 20, 32),
        )
        columns = max(columns, 5) if self.surface == "wings" else columns
        times = self.expiry * self.spread(0.7, 3) * self.uneven(rows) ** self.pick(1, 2)
        if self.chance(0.2):
            times *= self.expiry / rng.choice(times[rows // 2 :])
        width = np.clip(rng.uniform(2, 4) * self.vol * np.sqrt(times[-1]), 0.05, 1.5)
        shares = self.uneven(columns)
        shares = np.tile(2 * (shares - shares.mean()), (rows, 1))
        positions = width * shares
        differs_by_row = self.chance(0.4)
        if differs_by_row:  # as strikes at fixed deltas do
            positions *= np.sqrt(times / times[-1]).clip(0.15)[:, None]
            positions += self.carried * (times / times[-1])[:, None]
        shape = -rng.uniform(-0.2, 0.7) * shares + rng.uniform(0, 0.6) * shares**2
        fading = 1 / (1 + rng.uniform(0, 1) * times / times[-1])[:, None]
        values = self.vol * np.exp(shape * fading + rng.normal(0, 0.08, (rows, 1)))
        if self.surface == "rough":
            values *= np.exp(rng.normal(0, rng.uniform(0.1, 0.3), values.shape))
        if self.surface == "wings":
            wing = np.maximum(-shares / -shares.min(), self.pick(0, 1) * shares / shares.max())
            values += (1.5 - values) * wing**2
        levels = SPOT * np.exp(positions)
        return jb.LocalVol(times, levels if differs_by_row else levels[0], values.clip(0.02, 2))

    def maybe_on_knot(self, price):
        knots = np.ravel(self.market.vol.levels)
        nearest = knots[abs(knots - price).argmin()]
        is_near = abs(np.log(nearest / price)) < abs(np.log(price / SPOT)) / 2
        return float(nearest if is_near and self.chance(0.3) else price)

    def strike(self):
        position = self.rng.normal(self.carried * self.rng.uniform(0.5, 1), 0.7 * self.deviation)
        return SPOT if self.chance(0.15) else self.maybe_on_knot(SPOT * np.exp(position))

    def level(self, sign, may_be_close):
        if may_be_close and self.chance(0.2):
            return SPOT * np.exp(sign * self.spread(1e-5, 1e-2) * min(10 * self.deviation, 1))
        distance = self.rng.uniform(0.4, 2.2) * self.deviation
        distance += max(sign * self.carried, 0) * self.rng.uniform(0.5, 1)
        return self.maybe_on_knot(SPOT * np.exp(sign * distance))

    def levels(self, sides=None):
        sides = sides or self.pick(["lower"], ["upper"], ["lower", "upper"])
        close = self.pick(*sides)
        return {side: self.level(-1 if side == "lower" else 1, side == close) for side in sides}

    def payoff(self):
        strike = self.strike()
        if self.chance(0.65):
            return self.pick(jb.Call, jb.Put)(strike)
        if self.chance(0.15):
            return jb.Custom(capped_call, kinks=(95, 115)) if self.chance(0.6) else jb.Custom(root)
        return self.pick(
            jb.Cash(100),
            jb.Digital(above=strike, amount=100),
            jb.Digital(below=strike, power=1),
            jb.Digital(above=strike, power=1),
            jb.Digital(above=strike, below=strike * np.exp(self.deviation), power=2, amount=0.01),
        )

    def knock(self, sides):
        """The terms that flat and scheduled barriers share."""
        amounts = {side: self.rng.uniform(1, 10) for side in sides}
        rebate = jb.Rebate(**amounts, at=self.pick("hit", "expiry"), untouched=self.pick(0, 0, 3))
        return {"knock": self.pick("out", "out", "in"), "rebate": self.pick(None, rebate)}

    def dates(self, count):
        """Up to expiry. The first may be tomorrow, or past."""
        shares = self.uneven(count) if self.chance(0.5) else np.arange(1, count + 1) / count
        start = self.now * self.pick(1, 1, 0.8)
        dates = start + (self.expiry - start) * shares
        dates[-1] = self.expiry
        coming = np.searchsorted(dates, self.now)
        if coming < count - 1 and self.chance(0.3):
            dates[coming] = min(dates[coming], self.now + DAY)
        return dates

    def stepped(self, levels, count):
        """Levels that may widen or narrow from entry to entry."""
        growth = np.linspace(1, self.pick(1, 1, 0.6, 1.5), count)
        return {side: SPOT * (level / SPOT) ** growth for side, level in levels.items()}

    def fixings(self, sides=None):
        count = self.pick(1, 2, 4, 4, 12, 12, 26, 52, 252)
        count = min(count, max(int(self.life / DAY), 2))
        levels = self.levels(sides)
        levels = self.stepped(levels, count) if count < 30 else levels
        return jb.Fixings(self.dates(count), **levels), list(levels)

    def windows(self, is_sloped):
        count = self.pick(1, 1, 2, 3, 5)
        edges = np.append(self.pick(0, self.now), self.now + self.life * self.uneven(2 * count + 1))
        edges[-1] = self.expiry
        starts, ends = edges[1:-1:2].copy(), edges[2::2].copy()
        if self.chance(0.6):
            starts[0] = edges[0]
        if self.chance(0.5):
            ends[-1] = self.expiry
        if self.chance(0.4):
            starts[1:] = ends[:-1]
        levels = self.stepped(self.levels(), count)
        sides = list(levels)
        for side in sides if is_sloped else ():
            outwards = self.rng.uniform(-0.15, 0.8, count) * self.deviation
            levels[f"{side}_end"] = levels[side] * np.exp(outwards * (1 if side == "upper" else -1))
        return jb.Windows(starts, ends, **levels), sides


def _european(desk):
    return jb.European(desk.payoff(), desk.expiry)


def _barrier(desk):
    levels = desk.levels()
    return jb.Barrier(desk.payoff(), desk.expiry, **levels, **desk.knock(levels))


def _touch(desk):
    if desk.chance(0.4):
        return jb.NoTouch(desk.expiry, **desk.levels(), amount=100)
    return jb.OneTouch(desk.expiry, **desk.levels(), amount=100, at=desk.pick("hit", "expiry"))


def _fixings(desk):
    fixings, sides = desk.fixings()
    return jb.ScheduledBarrier(desk.payoff(), desk.expiry, fixings=fixings, **desk.knock(sides))


def _windows(desk, is_sloped=False):
    windows, sides = desk.windows(is_sloped)
    icicles = jb.Fixings(desk.dates(3), **desk.levels(sides)) if desk.chance(0.25) else None
    schedule = {"windows": windows, "fixings": icicles}
    return jb.ScheduledBarrier(desk.payoff(), desk.expiry, **schedule, **desk.knock(sides))


def _sloped(desk):
    return _windows(desk, is_sloped=True)


def _kodi(desk):
    levels = desk.levels(["lower", "upper"])
    floor = np.clip(desk.strike(), levels["lower"], levels["upper"])
    return jb.KODI(desk.dates(desk.pick(1, 3, 4, 12)), **levels, rebate=115, floor=floor)


def _note(desk):
    dates = desk.dates(desk.pick(1, 2, 4, 8))
    starts_later = dates[0] > desk.now and desk.chance(0.2)
    first = (desk.now + dates[0]) / 2 if starts_later else 0.8 * min(desk.now, dates[0])
    dates = np.append(first, dates)
    past = int(np.sum(dates[1:] < desk.now))
    terms = desk.levels(["lower", "upper"])
    terms |= {
        "earned": desk.rng.integers(past + 1),
        "lost": bool(first < desk.now) and desk.chance(0.3),
    }
    floor = desk.rng.uniform(0.3, 1) * (len(dates) - 1)
    if desk.chance(0.4):
        return jb.StructuredFloor(dates, floor=floor, **terms)
    return jb.CouponNote(dates, coupon=8, floor=desk.pick(0, 8 * floor), **terms)


FAMILIES = {
    "European": _european,
    "barrier": _barrier,
    "touch": _touch,
    "fixings": _fixings,
    "flat windows": _windows,
    "sloped windows": _sloped,
    "KODI": _kodi,
    "note": _note,
}
_TURNS = (
    *("barrier", "fixings", "European", "flat windows", "barrier", "sloped windows"),
    *("touch", "fixings", "barrier", "KODI", "barrier", "note"),
)


def trade(index, seed=0, family=None):
    """Half of the indices are Europeans and flat barriers. The spot is always `SPOT`."""
    family = family or _TURNS[index % len(_TURNS)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jb.InputWarning)
        desk = _Desk(np.random.default_rng([seed, index]))
        return Trade(family, desk.surface, FAMILIES[family](desk), desk.market)
