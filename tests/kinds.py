"""Seeded, invented trades of every kind, as functions of the numbers that identities move."""

from types import SimpleNamespace

import numpy as np

import jaxbarrier as jb

LEVELS = ("spot", "strike", "lower", "upper")
_TABLE = np.minimum(0.1 * 1.5 ** np.arange(8), 1)


def draw(count, seed):
    """Ordinary live trades. `size` scales every payment that is not a price."""
    rng = np.random.default_rng(seed)
    ranges = {"spot": (92, 108), "strike": (85, 115), "lower": (60, 90), "upper": (110, 160)}
    ranges |= {"vol": (0.05, 0.5), "rate": (-0.02, 0.08), "dividend": (-0.02, 0.06)}
    ranges |= {"life": (0.2, 3), "time": (0, 0.01), "size": (1, 1)}
    return {name: rng.uniform(*ends, count) for name, ends in ranges.items()}


def _dates(x, *shares):
    return x.life[..., None] * np.array([shares]).reshape((1,) * x.life.ndim + (-1,))


def _corridor(x):
    return {"lower": x.lower, "upper": x.upper}


def _schedule(x, payoff, knock="out"):
    lower, upper = x.lower[..., None], x.upper[..., None]
    windows = jb.Windows(_dates(x, 0.25), _dates(x, 0.5), lower=lower, lower_end=0.9 * lower)
    fixings = jb.Fixings(_dates(x, 0.4, 0.75), upper=upper)
    return jb.ScheduledBarrier(payoff, x.life, windows=windows, fixings=fixings, knock=knock)


def _lifetime(x):
    return jb.Lifetime((0.3 / x.life + 0.05)[..., None])


def _note(kind, x, **terms):
    return kind(_dates(x, 0, 0.3, 0.6, 1), **_corridor(x), **terms)


def _phoenix(x):
    levels = {"upper": x.upper[..., None], "coupon_level": 0.9 * x.strike[..., None]}
    terms = {"coupon": 0.03, "memory": True, "lower": x.lower, "watched": "always", "lag": 0.01}
    dates = _dates(x, 0.3, 0.6, 1)
    return jb.Autocallable(dates, strike=x.strike, notional=100 * x.size, **levels, **terms)


CONTRACTS = {
    "European": lambda x: jb.European(jb.Call(x.strike), x.life),
    "Barrier, single": lambda x: jb.Barrier(jb.Call(x.strike), x.life, lower=x.lower),
    "Barrier, double": lambda x: jb.Barrier(jb.Call(x.strike), x.life, **_corridor(x)),
    "NoTouch": lambda x: jb.NoTouch(x.life, **_corridor(x), amount=x.size),
    "OneTouch": lambda x: jb.OneTouch(x.life, upper=x.upper, amount=x.size),
    "American": lambda x: jb.American(jb.Put(x.strike), x.life),
    "ScheduledBarrier": lambda x: _schedule(x, jb.Call(x.strike)),
    "KODI": lambda x: jb.KODI(
        _dates(x, 0.3, 0.6, 1), **_corridor(x), rebate=120 * x.size, floor=x.strike
    ),
    "Autocallable": _phoenix,
    "CouponNote": lambda x: _note(jb.CouponNote, x, coupon=x.size, floor=1.5 * x.size),
    "StructuredFloor": lambda x: _note(jb.StructuredFloor, x, floor=1.5),
    "CorridorOption": lambda x: jb.CorridorOption(jb.Call(x.life / 2), x.life, **_corridor(x)),
    "FixedLookback": lambda x: jb.FixedLookback(jb.Call(x.strike), x.life, extreme=x.upper),
    "FloatingLookback": lambda x: jb.FloatingLookback("call", x.life, extreme=x.lower),
    "HighLow": lambda x: jb.HighLow(x.life, high=x.upper, low=x.lower),
    "Exchange": lambda x: jb.Exchange(x.life),
    "Barrier at a Lifetime": lambda x: jb.Barrier(jb.Call(x.strike), _lifetime(x), **_corridor(x)),
    "European at a LifeTable": lambda x: jb.European(jb.Call(x.strike), jb.LifeTable(_TABLE, 2)),
}


def build(kind, numbers):
    """The contract and its market."""
    x = SimpleNamespace(**numbers)
    common = {"rate": x.rate, "time": x.time}
    market = jb.Market(spot=x.spot, vol=x.vol, dividend=x.dividend, **common)
    if kind == "Exchange":
        pairs = {"spots": (x.spot, x.strike), "vols": (x.vol, 0.2), "dividends": (x.dividend, 0.01)}
        market = jb.PairMarket(**pairs, correlation=0.3, **common)
    return CONTRACTS[kind](x), market


def one(kind):
    return build(kind, {name: column[0] for name, column in draw(1, 0).items()})
