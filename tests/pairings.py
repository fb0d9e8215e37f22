"""An invented trade for each entry of the table of methods.

All have levels at 85 and 120, a date of their own at 0.5, and end at 1. Markets change at 0.75.
"""

from typing import NamedTuple

import numpy as np

import jaxbarrier as jb
from jaxbarrier.contracts.watching import ON_FIXINGS, OVER_A_WINDOW
from jaxbarrier.pricers.methods import METHODS

LOWER, UPPER = 85.0, 120.0
CONTRACT_DATE, MARKET_DATE, END = 0.5, 0.75, 1.0
DATES, CORRIDOR = [CONTRACT_DATE, END], {"lower": LOWER, "upper": UPPER}
REBATE = jb.Rebate(lower=2, upper=5, untouched=3)
ENDS = {
    "date": END,
    "Lifetime": jb.Lifetime([0.3]),
    "LifeTable": jb.LifeTable([0.1, 0.2, 0.3], 0.5, term=END),
}
WATCHES = {"": {}, ON_FIXINGS: {"fixings": DATES}, OVER_A_WINDOW: {"window": (0.1, CONTRACT_DATE)}}


def _contracts(end):
    schedule = {
        "windows": jb.Windows([0.1], [CONTRACT_DATE], lower=LOWER),
        "fixings": jb.Fixings(DATES, upper=UPPER),
    }
    phoenix = {"coupon": 0.03, "coupon_level": 100, "memory": True, "watched": "always"}
    yield from {
        "European": lambda: jb.European(jb.Call(100), end),
        "Barrier": lambda: jb.Barrier(jb.Call(100), end, **CORRIDOR, rebate=REBATE),
        "NoTouch": lambda: jb.NoTouch(end, **CORRIDOR, amount=100),
        "OneTouch": lambda: jb.OneTouch(end, **CORRIDOR, amount=100),
        "ScheduledBarrier": lambda: jb.ScheduledBarrier(
            jb.Call(100), end, **schedule, rebate=REBATE
        ),
        "KODI": lambda: jb.KODI(DATES, **CORRIDOR, rebate=130, floor=100),
        "CouponNote": lambda: jb.CouponNote([0, *DATES], **CORRIDOR, coupon=20, floor=15, earned=0),
        "StructuredFloor": lambda: jb.StructuredFloor([0, *DATES], **CORRIDOR, floor=3, earned=0),
        "Autocallable": lambda: jb.Autocallable(
            DATES, strike=100, notional=100, **CORRIDOR, **phoenix
        ),
        "American": lambda: jb.American(jb.Put(100), end, **CORRIDOR, rebate=REBATE),
        "CorridorOption": lambda: jb.CorridorOption(jb.Call(0.1), end, **CORRIDOR, accrued=0.2),
        "Exchange": lambda: jb.Exchange(end),
    }.items()
    for variant, watch in WATCHES.items():
        yield from {
            f"FixedLookback{variant}": lambda watch=watch: jb.FixedLookback(
                jb.Call(100), end, extreme=UPPER, **watch
            ),
            f"FloatingLookback{variant}": lambda watch=watch: jb.FloatingLookback(
                "call", end, extreme=LOWER, **watch
            ),
            f"HighLow{variant}": lambda watch=watch: jb.HighLow(
                end, high=UPPER, low=LOWER, **watch
            ),
        }.items()


def _model_terms(model, stir):
    """With a `stir` of 0, the model is the flat market in another form."""

    def curve(level, steps):
        return jb.Curve([MARKET_DATE, END, 2], level + stir * np.array(steps))

    skew = stir * np.array([[0.1, 0, -0.04], [0.06, 0.02, 0], [0.2, 0.1, 0.1]])
    surface = {"vol": jb.LocalVol([MARKET_DATE, END, 2], [80, 100, 130], 0.2 + skew)}
    paid = {"cash_dividends": jb.Dividends([0.4, MARKET_DATE], stir * np.array([1.5, 2]))}
    moving = {"long_variance": 0.04 + 0.02 * stir, "vol_of_vol": 0.4 * stir}
    return {
        "flat": {},
        "Curve": {"vol": curve(0.2, [0.05, -0.03, 0.1]), "rate": curve(0.05, [0.02, -0.02, 0])},
        "LocalVol": surface,
        "Dividends": paid,
        "LocalVol with Dividends": surface | paid,
        "Heston": {"vol": jb.Heston(variance=0.04, reversion=1.5, correlation=-0.5, **moving)},
        "VannaVolga": {"vol": jb.VannaVolga(put=0.2 + 0.02 * stir, atm=0.2, call=0.2)},
    }[model]


class Pairing(NamedTuple):
    kind: str
    model: str
    horizon: str

    def __str__(self):
        return "-".join(self).replace(" ", "_")

    @property
    def contract(self):
        return dict(_contracts(ENDS[self.horizon]))[self.kind]()

    def market(self, spot, time, stir=1):
        if self.model == "pair":
            pairs = {"spots": (spot, 100), "vols": (0.2, 0.3), "dividends": (0.02, 0.01)}
            return jb.PairMarket(**pairs, correlation=0.3, rate=0.05, time=time)
        flat = {"spot": spot, "vol": 0.2, "rate": 0.05, "dividend": 0.02, "time": time}
        return jb.Market(**flat | _model_terms(self.model, stir))

    @property
    def is_lookback(self):
        return "Lookback" in self.kind or "HighLow" in self.kind

    @property
    def tolerance(self):
        """The manual's, at a spot of 100."""
        if self.model == "Heston" or self.kind == "American":
            return 1e-3
        return 1e-4 if "LocalVol" in self.model or "Dividends" in self.model else 1e-7


PAIRINGS = [Pairing(*key) for key in METHODS]
